"""A problem stated once, for `evolve` and for its dense reference; and parts to build it from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import fastcross as fc

from .. import lines

Rng = np.random.Generator


class Case:
    """The arguments of `evolve`, whose kernels work on whole arrays.

    `scipy` goes to `lines.integrate`. `tightest` is the least tolerance to try: BDF is slow below
    1e-5, and where rounding grows, so does the error of the reference.
    """

    def __init__(
        self,
        source: Callable[..., Any],
        grid: fc.Grid,
        start: Any,
        times: Sequence[float],
        method: str | None = None,
        tightest: float = 0.0,
        scipy: dict[str, Any] | None = None,
        **problem: Any,
    ) -> None:
        self.arguments, self.times, self.problem = (source, grid, start), list(times), problem
        self.method, self.scipy = method, scipy or {}
        self.tightest = max(tightest, 1e-5 if method == "bdf2" else 0.0)

    def run(self, rtol: float, seed: int) -> list[fc.StepResult]:
        options = {"times": self.times, "method": self.method, "rtol": rtol, "rng": seed}
        return list(fc.evolve(*self.arguments, vectorized=True, **options, **self.problem))

    def reference(self) -> list[np.ndarray]:
        return lines.integrate(*self.arguments, self.times, **self.problem, **self.scipy)


KINDS: dict[str, Callable[[Rng], Case]] = {}


def kind(name: str) -> Callable[[Any], Any]:
    """Register a function that makes a case from a generator."""

    def register(make: Any) -> Any:
        KINDS[name] = make
        return make

    return register


def _stretched(s: Any) -> Any:
    return np.expm1(s) / np.expm1(1.0)


def box(
    rng: Rng, n: int, boundary: Any = "neumann", bounds: Any = (0, 1), ndim: int = 2
) -> fc.Grid:
    """Return a grid whose axes are each uniform, stretched or, with half the nodes, Chebyshev."""
    nodes = [("uniform", _stretched, "spectral")[k] for k in rng.integers(0, 3, ndim)]
    shape = [(n // 2 if own == "spectral" else n) + int(rng.integers(3)) for own in nodes]
    return fc.Grid(shape, bounds, boundary, nodes=nodes)


def torus(rng: Rng, n: int, bounds: Any = (0, 2 * np.pi), ndim: int = 2) -> fc.Grid:
    """Return a periodic grid whose axes are each uniform or Fourier."""
    nodes = [("uniform", "spectral")[k] for k in rng.integers(0, 2, ndim)]
    return fc.Grid((n + rng.integers(0, 3, ndim)).tolist(), bounds, "periodic", nodes=nodes)


def line(n: int, bounds: Any, boundary: str = "periodic", nodes: str = "spectral") -> fc.Grid:
    """Return a grid for a problem in one dimension, along which the second axis does nothing."""
    return fc.Grid((n, 2), [bounds, (0, 1)], [boundary, "neumann"], nodes=[nodes, "uniform"])


def cells(n: int = 3) -> fc.Grid:
    """Return a few insulated cells, for ordinary differential equations that vary over them."""
    return fc.Grid((n, n), boundary="neumann")


def bump(rng: Rng, width: float, base: float = 0.0, height: float = 1.0) -> Callable[..., Any]:
    """Return a Gaussian somewhere in the unit square, as a function of x and y."""
    a, b = rng.uniform(0.3, 0.7, 2)
    return lambda x, y: base + height * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2)


def ripples(rng: Rng, base: float = 0.0, height: float = 1.0) -> Callable[..., Any]:
    """Return a smooth function of x and y with period 2π and no symmetry."""
    a, b, c = rng.uniform(0, 2 * np.pi, 3)
    return lambda x, y: base + height * (np.sin(x + a) * np.cos(y + b) + np.sin(x - 2 * y + c) / 2)


def varied(rng: Rng, value: float, spread: float = 0.05) -> Callable[..., Any]:
    """Return a function of x and y that stays within about `spread` of `value`, relatively."""
    a, b = rng.uniform(-spread, spread, 2)
    return lambda x, y: value * (1 + a * x + b * x * y)
