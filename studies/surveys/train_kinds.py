"""The kinds of the survey of tensor trains. A kernel gets one array per coordinate, in a tuple."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import fastcross as fc
from studies.harness.trains import BOREHOLE_BOUNDS, borehole, ising


class Case(NamedTuple):
    kernel: Callable[[Any], Any]
    domain: Any
    rtol: float
    peaks: Sequence[tuple[Any, float]] = ()
    """The centre and the a of each part like exp(−a·|x − centre|²), for the judge alone."""
    options: dict[str, Any] | None = None
    hard: bool = False
    """Whether the tolerance may be out of reach, so that to stop short is right."""


Kind = Callable[[np.random.Generator], Case]
KINDS: dict[str, Kind] = {}


def kind(name: str) -> Callable[[Kind], Kind]:
    return lambda make: KINDS.setdefault(name, make)


def cube(n: int, d: int) -> list[np.ndarray]:
    return [np.linspace(0, 1, n)] * d


def spectral(n: int, d: int, bounds: Any = (0, 1)) -> fc.Grid:
    return fc.Grid((n,) * d, bounds, nodes="spectral")


def dot(a: Any, x: Any) -> Any:
    return sum(own * v for own, v in zip(a, x))


def product(factors: Any) -> Any:
    return functools.reduce(np.multiply, factors)


def squared_distance(x: Any, centre: Any) -> Any:
    return sum((v - c) ** 2 for v, c in zip(x, np.broadcast_to(centre, len(x))))


def bumps(x: Any, peaks: Any, heights: Any = None) -> Any:
    terms = [np.exp(-a * squared_distance(x, centre)) for centre, a in peaks]
    return dot(np.ones(len(terms)) if heights is None else heights, terms)


def noise(x: Any) -> Any:
    """Return values in (−1, 1) that depend on the point like random ones."""
    return np.sin(1e7 * np.sin(1 + dot(np.sqrt(np.arange(2, len(x) + 2)) + np.pi, x)))


def _genz(family: str, d: int, rng: np.random.Generator) -> Case:
    """Genz's test integrands, with the sum of the a_k fixed for each family."""
    a, u = rng.uniform(0.2, 1, d), rng.random(d)
    total, kernel = {
        "oscillatory": (30, lambda x: np.cos(2 * np.pi * u[0] + dot(a, x))),
        "product peak": (
            2 * d,
            lambda x: product(1 / (c**-2 + (v - w) ** 2) for c, v, w in zip(a, x, u)),
        ),
        "corner peak": (60 / d**1.5, lambda x: (1 + dot(a, x)) ** -(d + 1.0)),
        "Gaussian": (d, lambda x: np.exp(-dot(a**2, [(v - w) ** 2 for v, w in zip(x, u)]))),
        "continuous": (d, lambda x: np.exp(-dot(a, [abs(v - w) for v, w in zip(x, u)]))),
        "discontinuous": (
            5,
            lambda x: np.exp(dot(a, x)) * (x[0] < 0.2 + u[0] / 2) * (x[1] < 0.2 + u[1] / 2),
        ),
    }[family]
    a *= total / a.sum()
    return Case(kernel, spectral(17, d), 1e-8)


for _family, _d in itertools.product(
    ["oscillatory", "product peak", "corner peak", "Gaussian", "continuous", "discontinuous"],
    [10, 50],
):
    KINDS[f"Genz {_family}, d = {_d}"] = functools.partial(_genz, _family, _d)


def _fixed(name: str, *case: Any, **more: Any) -> None:
    KINDS[name] = lambda rng: Case(*case, **more)


def ridge(x: Any) -> Any:
    return 1 / (1 + sum(x))


_fixed("1/(1 + Σx), d = 10", ridge, cube(32, 10), 1e-8)
_fixed("1/(1 + Σx), d = 200", ridge, cube(8, 200), 1e-8)
_fixed("1/(1 + Σx), two nodes, d = 60", ridge, cube(2, 60), 1e-8)
_fixed("1/(0.01 + Σx), d = 6", lambda x: 1 / (0.01 + sum(x)), cube(12, 6), 1e-6)
_fixed("1/(1 + Σx) to 1e-13", ridge, cube(10, 6), 1e-13, hard=True)
_fixed("Ising C₁₆", ising, spectral(33, 15), 1e-10)
_fixed("complex wave", lambda x: np.exp(6j * (r := np.sqrt(1 + dot(x, x)))) / r, cube(20, 12), 1e-7)
_fixed("huge: 1e250/(1 + Σx)", lambda x: 1e250 * ridge(x), cube(16, 30), 1e-8)
_fixed("tiny: 1e-250/(1 + Σx)", lambda x: 1e-250 * ridge(x), cube(16, 30), 1e-8)
_fixed(
    "wide range: exp(5Σx)", lambda x: np.exp(5 * sum(x)) * ridge(x), cube(16, 40), 1e-8, [(1.5, 4)]
)
_fixed("small part of a constant", lambda x: 1 + 1e-7 * np.sin(3 * sum(x)), cube(16, 20), 1e-10)
_fixed("ends coupled", lambda x: np.sin(8 * x[0] * x[-1]) + sum(x) / 30, cube(16, 30), 1e-8)
_fixed("ends faintly coupled", lambda x: ridge(x) + 1e-6 * x[0] * x[-1] ** 9, cube(16, 30), 1e-8)
_fixed("mirror pairs", lambda x: dot(x, x[::-1]), cube(10, 24), 1e-9)
_fixed("ring of neighbours", lambda x: np.exp(-dot(x, (*x[1:], x[0]))), cube(12, 16), 1e-5)
_fixed(
    "three distant variables",
    lambda x: 1 / (1 + x[1] * x[9] + x[18]) + 0 * x[0],
    cube(16, 20),
    1e-8,
)
_fixed("kink |Σx − d/2|", lambda x: abs(sum(x) - 4), cube(8, 8), 1e-6)
_fixed("kink |x₀ − x₉|", lambda x: abs(x[0] - x[9]) + sum(x), cube(24, 10), 1e-8)
_fixed("max of the coordinates", lambda x: functools.reduce(np.maximum, x), cube(16, 12), 1e-6)
_fixed("min of the coordinates", lambda x: functools.reduce(np.minimum, x), cube(12, 8), 1e-6)
_fixed("step in Σx", lambda x: 1.0 * (sum(x) > 3.01), cube(10, 6), 1e-6)
_fixed("step in Σx, d = 12", lambda x: 1.0 * (sum(x) > 5.01), cube(6, 12), 1e-6)
_fixed("ball", lambda x: 1.0 * (squared_distance(x, 0.5) < 0.3), cube(11, 6), 1e-6)
_fixed("small box", lambda x: 1 + product(1.0 * (v > 0.6) for v in x[::3]), cube(10, 18), 1e-8)
_fixed("noise of 1e-10, to 1e-6", lambda x: ridge(x) * (1 + 1e-10 * noise(x)), cube(16, 12), 1e-6)
_fixed("noise of 1e-6, to 1e-4", lambda x: ridge(x) * (1 + 1e-6 * noise(x)), cube(16, 12), 1e-4)
_fixed(
    "noise of 1e-6, to 1e-8",
    lambda x: ridge(x) * (1 + 1e-6 * noise(x)),
    cube(16, 8),
    1e-8,
    hard=True,
)
_fixed("single precision", lambda x: ridge(x).astype(np.float32), cube(16, 10), 1e-5)
_fixed("noise alone", noise, cube(8, 8), 1e-2, options={"max_rank": 20}, hard=True)
_fixed("long modes", lambda x: (1 + dot(x, x)) ** -0.5, cube(5000, 6), 1e-8)
for _d in (20, 40):
    _two = [(0.25, 8.0), (0.75, 8.0)]
    _fixed(f"two peaks, d = {_d}", functools.partial(bumps, peaks=_two), cube(16, _d), 1e-6, _two)


@kind("option on a basket")
def _basket(rng: np.random.Generator) -> Case:
    a = rng.uniform(0.5, 1, 6)
    return Case(lambda x: np.maximum(dot(a, x) - a.sum() / 2, 0), cube(12, 6), 1e-3)


@kind("five peaks, d = 15")
def _five_peaks(rng: np.random.Generator) -> Case:
    peaks = [(rng.uniform(0.2, 0.8, 15), 10.0) for _ in range(5)]
    return Case(lambda x: bumps(x, peaks), cube(16, 15), 1e-6, peaks)


@kind("a faint second peak")
def _faint_peak(rng: np.random.Generator) -> Case:
    peaks = [(rng.uniform(0.2, 0.8, 20), 8.0) for _ in range(2)]
    return Case(lambda x: bumps(x, peaks, [1, 1e-4]), cube(16, 20), 1e-6, peaks)


@kind("a narrow peak beside a wide one")
def _narrow_peak(rng: np.random.Generator) -> Case:
    peaks = [(rng.uniform(0.3, 0.7, 10), a) for a in (6.0, 15.0)]
    return Case(lambda x: bumps(x, peaks), cube(16, 10), 1e-6, peaks)


@kind("a peak on a slope")
def _peak_on_slope(rng: np.random.Generator) -> Case:
    peaks = [(rng.uniform(0.2, 0.8, 12), 12.0)]
    return Case(lambda x: ridge(x) + bumps(x, peaks), cube(16, 12), 1e-7, peaks)


@kind("a hinted needle")
def _needle(rng: np.random.Generator) -> Case:
    index = rng.integers(16, size=10)
    peaks = [(index / 15, 400.0)]
    options = {"hints": [index]}
    return Case(lambda x: ridge(x) + 1e3 * bumps(x, peaks), cube(16, 10), 1e-8, peaks, options)


@kind("a correlated Gaussian")
def _correlated(rng: np.random.Generator) -> Case:
    def kernel(x: Any) -> Any:
        return np.exp(-squared_distance(x, 0) / 2 + 0.3 * dot(x, x[1:]))

    return Case(kernel, spectral(33, 16, (-5, 5)), 1e-5, [(0.0, 0.35)])


def _borehole(rtol: float, rng: np.random.Generator) -> Case:
    order = rng.permutation(8)
    axes = [np.linspace(*BOREHOLE_BOUNDS[k], 16) for k in order]
    back = np.argsort(order)
    return Case(lambda x: borehole([x[k] for k in back]), axes, rtol, options={"probes": 256})


for _digits in (3, 6):
    KINDS[f"borehole in any order, to 1e-{_digits}"] = functools.partial(_borehole, 10.0**-_digits)


@kind("a random train of rank 12")
def _random_train(rng: np.random.Generator) -> Case:
    ranks = [1, *[12] * 9, 1]
    cores = [rng.standard_normal((6, r, s)) / math.sqrt(r) for r, s in itertools.pairwise(ranks)]

    def kernel(x: Any) -> Any:
        rows = np.broadcast_arrays(*x)
        return functools.reduce(np.matmul, [core[i] for core, i in zip(cores, rows)])[..., 0, 0]

    return Case(kernel, (6,) * 10, 1e-10)
