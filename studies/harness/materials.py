"""Heat conduction in boxes of blocks, stated once for all solvers, with the continuum's answers.

The equation is capacity·u_t = ∇·(conductivity·∇u) + heat, from u = 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Point = tuple[float, ...]

HELD, INSULATED = math.inf, 0.0
MM = 1e-3


class Block(NamedTuple):
    """A box of one material."""

    low: Point
    high: Point
    conductivity: float
    capacity: float = 1.0


class Heater(NamedTuple):
    """A power that is spread evenly over a box. A flat box lies on the last axis's low wall."""

    low: Point
    high: Point
    power: float

    @property
    def flat(self) -> bool:
        return self.low[-1] == self.high[-1]

    @property
    def density(self) -> float:
        """The power per volume, or per area if it is flat."""
        return self.power / math.prod(b - a for a, b in zip(self.low, self.high) if b > a)


class Problem(NamedTuple):
    """A steady problem, and the one number that is asked of it."""

    blocks: tuple[Block, ...]
    """The first fills the box, and each later one replaces what it covers."""
    walls: tuple[tuple[float, float], ...]
    """The transfer coefficient to surroundings at 0 of each axis's two walls, or `HELD`."""
    heaters: tuple[Heater, ...]
    quantity: str | Point
    """A sensor's place; "mean"; or "conductance", with the first axis's high wall held at 1."""
    reference: float

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return list(zip(self.blocks[0].low, self.blocks[0].high))

    def breaks(self, axis: int) -> list[float]:
        """Return the coordinates at which a block or a heater ends, with the walls."""
        boxes = (*self.blocks, *self.heaters)
        return sorted({corner[axis] for box in boxes for corner in (box.low, box.high)})

    @property
    def interfaces(self) -> tuple[tuple[float, ...], ...]:
        """The breaks of each axis, without its walls."""
        return tuple(tuple(self.breaks(axis)[1:-1]) for axis in range(len(self.walls)))

    def material(self, name: str, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Return the "conductivity" or the "capacity" on the mesh of these coordinates."""
        values = np.full([len(x) for x in axes], getattr(self.blocks[0], name), float)
        for block in self.blocks[1:]:
            inside = [(a < x) & (x < b) for x, a, b in zip(axes, block.low, block.high)]
            values[np.ix_(*inside)] = getattr(block, name)
        return values

    def error(self, value: float) -> float:
        """Return the relative error of an answer."""
        return abs(value / self.reference - 1)


class Transient(NamedTuple):
    """What is asked in time: the sensor at the `times`, and when it passes `level`."""

    problem: Problem
    times: tuple[float, ...]
    rises: tuple[float, ...]
    level: float
    crossing: float

    def error(self, rises: Sequence[float], crossing: float) -> float:
        """Return the largest relative error of these answers."""
        ratios = np.divide([*rises, crossing], [*self.rises, self.crossing])
        return float(np.abs(ratios - 1).max())


def mm(*point: float) -> Point:
    """Return millimetres as metres."""
    return tuple(MM * x for x in point)


INCLUSION = Problem(
    (Block((0, 0, 0), (1, 1, 1), 1.0), Block((0.25,) * 3, (0.65,) * 3, 1e3)),
    ((HELD, HELD),) * 3,
    (Heater((0, 0, 0), (1, 1, 1), 1.0),),
    "mean",
    0.0196073,
)

#: The conductance is the geometric mean of the two conductivities, by Keller's duality.
CHECKERBOARD = Problem(
    (Block((0, 0), (1, 1), 1.0), Block((0.5, 0), (1, 0.5), 10.0), Block((0, 0.5), (0.5, 1), 10.0)),
    ((HELD, HELD), (INSULATED, INSULATED)),
    (),
    "conductance",
    math.sqrt(10),
)

#: Silicon, paste and copper. The references of the chip are from `layered_rise`.
CHIP = Problem(
    (
        Block(mm(0, 0, 0), mm(10, 10, 2.55), 400.0, 3.45e6),
        Block(mm(0, 0, 0), mm(10, 10, 0.5), 130.0, 1.63e6),
        Block(mm(0, 0, 0.5), mm(10, 10, 0.55), 4.0, 2.0e6),
    ),
    ((INSULATED, INSULATED), (INSULATED, INSULATED), (INSULATED, 2e4)),
    (
        Heater(mm(2, 2, 0), mm(4, 3, 0), 20.0),
        Heater(mm(6, 6, 0), mm(6.5, 6.5, 0), 5.0),
        Heater(mm(1, 6, 0), mm(4, 9, 0), 25.0),
    ),
    mm(3, 2.5, 0),
    90.268,
)

CHIP_IN_TIME = Transient(
    CHIP, (1e-3, 1e-2, 0.1, 1.0), (23.378, 52.636, 67.271, 87.828), 70.0, 0.14641
)

_PROCESSOR = mm(3, 5, 1), mm(11, 15, 1.7)
_MEMORIES = (mm(13, 5, 1), mm(17, 9, 1.4)), (mm(13, 11, 1), mm(17, 15, 1.4))

#: Three dies in mould, between a substrate and a cooled copper lid. Paste joins the processor to
#: the lid. The thinner memories are buried, and the sensor is in the hotter of them.
#: Lobatto elements with four and five geometric layers gave 58.0730 and 58.0765, rising. Finite
#: volumes on up to 230×227×97 cells, extrapolated, gave 58.078, falling.
PACKAGE = Problem(
    (
        Block(mm(0, 0, 0), mm(20, 20, 3), 0.8, 1.7e6),
        Block(mm(0, 0, 0), mm(20, 20, 1), 15.0, 2.0e6),
        Block(mm(0, 0, 1.8), mm(20, 20, 3), 390.0, 3.45e6),
        *[Block(*die, 130.0, 1.63e6) for die in (_PROCESSOR, *_MEMORIES)],
        Block(mm(3, 5, 1.7), mm(11, 15, 1.8), 4.0, 2.0e6),
    ),
    ((INSULATED, INSULATED), (INSULATED, INSULATED), (50.0, 1e4)),
    (Heater(*_PROCESSOR, 60.0), Heater(*_MEMORIES[0], 4.0), Heater(*_MEMORIES[1], 2.0)),
    mm(15, 7, 1.2),
    58.077,
)


def layered_rise(time: float = math.inf, modes: int = 1000) -> float:
    """Return the chip's sensor by cosine series across it, and Talbot's inversion in time."""
    waves = np.pi * np.arange(modes) / (10 * MM)
    squares, weights = np.add.outer(waves**2, waves**2), np.zeros((modes, modes))
    # A smooth end to the series makes it converge quickly away from the heaters' edges.
    taper = np.where(np.arange(modes) < modes / 2, 1, np.sin(np.pi * np.arange(modes) / modes) ** 2)
    for heater in CHIP.heaters:
        x, y = (
            np.cos(waves * (a + b) / 2) * np.sinc(waves * (b - a) / 2 / np.pi) * np.cos(waves * c)
            for a, b, c in zip(heater.low[:2], heater.high, CHIP.quantity)
        )
        x, y = (np.where(waves > 0, 2, 1) * taper * series / (10 * MM) for series in (x, y))
        weights += heater.power * np.outer(x, y)

    def response(rate: complex) -> complex:
        admittance, top = CHIP.walls[2][1], CHIP.bounds[2][1]
        for block, bottom in zip((CHIP.blocks[0], *CHIP.blocks[:0:-1]), mm(0.55, 0.5, 0)):
            decay = np.sqrt(squares + rate * block.capacity / block.conductivity + 1e-30)
            bulk, ratio = block.conductivity * decay, np.tanh(decay * (top - bottom))
            admittance, top = (admittance + bulk * ratio) / (1 + admittance * ratio / bulk), bottom
        return np.sum(weights / admittance)

    if time == math.inf:
        return float(response(0.0))
    count = 16
    angles, radius = np.pi * np.arange(1, count) / count, 0.4 * count / time
    cot = 1 / np.tan(angles)
    rates = radius * np.r_[1, angles * (cot + 1j)]
    slopes = np.r_[0.5, 1 + 1j * (angles + (angles * cot - 1) * cot)]
    terms = slopes * np.exp(rates * time) * np.array(list(map(response, rates))) / rates
    return float(radius / count * terms.sum().real)
