"""A linear operator on several fields, as a short sum of Kronecker products.

A difference operator times a coefficient of low Tucker rank is such a sum: each factor is a
difference along one axis, scaled by a column of the coefficient's factor on that axis.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..grids.axis import Axis
from ..grids.operands import KEEP, Operation, Part
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble

#: A sum of operations on a factor, with their signs.
Difference = tuple[tuple[float, Operation], ...]

#: The divergence of weights times differences. Those weights lie on the axis's flux points.
FLUX: Operation = ("flux", 0)

#: Of a term: what may be lost in joining it with others.
MERGING = 1e-10


class Coupling(NamedTuple):
    """A block of the operator: what one unknown, or its conjugate, adds to one equation."""

    row: int
    unknown: int
    conjugate: bool = False


class Summand(NamedTuple):
    """A coefficient, node by node, times the sum of the difference operators in `parts`."""

    coupling: Coupling
    coefficient: Tucker
    parts: list[Part]


class KroneckerTerm(NamedTuple):
    """`Σ core[a, b, …]·A₀[a] ⊗ A₁[b] ⊗ …`, where `A_k[a] = Σ_j diag(weights[k][j, :, a])·D_kj`."""

    row: int
    unknown: int
    conjugate: bool
    core: Array
    weights: list[Array]
    differences: list[tuple[Difference, ...]]
    accuracy: float = MERGING
    """What a projection may lose of it."""


@dataclass(frozen=True, eq=False)
class KroneckerSum:
    """An operator on fields with zero boundary data. `Projection` applies it."""

    lines: tuple[tuple[Axis, ...], ...]
    """The axes of each field, which differ at most in their walls."""
    terms: tuple[KroneckerTerm, ...]

    @classmethod
    def of(
        cls, lines: Iterable[tuple[Axis, ...]], summands: Sequence[Summand | KroneckerTerm]
    ) -> KroneckerSum:
        """Return the sum, in which summands that differ along one axis share the rest."""
        given = [term for term in summands if isinstance(term, KroneckerTerm)]
        groups: dict[tuple[Coupling, int, tuple[Operation, ...]], list[tuple[Tucker, Difference]]]
        groups = {}
        for coupling, tensor, parts in (term for term in summands if isinstance(term, Summand)):
            for (mode, others), difference in _by_mode(parts if tensor.core.any() else []).items():
                groups.setdefault((coupling, mode, others), []).append((tensor, difference))
        return cls(tuple(lines), (*given, *[_merged(*key, each) for key, each in groups.items()]))

    def __add__(self, other: KroneckerSum) -> KroneckerSum:
        return KroneckerSum(self.lines, self.terms + other.terms)

    @property
    def conjugates(self) -> bool:
        """Whether it reads the conjugate of a field, and so is linear over the reals alone."""
        return any(term.conjugate for term in self.terms)


def _by_mode(parts: list[Part]) -> dict[tuple[int, tuple[Operation, ...]], Difference]:
    """Gather the parts that differ in the last mode that they act on."""
    gathered: dict[tuple[int, tuple[Operation, ...]], Difference] = {}
    for sign, operations in parts:
        mode = max([k for k, step in enumerate(operations) if step != KEEP], default=-1)
        others = tuple(KEEP if k == mode else step for k, step in enumerate(operations))
        gathered[mode, others] = (*gathered.get((mode, others), ()), (sign, operations[mode]))
    return gathered


def _merged(
    coupling: Coupling,
    mode: int,
    others: tuple[Operation, ...],
    members: list[tuple[Tucker, Difference]],
) -> KroneckerTerm:
    """Join weights whose differences along `mode` vary, by stacking them in that mode."""
    kinds = list(dict.fromkeys(difference for _, difference in members))
    sizes = np.array([max(t.norm() for t, other in members if other == kind) for kind in kinds])
    stacked = []
    for tensor, difference in members:
        factors = list(tensor.factors)
        unit = np.eye(len(kinds))[:, [kinds.index(difference)]]
        factors[mode] = np.kron(unit, factors[mode])
        stacked.append(assemble(tensor.core / (unit[:, 0] @ sizes), factors))
    joint = rounded_sum(stacked, rtol=MERGING) if len(stacked) > 1 else stacked[0]
    weights = [factor[None] for factor in joint.factors]
    weights[mode] = weights[mode].reshape(len(kinds), -1, joint.ranks[mode])
    weights[mode] = weights[mode] * (sizes / sizes.max())[:, None, None]
    differences: list[tuple[Difference, ...]] = [(((1.0, step),),) for step in others]
    differences[mode] = tuple(kinds)
    return KroneckerTerm(*coupling, joint.core * sizes.max(), weights, differences)
