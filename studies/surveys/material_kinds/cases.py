"""Problems with coefficients, each of which runs itself and measures its own error.

Coefficients, sources and data are numbers or kernels of the point, which also take arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import fastcross as fc

from .. import material_dense as dense
from ..schemes import ends

Rng = np.random.Generator
Kernel = Callable[[Any], Any]

HELD = ("dirichlet", "dirichlet")
SEALED = (fc.Transfer(0), fc.Transfer(0))
CLOSE = 1e-3  # levels this near, relative to their height, count as one


class Outcome(NamedTuple):
    """What a solver returned, and its worst relative error."""

    results: Sequence[Any]
    error: float


def blocks(background: complex, *parts: tuple[Sequence[float], Sequence[float], Any]) -> Kernel:
    """Return the kernel that has a value on each box (low, high, value), and else the background.

    A box may leave out the last axes, which it then spans.
    """

    def kernel(x: Any) -> Any:
        result = background
        for low, high, value in parts:
            inside = 1
            for k in range(len(low)):
                inside = inside * (low[k] < x[k]) * (x[k] < high[k])
            result = inside * value + (1 - inside) * result
        return result

    return kernel


def layers(axis: int, breaks: Sequence[float], values: Sequence[float]) -> Kernel:
    """Return the kernel that takes the values in turn between the breaks of an axis."""
    edges, table = np.array(breaks), np.array(values, float)
    return lambda x: table[edges.searchsorted(x[axis])]


def corners(rng: Rng, d: int = 2) -> tuple[list[float], list[float]]:
    """Return the corners of a block that lies well inside the unit box."""
    return rng.uniform(0.2, 0.4, d).tolist(), rng.uniform(0.6, 0.8, d).tolist()


def around(*points: Sequence[float], **options: Any) -> list[fc.Elements]:
    """Return element axes with edges through the points."""
    return [fc.Elements(breaks, **options) for breaks in zip(*points)]


def stretched(s: np.ndarray) -> np.ndarray:
    return np.expm1(3 * s) / np.expm1(3)


def bump(x: Any) -> Any:
    return np.exp(-8 * (x[0] - 0.3) ** 2 - 5 * (x[1] - 0.6) ** 2)


def relative(found: Any, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found.tensor.full() - truth) / np.linalg.norm(truth))


def by_keyword(grid: fc.Grid, data: dict[tuple[int, str], Any]) -> dict[str, Any]:
    """Return the walls' data as the solvers take it."""
    options: dict[str, Any] = {"boundary_values": {}, "boundary_flux": {}}
    for (k, side), datum in data.items():
        held = ends(grid.boundary[k])[side == "high"] == "dirichlet"
        options["boundary_values" if held else "boundary_flux"][k, side] = datum
    return {name: faces for name, faces in options.items() if faces}


@dataclass
class Case:
    """The operator, and the data on the walls by face."""

    grid: fc.Grid
    diffusion: Any
    data: dict[tuple[int, str], Any] = field(default_factory=dict)
    shift: Any = 0.0

    promise = 10
    """The tolerances within which a converged result lies."""

    def run(self, **options: Any) -> Outcome:
        raise NotImplementedError

    def at_nodes(self, data: Any) -> np.ndarray:
        return dense.sampled(data, self.grid.axes)

    def operator(self) -> dense.Operator:
        return dense.Operator(self.grid, self.diffusion, self.data)

    def stated(self) -> dict[str, Any]:
        return {"diffusion": self.diffusion, "shift": self.shift}


@dataclass
class Linear(Case):
    """A problem for `Poisson`."""

    heat: Any = 0.0
    singular: bool = False
    exact: Kernel | None = None
    """The solution in the continuum, on a grid that resolves it."""

    promise = 3

    def run(self, **options: Any) -> Outcome:
        f = (lambda x: -self.heat(x)) if callable(self.heat) else -self.heat
        options |= by_keyword(self.grid, self.data)
        result = fc.Poisson(self.grid, **self.stated()).solve(
            f, remove_mean=self.singular, **options
        )
        return Outcome([result], relative(result, self.truth()))

    def truth(self) -> np.ndarray:
        if self.exact:
            return self.at_nodes(self.exact)
        operator = self.operator()
        load = operator.volumes * self.at_nodes(self.heat)
        if not self.singular:
            return operator.inverse(operator.volumes * self.at_nodes(self.shift))(load, 1.0)
        u = dense.floating(operator, load)
        return u - np.average(u, weights=np.einsum("i,j", *self.grid.weights))


@dataclass
class Semilinear(Case):
    """A problem for `solve_semilinear`, whose `source(u, x)` is analytic in u."""

    source: Any = None

    def run(self, **options: Any) -> Outcome:
        options |= self.stated() | by_keyword(self.grid, self.data)
        result = fc.solve_semilinear(self.source, self.grid, vectorized=True, **options)
        x, shift = np.ix_(*self.grid.axes), self.at_nodes(self.shift)
        system = dense.System([self.operator()], lambda u, t: self.source(u, x) - shift * u)
        (truth,) = system.steady(np.zeros((1, *self.grid.shape)))
        return Outcome([result], relative(result, truth))


@dataclass
class Transient(Case):
    """A problem for `evolve`. With no `source(u, x, t)`, the truth is by Laplace's transform."""

    capacity: Any = 1.0
    start: Any = 0.0
    times: Sequence[float] = (0.01, 0.1)
    source: Any = None
    rise: float | None = None
    """The time scale over which the walls' data, which are then numbers, rise from zero."""

    def run(self, **options: Any) -> Outcome:
        data = self.data
        if self.rise:
            data = {face: self._moving(datum) for face, datum in data.items()}
        options |= self.stated() | by_keyword(self.grid, data)
        options |= {"times": self.times, "capacity": self.capacity, "vectorized": True}
        results = list(fc.evolve(self.source, self.grid, self.start, **options))
        return Outcome(results, max(map(relative, results, self.truth(options["rtol"]))))

    def _walls(self, t: float) -> float:
        return -np.expm1(-t / self.rise) if self.rise else 1.0

    def _moving(self, datum: float) -> Callable[[Any, float], float]:
        return lambda x, t: datum * self._walls(t)

    def truth(self, rtol: float) -> list[np.ndarray]:
        operator, x = self.operator(), np.ix_(*self.grid.axes)
        start, capacity, shift = map(self.at_nodes, (self.start, self.capacity, self.shift))
        if self.source:
            system = dense.System([operator], lambda u, t: self.source(u, x, t) - shift * u)
            states = system.stepped(start[None], capacity, self._walls, self.times, rtol / 30)
            return [u for (u,) in states]

        def transform(s: complex) -> np.ndarray:
            solve = operator.inverse(operator.volumes * (s * capacity + shift))
            return solve(operator.volumes * capacity * start, 1 / s / (1 + s * (self.rise or 0)))

        return [dense.inverted(transform, t) for t in self.times]


@dataclass
class Coupled:
    """A system, with a case for each unknown's operator. It is steady unless it has `times`."""

    unknowns: Sequence[Case]
    source: Any
    start: tuple[float, ...]
    capacity: tuple[Any, ...] = ()
    times: Sequence[float] = ()

    promise = 10

    def run(self, **options: Any) -> Outcome:
        grids, first = tuple(case.grid for case in self.unknowns), self.unknowns[0]
        walls = [by_keyword(case.grid, case.data) for case in self.unknowns]
        options |= {name: tuple(w.get(name) for w in walls) for w in walls for name in w}
        options |= {"diffusion": tuple(c.diffusion for c in self.unknowns), "vectorized": True}
        x, start = np.ix_(*first.grid.axes), np.array([first.at_nodes(u) for u in self.start])
        system = dense.System(
            [case.operator() for case in self.unknowns],
            lambda u, t: np.array(self.source(*u, x, *[t] * bool(self.times))),
        )
        if self.times:
            options |= {"times": self.times, "capacity": self.capacity}
            results = list(fc.evolve(self.source, grids, self.start, **options))
            capacity = np.array([first.at_nodes(c) for c in self.capacity])
            truth = system.stepped(start, capacity, lambda t: 1.0, self.times, options["rtol"] / 30)
        else:
            results = [fc.solve_semilinear(self.source, grids, start=self.start, **options)]
            truth = [system.steady(start)]
        errors = [max(map(relative, r.fields, states)) for r, states in zip(results, truth)]
        return Outcome(results, max(errors))


@dataclass
class Levels(Case):
    """A problem for `eigenstates`, with `shift` for the potential."""

    k: int = 2

    def run(self, **options: Any) -> Outcome:
        result = fc.eigenstates(
            self.shift, self.grid, self.k, diffusion=self.diffusion, vectorized=True, **options
        )
        potential = self.at_nodes(self.shift)
        levels, states = dense.lowest(self.operator(), potential, self.k + 2)
        errors = []
        for level, found, state in zip(levels, result.values, result.fields):
            height, u = level - potential.min(), state.tensor.full().ravel()
            span = np.linalg.qr(states[:, abs(levels - level) <= CLOSE * height])[0]
            errors.append(np.linalg.norm(u - span @ (span.T @ u)) / np.linalg.norm(u))
            errors.append(abs(found - level) / height)
        return Outcome([result], max(errors))


Kind = Callable[[Rng], Case | Coupled]
KINDS: dict[str, Kind] = {}


def kind(name: str) -> Callable[[Kind], Kind]:
    """Return the decorator that lists a maker of cases under a name."""
    return lambda make: KINDS.setdefault(name, make)
