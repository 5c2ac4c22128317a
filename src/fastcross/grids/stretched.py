"""The uniform nodes, moved by an increasing function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from .axis import Saved, frozen
from .boundaries import Ends
from .three_point import MATRIX_LIMIT, ThreePointAxis

Stretching = Callable[[Any], Any]

_SAMPLES = 257  # at which a stretching must increase, besides the nodes
_SLACK = 1e-9  # allowed for rounding in a stretching's values at 0 and 1
_FINEST = 1e-15  # of the axis; with a smaller cell, float64 cannot tell the lowest modes apart


class StretchedAxis(ThreePointAxis):
    """Nodes at the `fractions` of the interval, with second-order differences."""

    kind = "stretched"
    limit = MATRIX_LIMIT
    # A coarse stretching makes even a root look smooth.
    extrapolation_nodes = 9

    def __init__(self, bounds: tuple[float, float], ends: Ends, fractions: Array) -> None:
        super().__init__(len(fractions), bounds, ends)
        self.fractions = frozen(fractions)
        if not (self.gaps > _FINEST * self.length).all():
            row = min(int(self.gaps.argmin()), self.n - 1)
            raise ValueError(
                f"nodes must be strictly increasing, by more than {_FINEST:g} of the axis each, "
                f"but node {row} at {self.nodes[row]:.17g} is not; stretch less"
            )

    def _key(self) -> tuple[Any, ...]:
        return *super()._key(), self.fractions.tobytes()

    def saved(self) -> Saved:
        return self.kind, {"fractions": self.fractions}

    def _nodes(self) -> Array:
        return self.bounds[0] + self.length * self.fractions


class Tabulated:
    """A stretching known by its values at the nodes of one axis, as in a file or a pickle.

    It gives those values back exactly, and a monotone cubic between them.
    """

    def __init__(self, ends: Ends, fractions: Array) -> None:
        self.places, self.fractions = even_fractions(len(fractions), ends), fractions

    def __call__(self, places: Any) -> Array:
        if np.array_equal(places, self.places):
            return self.fractions
        from scipy.interpolate import PchipInterpolator  # slow to import

        inner = self.places > 0
        knots, values = np.r_[0, self.places[inner], 1], np.r_[0, self.fractions[inner], 1]
        return PchipInterpolator(knots, values)(places)

    def __repr__(self) -> str:
        return f"<a stretching tabulated at {len(self.places)} nodes>"


def even_fractions(n: int, ends: Ends) -> Array:
    """Return where the uniform nodes lie in [0, 1]."""
    return (np.arange(n) + ends.first_node) / (n + ends.extra_cells)


def stretch(stretching: Stretching, n: int, ends: Ends) -> Array:
    """Return where `stretching` moves the uniform nodes, if it maps [0, 1] onto itself in order."""
    places = np.linspace(0, 1, _SAMPLES)
    values = _values(stretching, places)
    expected = "nodes must be an increasing function from [0, 1] onto [0, 1]"
    if (falls := np.diff(values) < -_SLACK).any():
        raise ValueError(f"{expected}, but it falls after {places[falls.argmax()]:.3g}")
    if abs(values[0]) > _SLACK or abs(values[-1] - 1) > _SLACK:
        raise ValueError(f"{expected}, but it runs from {values[0]:.12g} to {values[-1]:.12g}")
    fractions = _values(stretching, even_fractions(n, ends))
    if not ends.walls:
        fractions[0] = 0.0
    return fractions


def _values(stretching: Stretching, places: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            values = stretching(places.copy())
        except Exception:  # it may be written for one number at a time
            values = None
        if np.shape(values) != places.shape:
            try:
                values = [stretching(place) for place in places.tolist()]
            except Exception as error:
                message = f"the function in nodes raised {type(error).__name__}: {error}"
                raise ValueError(message) from error
    values = checks.numeric_array("the values of the function in nodes", values)
    if values.shape != places.shape or values.dtype.kind == "c":
        raise ValueError("the function in nodes must give one real number for each number")
    return values.copy()
