"""`Elements`, and the hp mesh that it makes of n nodes.

Towards a singular point the elements shrink geometrically and their degrees fall linearly, so the
error falls like exp(−c·√n). See Gui and Babuška, Numer. Math. 49 (1986).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array

#: Of an axis's largest coordinate: points that lie closer are one.
SLACK = 1e-12

_RATIO = 0.15  # of the lengths of two neighbouring layers
_DEPTH = 0.85  # their number, over the root of their nodes
_SLOPE = 0.8  # nodes that a layer has more than the next smaller one
_FEWEST = 2  # nodes of an element
_MOST = 20
_SMALLEST = 1e-8  # of the axis: a layer's length, below which the eigenvectors lose digits


class Mesh(NamedTuple):
    """The ends of the elements, and the number of nodes in each."""

    edges: Array
    counts: Array


class Elements:
    """Spectral elements on one axis, for `Grid(..., nodes=Elements(...))`.

    A field is a polynomial in each element, so it may have a kink or a jump at their edges. The
    library chooses the elements and their degrees from the axis's n. No node lies on an edge.

    Parameters
    ----------
    breaks : sequence of float
        Coordinates that must be edges: where materials meet, or a source ends.
    toward : sequence of float, optional
        Coordinates towards which the elements shrink geometrically, as corners and point sources
        need. They may be walls, and become edges. By default, all the `breaks`.

    Examples
    --------
    >>> from fastcross import Grid
    >>> grid = Grid((4, 60), nodes=[Elements([0.5], toward=[]), Elements([0.3])])
    >>> grid.axes[0].round(3)
    array([0.106, 0.394, 0.606, 0.894])
    >>> bool(abs(grid.axes[1] - 0.3).min() < 1e-4)
    True
    """

    def __init__(self, breaks: Any = (), *, toward: Any = None) -> None:
        self.breaks = _coordinates("breaks", breaks)
        self.toward = self.breaks if toward is None else _coordinates("toward", toward)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Elements) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        return self.breaks, self.toward

    def __repr__(self) -> str:
        toward = "" if self.toward == self.breaks else f", toward={list(self.toward)}"
        return f"Elements({list(self.breaks)}{toward})"

    def _mesh(self, n: int, bounds: tuple[float, float], periodic: bool) -> Mesh:
        (lo, hi), slack = bounds, SLACK * max(map(abs, bounds))
        for name, places in (("breaks", self.breaks), ("toward", self.toward)):
            if outside := [x for x in places if not lo - slack <= x <= hi + slack]:
                raise ValueError(f"{name} has {outside[0]:g}, outside the bounds {bounds}")
        inner = np.unique([x for x in self.breaks + self.toward if lo + slack < x < hi - slack])
        ends = np.r_[lo, inner[np.diff(inner, prepend=lo) > slack], hi]
        graded = (np.abs(ends[:, None] - np.array(self.toward)) <= slack).any(axis=1)
        if periodic:
            graded[[0, -1]] = graded[0] | graded[-1]
        lengths = np.diff(ends)
        if n < _FEWEST * len(lengths):
            raise ValueError(
                f"{n} nodes are too few for the breaks: their {len(lengths)} interval(s) need at "
                f"least {_FEWEST * len(lengths)}"
            )
        # A long interval needs more layers to come down to the scale of a short one.
        arms = graded[:-1].astype(int) + graded[1:]
        weights = np.maximum(arms, 0.6) * (1 + 0.15 * np.log(lengths / lengths.min()))
        smallest = max(_SMALLEST * (hi - lo), 1e3 * slack)
        edges, counts = [lo], []
        for j, count in enumerate(_apportion(n, weights)):
            for edge, nodes in _interval(ends[j : j + 2], graded[j : j + 2], count, smallest):
                pieces = math.ceil(nodes / _MOST)
                edges += np.linspace(edges[-1], edge, pieces + 1)[1:].tolist()
                counts += _apportion(nodes, np.ones(pieces))
        return Mesh(np.array(edges), np.array(counts))


class SavedElements(Elements):
    """The elements of a file or a pickle, which keep their mesh whatever a release would choose."""

    def __init__(self, breaks: Any, toward: Any, mesh: Mesh) -> None:
        super().__init__(breaks, toward=toward)
        self.mesh = mesh

    def _mesh(self, n: int, bounds: tuple[float, float], periodic: bool) -> Mesh:
        fits = n == self.mesh.counts.sum() and bounds == tuple(self.mesh.edges[[0, -1]])
        return self.mesh if fits else super()._mesh(n, bounds, periodic)


def _coordinates(name: str, value: Any) -> tuple[float, ...]:
    items = value if checks.is_sequence(value) else [value]
    return tuple(sorted({checks.real(name, item, signed=True) for item in items}))


def _apportion(total: int, weights: Array) -> list[int]:
    """Share out nodes in proportion, by the largest remainders, with `_FEWEST` at least."""
    shares = _FEWEST + (total - _FEWEST * len(weights)) * (weights / weights.sum())
    counts = np.floor(shares).astype(int)
    counts[np.argsort((counts - shares).round(9), kind="stable")[: total - counts.sum()]] += 1
    return counts.tolist()


def _interval(ends: Any, graded: Any, count: int, smallest: float) -> list[tuple[float, int]]:
    """Return the upper edge and the nodes of each element between two breaks."""
    lo, hi = map(float, ends)
    if not any(graded) or count < 2 * _FEWEST:
        return [(hi, count)]
    if all(graded):
        middle, half = (lo + hi) / 2, count // 2
        lower = _interval((lo, middle), (True, False), count - half, smallest)
        return lower + _interval((middle, hi), (False, True), half, smallest)
    counts = _layers(count, 1 + math.log(min(smallest / (hi - lo), 1.0), _RATIO))
    # The depth grows smoothly with the nodes, so no edge but the breaks outlasts a refinement.
    # One that did would hold a jump beside it in a wrong place, and hide that from `refine`.
    shift = _DEPTH * count**0.5 - round(_DEPTH * count**0.5)
    distances = ((hi - lo) * _RATIO ** (np.arange(len(counts) - 1, 0, -1) + shift / 3)).tolist()
    if graded[0]:
        return list(zip([*[lo + d for d in distances], hi], counts))
    return list(zip([*[hi - d for d in distances[::-1]], hi], counts[::-1]))


def _layers(count: int, most: float) -> list[int]:
    """Return the nodes in each layer, from the smallest outwards."""
    layers = max(min(round(_DEPTH * count**0.5), int(most), count // _FEWEST), 1)
    tip = max(count / layers - _SLOPE * (layers - 1) / 2 - _FEWEST, 1e-3)
    return sorted(_apportion(count, tip + _SLOPE * np.arange(layers)))
