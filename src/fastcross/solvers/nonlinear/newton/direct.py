"""Newton's corrections by a sparse factorization, on grids that are small enough for one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ....checks import Array
from ....errors import NonFiniteError
from ....grids.matrices import reading_matrix
from ....sampling import signatures
from ....sampling.source import Block
from ....sampling.window import Derivative, Reading
from ....tucker import dense
from ....tucker.rounding import hosvd
from ...equation import Equation, State, centred
from ...problem import Settings
from ..jacobian import Differences, Slopes
from ..samples import all_points
from .corrections import Correction, Corrections

#: The most unknown values, and the most in one cut through the grid, that are factored by choice.
#: That takes up to about a second.
MOST_NODES = 2**17
_MOST_IN_CUT = 640
_RESERVE = 2.7  # times that cut, and its square times those values, if low rank has failed
_TRIVIAL = 0.2  # the same, for a factorization that takes a few hundredths of a second

_DOUBLING = 3.0  # of the cut, for twice the values in complex arithmetic
_PER_VALUE, _PER_CUBE = 3e4, 30.0  # multiplications for each value and for the cut cubed; measured
_UNCHANGED = 1e-3  # of each weight: a Jacobian that changes by less is not factored again
_LIFT = 3e-14  # of the diagonal: it gives a singular matrix's inverse the sign of its neighbours'
_SINGULAR = 0.2  # of a step: a lift that changes it by more has decided it
_DEAD_ROW = 1e-8  # of the largest row: the diagonal of a row that depends on nothing


def trivial(equation: Equation) -> bool:
    """Say whether the equation's Jacobian is factored in about the time of a cross."""
    return _fits(equation, _TRIVIAL)


def suits(equation: Equation, last_resort: bool = False, doubled: bool = False) -> bool:
    """Say whether the equation's Jacobian can be factored at a fair cost.

    It is `doubled` by a complex kernel that is not analytic.
    """
    return _fits(equation, (_RESERVE if last_resort else 1.0) / (_DOUBLING if doubled else 1.0))


def cost(equation: Equation, doubled: bool) -> float:
    """Return about how many of BLAS's multiplications a factorization takes, if affordable."""
    count, cut = _sizes(equation)
    if not suits(equation, True, doubled):
        return math.inf
    return (_PER_VALUE * count + _PER_CUBE * cut**3) * (_DOUBLING**3 if doubled else 1.0)


def _fits(equation: Equation, room: float) -> bool:
    count, cut = _sizes(equation)
    return count <= room**2 * MOST_NODES and cut <= room * _MOST_IN_CUT


def _sizes(equation: Equation) -> tuple[int, float]:
    count = len(equation.unknowns) * math.prod(equation.grid.shape)
    # Nested dissection is paid by the largest cut, and an axis with a dense derivative has none.
    lines = equation.grid.lines
    length = max([line.n for line in lines if line.local], default=3)
    # Dense derivatives also fill every cut, where otherwise only the first few are large.
    filled = 1.0 if all(line.local for line in lines) else length / 3
    return count, count / length * filled ** (1 / 3)


def read_whole(equation: Equation, state: State, row: int) -> Array:
    """Return one equation's kernel at every node."""
    values = equation.source(state, row).read(Block([np.arange(n) for n in equation.grid.shape]))
    if not np.isfinite(values).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        name = signatures.name_of(equation.formula.kernel)
        raise NonFiniteError(f"{name} gave NaN or infinity at index {index}", index)
    return values


class Direct(Corrections):
    """The Jacobian as a sparse matrix over all nodes, so that nothing is left to sampling."""

    lossless = True

    def __init__(self, equation: Equation, settings: Settings, floating: list[bool]) -> None:
        super().__init__(equation, settings, floating)
        self.request = all_points(equation.grid.shape)
        self.matrices: dict[Reading, scipy.sparse.csr_array] = {}
        self.factored: list[Slopes] | None = None
        self.residual: tuple[State, Array] | None = None

    def linearize(self, differences: Differences) -> bool:
        self.rows = differences.at(self.request)
        if self.factored is not None and self._unchanged(self.factored):
            return False
        self.factored, self.solve = self.rows, self._factor(*self._assemble())
        return True

    def correct(self, state: State, accuracy: Array, share: float) -> Correction:
        grid = self.equation.grid
        if self.residual is None or self.residual[0] is not state:
            self.residual = (
                state,
                np.concatenate([self._residual(state, i) for i in range(len(state))]),
            )
        steps, errors, constants = self.solve(-self.residual[1])
        if not np.isfinite(steps).all():
            raise NonFiniteError("Newton's step overflowed")
        tensors = [
            hosvd(step.reshape(grid.shape), rtol=0.0) for step in np.split(steps, len(state))
        ]
        step = tuple(centred(u, grid) if own else u for u, own in zip(tensors, self.floating))
        imbalance = np.zeros(len(state))
        imbalance[self.floating] = np.abs(constants) * math.sqrt(len(self.request.points))
        sizes = np.array(list(map(dense.norm, np.split(errors, len(state)))))
        singular = dense.norm(errors) > _SINGULAR * dense.norm(steps)
        return Correction(step, sizes, imbalance, singular=singular)

    def _residual(self, state: State, row: int) -> Array:
        values = read_whole(self.equation, state, row)
        for term in self.equation.linear_terms(state, row):
            values = values + dense.multiply(term.core, term.factors)
        return values.reshape(-1)

    def _unchanged(self, before: list[Slopes]) -> bool:
        for old, new in zip(before, self.rows):
            for first, second in zip(old.weights, new.weights):
                if first.direct.shape != second.direct.shape or second.conjugate is not None:
                    return False
                allowed = _UNCHANGED * np.abs(first.direct)
                if np.any(np.abs(first.direct - second.direct) > allowed):
                    return False
        return True

    def _matrix(self, reading: Reading) -> scipy.sparse.csr_array:
        if reading not in self.matrices:
            self.matrices[reading] = reading_matrix(self.equation.grid, reading)
        return self.matrices[reading]

    def _block(self, unknown: int, weights: Array | None) -> scipy.sparse.csr_array:
        count = len(self.request.points)
        if weights is None:
            return scipy.sparse.csr_array((count, count))
        total = scipy.sparse.diags_array(weights[0], format="csr")
        for reading, own in zip(self.equation.readings(unknown)[1:], weights[1:]):
            if own.any():
                total = total + scipy.sparse.diags_array(own) @ self._matrix(reading)
        return total

    def _assemble(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array | None]:
        """Return the matrices that act on a step and on its conjugate."""
        blocks = [
            [self._block(j, w.direct) for j, w in enumerate(row.weights)] for row in self.rows
        ]
        for i, own in enumerate(self.equation.unknowns):
            total = blocks[i][i] - own.shift * scipy.sparse.eye_array(blocks[i][i].shape[0])
            for k in np.flatnonzero(own.diffusion).tolist():
                total = total + own.diffusion[k] * self._matrix(Derivative((k, k)))
            blocks[i][i] = total
        direct = scipy.sparse.block_array(blocks, format="csr")
        if all(w.conjugate is None for row in self.rows for w in row.weights):
            return direct, None
        blocks = [[self._block(j, w.conjugate) for j, w in enumerate(r.weights)] for r in self.rows]
        return direct, scipy.sparse.block_array(blocks, format="csr")

    def _factor(
        self, direct: scipy.sparse.csr_array, conjugate: scipy.sparse.csr_array | None
    ) -> Callable[[Array], tuple[Array, Array, Array]]:
        """Return a function that gives a solution, its error, and the floating constants."""
        count, matrix = len(self.request.points), direct
        pins = count * np.flatnonzero(self.floating)
        if conjugate is not None:  # the conjugate of the step is an unknown of its own
            matrix = scipy.sparse.block_array(
                [[direct, conjugate], [conjugate.conj(), direct.conj()]]
            )
            pins = np.r_[pins, pins + direct.shape[0]]
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        lift = _LIFT * matrix.diagonal() - (sizes == 0) * _DEAD_ROW * (sizes.max() or 1.0)
        # A floating unknown is tied down at one node, and the constant is found that frees it.
        ties = np.zeros_like(lift)
        ties[pins] = matrix.diagonal()[pins]
        scales = 1 / np.maximum(sizes, np.abs(lift))
        scaled = scipy.sparse.diags_array(scales) @ (matrix + scipy.sparse.diags_array(ties))
        inverse = _inverse((scaled + scipy.sparse.diags_array(scales * lift)).tocsc())
        places = np.arange(len(scales))[:, None]
        loads = scales[:, None] * ((pins <= places) & (places < pins + count))
        answers, length = inverse(loads), direct.shape[0]

        def once(right: Array) -> tuple[Array, Array]:
            step = inverse(right)
            constants = np.linalg.solve(answers[pins], step[pins])
            return step - answers @ constants, constants

        def solve(right: Array) -> tuple[Array, Array, Array]:
            right = scales * (right if conjugate is None else np.r_[right, right.conj()])
            step, constants = once(right)
            error, more = once(right - scaled @ step - loads @ constants)
            return (step + error)[:length], error[:length], (constants + more)[: sum(self.floating)]

        return solve


def _inverse(matrix: scipy.sparse.csc_array) -> Callable[[Array], Array]:
    """Factor a matrix whose rows have about unit size."""
    # Pivots on the diagonal keep the fill of a symmetric ordering, if they are large enough.
    dominant = bool(np.abs(matrix.diagonal()).min() > 0.1)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01} if dominant else {}
    try:
        factors = scipy.sparse.linalg.splu(matrix, options={"SymmetricMode": dominant}, **options)
    except RuntimeError:  # exactly singular
        factors = scipy.sparse.linalg.splu(
            matrix - _DEAD_ROW * scipy.sparse.eye_array(matrix.shape[0])
        )

    def inverse(right: Array) -> Array:
        if right.dtype.kind == "c" and matrix.dtype.kind != "c":
            return factors.solve(right.real.copy()) + 1j * factors.solve(right.imag.copy())
        return factors.solve(right.astype(matrix.dtype))

    return inverse
