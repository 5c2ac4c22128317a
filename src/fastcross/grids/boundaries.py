"""The conditions at the two ends of an axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import checks


@dataclass(frozen=True)
class Robin:
    """The boundary `∂u/∂n + c·u = q`, with n outward and q from `boundary_flux`.

    Parameters
    ----------
    c : float
        At least 0: a heat transfer coefficient over the conductivity, say.

    Examples
    --------
    >>> Robin(2)
    Robin(c=2.0)
    """

    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", checks.real("Robin's c", self.c))


@dataclass(frozen=True)
class Transfer:
    """The boundary `diffusion·∂u/∂n + h·u = q`, with n outward and q from `boundary_flux`.

    So q is the power that enters through a unit of area, whatever material lies at the wall. Where
    no diffusion is stated, as in `solve`, it counts as 1.

    Parameters
    ----------
    h : float
        The heat transfer coefficient, at least 0. For an ambient value u₀, let q be h·u₀.

    Examples
    --------
    >>> Transfer(2e4)
    Transfer(h=20000.0)
    """

    h: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "h", checks.real("Transfer's h", self.h))


Wall = str | Robin | Transfer
#: What `Grid` keeps for an axis: a name, one condition for both ends, or a pair.
Boundary = Wall | tuple[Wall, Wall]


class Ends(NamedTuple):
    """An axis's boundary in normal form."""

    walls: tuple[Robin | None, ...]
    """Per end, None if the value is given and else the flux's condition; empty if periodic."""
    first_node: float
    """Where evenly spaced nodes begin, in cells from the lower end."""
    transfers: tuple[int, ...] = ()
    """The ends that have a `Transfer`, which `walls` holds as for a diffusion of 1."""

    @property
    def extra_cells(self) -> int:
        """How many more cells than nodes the axis has."""
        return int(self.first_node == 1)


NEUMANN = Robin(0.0)
_WALLS = {"dirichlet": None, "neumann": NEUMANN}
NAMED = {
    "dirichlet": Ends((None, None), 1.0),
    "neumann": Ends((NEUMANN, NEUMANN), 0.5),
    "periodic": Ends((), 0.0),
    "dirichlet-neumann": Ends((None, NEUMANN), 0.5),
    "neumann-dirichlet": Ends((NEUMANN, None), 0.5),
}


def parse_boundary(item: Any) -> tuple[Boundary, Ends]:
    """Return one axis's item of the argument `boundary`, and its normal form."""
    if isinstance(item, str) and item in NAMED:
        return item, NAMED[item]
    single = isinstance(item, (Robin, Transfer))
    pair = (item, item) if single else tuple(item) if checks.is_sequence(item) else ()
    if len(pair) == 2 and all(
        isinstance(end, (Robin, Transfer)) or (isinstance(end, str) and end in _WALLS)
        for end in pair
    ):
        walls = [
            Robin(end.h) if isinstance(end, Transfer) else _WALLS.get(end, end) for end in pair
        ]
        transfers = tuple(side for side, end in enumerate(pair) if isinstance(end, Transfer))
        return item if single else pair, Ends(tuple(walls), 0.5, transfers)
    raise ValueError(
        f"boundary must be one of {', '.join(NAMED)}, a Robin, a Transfer, or for one axis a pair "
        f'(low, high) of "dirichlet", "neumann", a Robin or a Transfer; got {checks.show(item)}'
    )
