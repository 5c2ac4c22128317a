"""Newton's corrections by sparse LU, on grids that are small enough for one."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .... import limits
from ....checks import Array
from ....errors import NonFiniteError
from ....grids.grid import Grid
from ....grids.matrices import reading_matrix
from ....sampling.source import Points
from ....sampling.window import Reading
from ....tucker import dense
from ....tucker.tensor import assemble
from ...equation import Equation, centred
from ..jacobian import Jacobian, Partials
from ..root_problem import RootProblem
from ..samples import all_points
from .linearization import Correction, LinearSolver, Solve
from .residuals import RightSide

_PER_VALUE, _PER_CUBE = 6e4, 30.0  # multiplications for each value and for the cut cubed
_UNCHANGED = 1e-3  # of each weight: a Jacobian that changes by less is not factored again
_LIFT = 3e-14  # of the diagonal: it gives a singular matrix's inverse the sign of its neighbours'
_SINGULAR = 0.2  # of a step: a lift that changes it by more has decided it
_DEAD_ROW = 1e-8  # of the largest row: the diagonal of a row that depends on nothing

#: Gives a solution, its error, and the constants up to which the equations hold.
_Factors = Callable[[Array], tuple[Array, Array, Array]]


def factorization_cost(equation: Equation, doubled: bool = False) -> float:
    """Return about how many of BLAS's multiplications a factorization takes, if it fits in memory.

    A complex kernel that is not analytic has `doubled` unknowns, and four times the arithmetic.
    """
    count, cut = _sizes(equation)
    if not limits.fits(_memory(count, cut)):
        return math.inf
    if doubled:
        return 4 * (_PER_VALUE * 2 * count + _PER_CUBE * (2 * cut) ** 3)
    return _PER_VALUE * count + _PER_CUBE * cut**3


def _memory(count: int, cut: float) -> float:
    """Return about the bytes of the assembled matrix and its factors."""
    return 2e3 * count + 400 * cut**2


def _sizes(equation: Equation) -> tuple[int, float]:
    """Return the number of unknown values, and of those in the largest cut through the grid."""
    count = len(equation.unknowns) * math.prod(equation.grid.shape)
    # Nested dissection is paid by the largest cut, and an axis with a dense derivative has none.
    lines = equation.grid.lines
    length = max(line.n / line.bandwidth for line in lines) or 3
    # Dense derivatives also fill every cut, where otherwise only the first few are large.
    filled = 1.0 if all(line.bandwidth < math.inf for line in lines) else length / 3
    return count, count / length * filled ** (1 / 3)


class DirectSolver(LinearSolver):
    """The Jacobian as a sparse matrix over all nodes, so that nothing is left to sampling."""

    route = "direct"
    lossless = True

    def __init__(self, problem: RootProblem) -> None:
        super().__init__(problem)
        self.equation, self.nullspace = problem.equation, problem.nullspace
        limits.require_memory('method="direct"', _memory(*_sizes(self.equation)))
        self.request = all_points(self.equation.grid.shape)
        self.matrices: dict[tuple[Grid, Reading], scipy.sparse.csr_array] = {}
        self.stated = [operator.matrix() for operator in self.equation.operators]
        self.factored: tuple[list[Partials], Solve] | None = None

    def _points(self) -> Points:
        return self.request

    def _invert(self, jacobian: Jacobian, request: Points, rows: list[Partials]) -> Solve:
        if self.factored is None or _changed(self.factored[0], rows):
            inverse = self._factor(*self._assemble(rows))
            self.factored = rows, functools.partial(self._solve, inverse)
        return self.factored[1]

    def _solve(
        self, inverse: _Factors, rhs: RightSide, accuracy: Array, share: float = 0.0
    ) -> Correction:
        grid, count = self.equation.grid, len(self.nullspace)
        steps, errors, constants = inverse(rhs.full.reshape(-1))
        if not np.isfinite(steps).all():
            raise NonFiniteError("Newton's step overflowed")
        parts = [
            dense.truncate(step, 0.0, grid.shape) for step in steps.reshape(count, *grid.shape)
        ]
        tensors = [assemble(core, factors) for core, factors, _ in parts]
        step = tuple(centred(u, grid) if free else u for u, free in zip(tensors, self.nullspace))
        imbalance = np.zeros(count)
        imbalance[self.nullspace] = np.abs(constants) * math.sqrt(len(self.request.points))
        sizes = np.array(list(map(dense.norm, np.split(errors, count))))
        singular = dense.norm(errors) > _SINGULAR * dense.norm(steps)
        return Correction(step, sizes, imbalance, singular=singular)

    def _matrix(self, unknown: int, reading: Reading) -> scipy.sparse.csr_array:
        key = self.equation.unknowns[unknown].grid, reading
        if key not in self.matrices:
            self.matrices[key] = reading_matrix(*key)
        return self.matrices[key]

    def _block(self, unknown: int, weights: Array | None) -> scipy.sparse.csr_array:
        count = len(self.request.points)
        if weights is None:
            return scipy.sparse.csr_array((count, count))
        total = scipy.sparse.diags_array(weights[0], format="csr")
        for reading, weight in zip(self.equation.readings(unknown)[1:], weights[1:]):
            if weight.any():
                total = total + scipy.sparse.diags_array(weight) @ self._matrix(unknown, reading)
        return total

    def _assemble(
        self, rows: list[Partials]
    ) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array | None]:
        """Return the matrices that act on a step and on its conjugate."""
        blocks = [[self._block(j, w.direct) for j, w in enumerate(row.weights)] for row in rows]
        for i, matrix in enumerate(self.stated):
            blocks[i][i] = blocks[i][i] - matrix
        direct = scipy.sparse.block_array(blocks, format="csr")
        if all(w.conjugate is None for row in rows for w in row.weights):
            return direct, None
        blocks = [[self._block(j, w.conjugate) for j, w in enumerate(r.weights)] for r in rows]
        return direct, scipy.sparse.block_array(blocks, format="csr")

    def _factor(
        self, direct: scipy.sparse.csr_array, conjugate: scipy.sparse.csr_array | None
    ) -> _Factors:
        count, matrix = len(self.request.points), direct
        pins = count * np.flatnonzero(self.nullspace)
        if conjugate is not None:  # the conjugate of the step is an unknown of its own
            matrix = scipy.sparse.block_array(
                [[direct, conjugate], [conjugate.conj(), direct.conj()]]
            )
            pins = np.r_[pins, pins + direct.shape[0]]
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        lift = _LIFT * matrix.diagonal() - (sizes == 0) * _DEAD_ROW * (sizes.max() or 1.0)
        # A null space is pinned at one node, and the constant is found that frees it.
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
            return (
                (step + error)[:length],
                error[:length],
                (constants + more)[: sum(self.nullspace)],
            )

        return solve


def _changed(before: list[Partials], rows: list[Partials]) -> bool:
    return any(
        old.direct.shape != new.direct.shape
        or new.conjugate is not None
        or np.any(np.abs(old.direct - new.direct) > _UNCHANGED * np.abs(old.direct))
        for first, second in zip(before, rows)
        for old, new in zip(first.weights, second.weights)
    )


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
