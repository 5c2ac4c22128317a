"""The seam between an equation's linear part and its solvers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse

from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome
from ..checks import Array
from ..grids.grid import Grid
from ..grids.walls import BoundaryData, Faces, compress_faces
from ..progress import Monitor
from ..sampling.weighted import Weights
from ..status import Status
from ..tucker import dense
from ..tucker.tensor import Tucker
from .axis_operator import AxisOperator
from .kronecker import KroneckerTerm, Summand

Shifted = TypeVar("Shifted", bound="Operator")

#: The share of rtol for compressing boundary data.
BOUNDARY_SHARE = 1e-2
#: A right side that was compressed at the default rtol may have this relative mean.
ZERO_MEAN = 2e-8

_PEAKED = 1e4  # a right side's root mean square over its mean magnitude, past which it is a spike


class Inverse(NamedTuple):
    """What `Operator.invert` found."""

    outcome: Outcome
    guess: Tucker | None
    """The solution as `forward` gives it, if that is of use as the next start."""
    distance: float | None = None
    """If the candidate stands in for the tensor, a bound on how far it is from it."""
    fluxes: Callable[[int], Tucker | None] | None = None
    """The flux along an axis, if it is known better than the truncated solution shows it."""


class Operator(ABC):
    """A in `capacity·u_t + A·u = source`, on a grid whose walls it closes.

    Attributes
    ----------
    diffusion, shift, capacity
        Numbers. Where a coefficient varies, its least value.
    axes : tuple of AxisOperator
        The second derivatives with that `diffusion`.
    """

    grid: Grid
    #: Whether fast diagonalisation applies, so that any function of the operator is cheap.
    separable = False
    #: Whether `forward` is a transform that preserves norms.
    orthonormal = False
    #: The name of the method of `invert`, for a result's `route`.
    route: str
    #: What the user is told of the `noise`, with its `size`.
    noise_status: str

    def __init__(
        self, grid: Grid, diffusion: Sequence[complex], shift: complex = 0.0, capacity: float = 1.0
    ) -> None:
        self.grid, self.diffusion, self.shift, self.capacity = grid, diffusion, shift, capacity
        distinct = {pair: AxisOperator(*pair) for pair in zip(grid.lines, diffusion)}
        self.axes = tuple(distinct[pair] for pair in zip(grid.lines, diffusion))
        #: Whether it couples nodes.
        self.diffusive = any(diffusion)
        self._faces: list[tuple[BoundaryData, float, Faces]] = []

    def _share(self, other: Shifted) -> Shifted:
        """Return a shifted operator, which need not compress the same boundary data again."""
        other._faces = self._faces
        return other

    def faces(self, data: BoundaryData, rtol: float, rng: np.random.Generator) -> Faces:
        """Compress boundary data, unless they are those of the last call."""
        for known, accuracy, faces in self._faces[:]:
            if known.same_data(data) and accuracy <= rtol:
                return faces
        faces = compress_faces(self.grid, data, BOUNDARY_SHARE * rtol, rng)
        self._faces[:] = [(data, rtol, faces)]
        return faces

    @abstractmethod
    def shifted(self, shift: complex = 0.0, rate: float = 0.0) -> Operator:
        """Return the operator plus `shift + rate·capacity`."""

    @abstractmethod
    def stored(self, tensor: Tucker) -> Tucker:
        """Return the capacity times `tensor`."""

    @abstractmethod
    def apply(self, tensor: Tucker, walls: Any) -> list[Tucker]:
        """Return terms whose sum is the operator times `tensor`, with the data of its `walls`.

        Their factors need not be orthonormal. The walls are a `Closure` if the operator is
        `separable`, and else its `faces`; only a `diffusive` one needs them.
        """

    @abstractmethod
    def matrix(self) -> scipy.sparse.csr_array:
        """Return the matrix under zero data, for the nodes in C order."""

    @abstractmethod
    def summands(self, row: int = 0, factor: float = 1.0) -> Sequence[Summand | KroneckerTerm]:
        """Return `factor` times the operator, as the diagonal block `row` of a `KroneckerSum`."""

    @abstractmethod
    def forward(self, tensor: Tucker, stored: bool = False) -> Any:
        """Return a right side or a guess as `invert` takes it; if `stored`, times the capacity."""

    @abstractmethod
    def boundary_terms(
        self, data: BoundaryData, rtol: float, rng: np.random.Generator
    ) -> tuple[list[Any], str | None]:
        """Return what boundary data add to a right side of `invert`, and any failure."""

    @abstractmethod
    def constant_part(self, term: Any) -> complex:
        """Return the signed norm of the constant that has the integral of a term of `invert`."""

    @abstractmethod
    def invert(
        self,
        terms: Sequence[Any],
        options: CrossOptions,
        monitor: Monitor | None = None,
        candidate: tuple[Tucker, float] | None = None,
    ) -> Inverse:
        """Solve for the sum of `terms`, which come from `forward` and `boundary_terms`.

        `options.start` comes from `forward` too. A `candidate` is a field and a distance: if it
        lies that near to the solution, it may be returned in its place.
        """

    def solve(
        self, terms: Sequence[Any], options: CrossOptions, monitor: Monitor | None = None
    ) -> Inverse:
        """`invert`, but deny convergence to a tolerance below the `noise`."""
        inverse = self.invert(terms, options, monitor)
        outcome, norm = inverse.outcome, inverse.outcome.tensor.norm()
        if outcome.converged and self.noise * norm > options.tolerance(norm):
            outcome = outcome._replace(error=max(outcome.error, self.noise), stop=Status.NOISE)
            outcome = outcome.failing(self.noise_status.format(size=self.noise))
        return inverse._replace(outcome=outcome)

    @abstractmethod
    def require_invertible(self) -> Operator:
        """Return the operator; raise `ValueError` unless `smallest` is known, and not zero."""

    @property
    @abstractmethod
    def singular(self) -> bool:
        """Whether constants are in the null space. The inverse then ignores and returns no mean."""

    @property
    @abstractmethod
    def lowest(self) -> complex:
        """The eigenvalue of the smoothest mode, or an estimate from below."""

    @property
    @abstractmethod
    def gap(self) -> float:
        """About the distance from `lowest` to the next eigenvalue."""

    @property
    @abstractmethod
    def smallest(self) -> float:
        """The least magnitude of an eigenvalue outside that null space."""

    @property
    @abstractmethod
    def growth(self) -> float:
        """The factor by which an error in a right side, under `weights`, grows in the inverse."""

    @property
    @abstractmethod
    def noise(self) -> float:
        """The relative error that rounding may leave in the inverse, unseen."""

    @property
    def dissipative(self) -> bool:
        """Whether its eigenvalues are real, and none is negative."""
        return self.phase == 1 and not self.shift.imag and self.shift.real >= 0

    @property
    def rounding(self) -> float:
        """The relative error of the coefficients in `apply` and `summands`."""
        return 0.0

    def rounding_failure(self, rtol: float) -> str | None:
        """Return a status if `rounding` breaks the promise of ten times a relative tolerance."""
        return (
            self.noise_status.format(size=self.rounding) if self.rounding > 10 * rtol > 0 else None
        )

    @property
    def least_decay(self) -> float:
        """About the least rate at which it makes a field fade in time."""
        return self.lowest.real / self.capacity

    @property
    def floating(self) -> bool:
        """Whether no wall and no shift holds a constant, which takes no decomposition to tell."""
        return not self.shift and all(line.singular for line in self.grid.lines)

    @property
    def failure(self) -> str | None:
        """The status of a part of the operator that could not be compressed."""
        return None

    def symbol(self, waves: Array) -> Array:
        """Return the factor by which it multiplies each row of the (m, d) wave vectors."""
        return self.shift + waves**2 @ np.array(self.diffusion)

    @property
    def slowest(self) -> float:
        """About the least eigenvalue other than zero, without a decomposition."""
        rates = [abs(axis.diffusion) * (math.pi / axis.line.length) ** 2 for axis in self.axes]
        return float(abs(self.shift) + min(rates))

    def stiffness_at(self, index: Sequence[int]) -> float:
        """Return the order of the diagonal entry at a node, less the shift."""
        return sum(axis.stiffness_at(i) for axis, i in zip(self.axes, index))

    @property
    def phase(self) -> complex:
        """The number of modulus 1 that all axes' eigenvalues are positive multiples of."""
        largest = max(self.diffusion, key=abs)
        return largest / abs(largest) if largest else 1.0

    def weights(self, walls: bool = False) -> Weights:
        """Return how much each row of a right side counts in the solution, at most 1.

        A small cell holds little of a source. With `walls`, the rows near a Dirichlet wall count
        less too, since the wall absorbs their source; a stencil's residual is huge there.
        """
        # Weights multiply in a corner, where a source's effect falls like the distance squared.
        power = min(0.5, 2 / self.grid.ndim)
        return [axis.influence(self.smallest, walls, power) for axis in self.axes]

    def require_zero_mean(
        self, name: str, right: Tucker, terms: Sequence[Any], rtol: float
    ) -> None:
        """Raise unless the terms of `invert` have a mean of zero. The first is of `right`."""
        parts, root = list(map(self.constant_part, terms)), math.sqrt(right.size)
        means = [(w / w.sum() @ abs(f))[None] for w, f in zip(self.grid.weights, right.factors)]
        magnitude = root * dense.multiply(abs(right.core), means).item()
        scale = min(right.norm(), _PEAKED * magnitude) + sum(map(abs, parts[1:]))
        if abs(sum(parts)) > max(rtol, ZERO_MEAN) * scale:
            flux = " less the boundary flux" if len(terms) > 1 else ""
            raise ValueError(
                f"the problem is singular (no Dirichlet face and no shift), so {name}{flux} must "
                f"have mean zero on the grid, but its mean is {abs(sum(parts)) / root:.3g} in "
                "magnitude; subtract the mean, or pass remove_mean=True"
            )
