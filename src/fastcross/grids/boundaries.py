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


#: What `Grid` keeps for an axis: a name, a `Robin` for both ends, or a pair.
Boundary = str | Robin | tuple[str | Robin, str | Robin]


class Ends(NamedTuple):
    """An axis's boundary in normal form."""

    walls: tuple[Robin | None, ...]
    """Per end, None if the value is given and else the flux's condition; empty if periodic."""
    first_node: float
    """Where evenly spaced nodes begin, in cells from the lower end."""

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
    if isinstance(item, Robin):
        return item, Ends((item, item), 0.5)
    pair = tuple(item) if checks.is_sequence(item) else ()
    if len(pair) == 2 and all(
        isinstance(end, Robin) or (isinstance(end, str) and end in _WALLS) for end in pair
    ):
        return pair, Ends(tuple(_WALLS.get(end, end) for end in pair), 0.5)
    raise ValueError(
        f"boundary must be one of {', '.join(NAMED)}, a Robin, or for one axis a pair (low, high) "
        f'of "dirichlet", "neumann" or a Robin; got {checks.show(item)}'
    )
