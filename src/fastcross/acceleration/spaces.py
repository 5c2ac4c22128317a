"""What Anderson acceleration needs of a format: norms, and coordinates in a joint basis."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from ..checks import Array
from ..train import parts
from ..train.measure import Measure
from ..train.rounding import orthogonalize, rounded
from ..train.tensor import Train
from ..tucker import dense
from ..tucker.joint import JointBasis
from ..tucker.rounding import distance
from ..tucker.tensor import Tucker, assemble, constant

_WIDEST_UNIT = 400  # powers of two between a norm and a root mean square, at most


class Space(ABC):
    """The tensors of one format, with a norm."""

    @abstractmethod
    def norm(self, x: Any) -> float:
        """Return the norm that the tolerances refer to."""

    @abstractmethod
    def distance(self, x: Any, y: Any) -> float:
        """Return the norm of the difference."""

    @abstractmethod
    def zero(self, shape: Sequence[int]) -> Any:
        """Return the zero tensor."""

    @abstractmethod
    def admit(self, x: Any, caps: tuple[int, ...]) -> Any:
        """Return a start in normal form, with its ranks within `caps`."""

    @abstractmethod
    def joint(self, tensors: Sequence[Any], accuracies: Sequence[float]) -> Any:
        """Return an orthonormal basis, whose `core(j)` gives the coordinates of tensor j."""

    @abstractmethod
    def truncate(
        self, joint: Any, core: Array, allowed: float, caps: tuple[int, ...]
    ) -> tuple[Any, float]:
        """Return the tensor with these coordinates, truncated, and the error of that."""


def within(tensor: Any, caps: tuple[int, ...]) -> bool:
    """Say whether no rank is above its cap."""
    return all(rank <= cap for rank, cap in zip(tensor.ranks, caps))


class TuckerSpace(Space):
    """Tucker tensors in the Frobenius norm."""

    def norm(self, x: Tucker) -> float:
        return x.norm()

    def distance(self, x: Tucker, y: Tucker) -> float:
        return distance(x, y)

    def zero(self, shape: Sequence[int]) -> Tucker:
        return constant(shape)

    def admit(self, x: Tucker, caps: tuple[int, ...]) -> Tucker:
        x = x.orthonormalize()
        return x if within(x, caps) else x.round(max_rank=caps)

    def joint(self, tensors: Sequence[Tucker], accuracies: Sequence[float]) -> JointBasis:
        return JointBasis(tensors, accuracies)

    def truncate(
        self, joint: JointBasis, core: Array, allowed: float, caps: tuple[int, ...]
    ) -> tuple[Tucker, float]:
        small, rotations, lost = dense.truncate(core, allowed, caps)
        return assemble(small, joint.factors(rotations)), lost


class _JointTrain:
    """Trains side by side and orthogonal up to their last cores, which are their coordinates."""

    def __init__(self, trains: Sequence[Train], measure: Measure, unit: float) -> None:
        stack = parts.stacked([train._parts for train in trains])
        self.train, exponent = orthogonalize(stack, measure)
        self.last = parts.unscaled(self.train.cores[-1], exponent) * unit

    def core(self, place: int) -> Array:
        return self.last[..., place]


class TrainSpace(Space):
    """Trains in the norm of a measure. The entries at the (h, d) `points` are held in truncations.

    Attributes
    ----------
    unit : float
        The norm over the root mean square, or as near to that as float64 allows.
    exact : bool
        Whether it allows that.
    """

    def __init__(self, measure: Measure, points: Array) -> None:
        self.measure, self.points = measure, points
        self.unit = 2.0 ** min(max(measure.exponent, -_WIDEST_UNIT), _WIDEST_UNIT)
        self.exact = abs(measure.exponent) <= _WIDEST_UNIT
        self._rms = functools.lru_cache(maxsize=4)(lambda x: x._rms(measure))

    def norm(self, x: Train) -> float:
        return self._rms(x) * self.unit

    def distance(self, x: Train, y: Train) -> float:
        return (x - y)._rms(self.measure) * self.unit

    def zero(self, shape: Sequence[int]) -> Train:
        return Train._assemble(parts.constant(shape))

    def admit(self, x: Train, caps: tuple[int, ...]) -> Train:
        return x._rounded(self.measure, 1e-15, 0.0, caps, self.points)

    def joint(self, tensors: Sequence[Train], accuracies: Sequence[float]) -> _JointTrain:
        return _JointTrain(tensors, self.measure, self.unit)

    def truncate(
        self, joint: _JointTrain, core: Array, allowed: float, caps: tuple[int, ...]
    ) -> tuple[Train, float]:
        factors, cores = joint.train
        whole = parts.Parts(factors, [*cores[:-1], core[..., None] / self.unit])
        train, _, lost = rounded(whole, self.measure, 0.0, allowed / self.unit, caps, self.points)
        return Train._assemble(train), lost * self.unit
