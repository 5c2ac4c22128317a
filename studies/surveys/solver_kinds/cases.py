"""A problem stated once, for a solver and for its dense reference; and parts to build it from."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import fastcross as fc
from fastcross.solvers.problem import Settings

from .. import dense

Rng = np.random.Generator

SMALLEST_FEATURE = 1e-3  # of the nodes


class Case(NamedTuple):
    """A run, and the exact discrete solution to hold it to."""

    run: Callable[..., fc.SolveResult]
    """Takes `rtol`, `rng` and the `method` of `fc.solve`."""
    reference: Callable[[], np.ndarray]
    """Stacks the unknowns of a system."""


KINDS: dict[str, Callable[[Rng], Case]] = {}
#: The kinds with too many nodes for a sparse direct method to be the quick way.
LARGE: set[str] = set()


def kind(name: str, large: bool = False, **settings: Any) -> Callable[[Any], Any]:
    """Register a function that makes a case from a generator and these settings."""

    def register(make: Any) -> Any:
        KINDS[name] = functools.partial(make, **settings)
        if large:
            LARGE.add(name)
        return make

    return register


def _original(kernel: Any) -> Any:
    return getattr(kernel, "py_func", kernel)


def _for_solver(kernel: Any, options: dict[str, Any]) -> dict[str, Any]:
    fields = tuple(fc.hosvd(field, rtol=1e-14) for field in options.get("fields", ()))
    return options | {"fields": fields, "vectorized": _original(kernel) is kernel}


def _for_reference(options: dict[str, Any]) -> dict[str, Any]:
    names = {"boundary_values": "values", "boundary_flux": "flux", "remove_mean": "floating"}
    return {names.get(k, k): v for k, v in options.items() if k not in ("hints", "radius")}


def steady(kernel: Any, grid: fc.Grid, near: Any = None, **options: Any) -> Case:
    """Return the case of `fc.solve`. `near` is for `dense.newton`."""
    return Case(
        lambda **run: fc.solve(kernel, grid, **_for_solver(kernel, options), **run),
        lambda: dense.newton(_original(kernel), grid, near=near, **_for_reference(options)),
    )


def reaction(source: Any, grid: fc.Grid, near: Any = None, **options: Any) -> Case:
    """Return the case of `fc.solve_semilinear`."""
    return Case(
        lambda **run: fc.solve_semilinear(source, grid, **_for_solver(source, options), **run),
        lambda: dense.semilinear(_original(source), grid, near=near, **_for_reference(options)),
    )


def forced(method: str) -> contextlib.AbstractContextManager[Any]:
    """Return a context in which `fc.evolve`, which has no keyword for it, takes this route."""
    return mock.patch.object(Settings, "method", property(lambda _: method, lambda *_: None))


def evolve(*arguments: Any, method: str = "auto", **options: Any) -> list[fc.StepResult]:
    """Return the steps of `fc.evolve`, each solved by the `method` of `fc.solve`."""
    with forced(method):
        return list(fc.evolve(*arguments, **options))


def step(
    source: Any, grid: fc.Grid, start: Any, dt: float, guess: Any = None, **options: Any
) -> Case:
    """Return the case of one Euler step of `fc.evolve` from the kernel `start(x)`.

    The reference begins at `guess`, where Newton's method would go astray from the start.
    """

    def initial() -> np.ndarray:
        return np.zeros(grid.shape) + start(dense.mesh(grid))

    def run(**run: Any) -> fc.SolveResult:
        u = fc.hosvd(initial(), rtol=1e-14)
        (result,) = evolve(source, grid, u, dt=dt, steps=1, **_for_solver(source, options), **run)
        return result

    def reference() -> np.ndarray:
        u, near = initial(), (options.get("diffusion", 1.0), 1 / dt) if grid.ndim > 2 else None
        settings = _for_reference(options) | {"start": u if guess is None else guess, "near": near}
        return dense.implicit_step(_original(source), grid, u / dt, 1 / dt, dt, **settings)

    return Case(run, reference)


def box(centre: Any, half_widths: Any) -> Callable[[Any], Any]:
    """Return the function of the coordinates that is 1 inside a box, and else 0."""
    sides = list(zip(centre, np.broadcast_to(half_widths, len(centre))))
    return lambda x: math.prod(1.0 * (np.abs(y - c) < w) for y, (c, w) in zip(x, sides))


def patch(rng: Rng, grid: fc.Grid, share: float = SMALLEST_FEATURE) -> Callable[[Any], Any]:
    """Return a box somewhere on a uniform grid: the smallest that covers `share` of the nodes."""
    count = math.ceil((share * math.prod(grid.shape)) ** (1 / grid.ndim))
    return box(rng.uniform(0.25, 0.75, grid.ndim), count / 2 * np.array(grid.spacing))


def speck(rng: Rng, grid: fc.Grid, count: int) -> tuple[Callable[[Any], Any], list[list[int]]]:
    """Return a box of `count` nodes a side on a uniform grid, and the hints that name it."""
    first = [int(rng.integers(n // 5, 4 * n // 5)) for n in grid.shape]
    centre = [axis[i : i + count].mean() for axis, i in zip(grid.axes, first)]
    return box(centre, count / 2 * np.array(grid.spacing)), [first]


def bump(rng: Rng, ndim: int, width: float) -> Callable[[Any], Any]:
    """Return a Gaussian somewhere in the unit box."""
    centre = rng.uniform(0.3, 0.7, ndim)
    return lambda x: np.exp(-sum((y - c) ** 2 for y, c in zip(x, centre)) / width**2)


def towards_low(strength: float) -> Callable[[Any], Any]:
    """Return a stretching whose spacing grows by the factor exp(strength)."""
    return lambda s: np.expm1(strength * s) / np.expm1(strength)


def towards_walls(strength: float) -> Callable[[Any], Any]:
    """Return a symmetric stretching, with a ratio of spacings of cosh²(strength)."""
    return lambda s: (1 + np.tanh(strength * (2 * s - 1)) / np.tanh(strength)) / 2


def conduction(u: Any, x: Any, h: Any, conductivity: Callable[[Any, Any], Any]) -> Any:
    """Return ∇·(a∇u) by offsets, with `a = conductivity(u, x)` taken at the midpoints."""
    ndim, total = len(x), 0.0
    centre = u[(0,) * ndim]
    for k in range(ndim):
        for sign in (1, -1):
            other = u[tuple(sign * (j == k) for j in range(ndim))]
            midpoint = [y + sign * h[k] / 2 if j == k else y for j, y in enumerate(x)]
            flow = conductivity((centre + other) / 2, midpoint) * (other - centre)
            total = total + flow / h[k] ** 2
    return total


def heated(conductivity: Callable[[Any], Any]) -> Callable[..., Any]:
    """Return the stencil of ∇·(a∇u) + 1, with `a = conductivity(x)`."""
    return lambda u, x, h: conduction(u, x, h, lambda _, y: conductivity(y)) + 1


def plate(u: Any, x: Any, h: Any) -> Any:
    """Return Δ²u by the 13-point stencil on square cells."""
    sides = u[1, 0] + u[-1, 0] + u[0, 1] + u[0, -1]
    corners = u[1, 1] + u[1, -1] + u[-1, 1] + u[-1, -1]
    far = u[2, 0] + u[-2, 0] + u[0, 2] + u[0, -2]
    return (20 * u[0, 0] - 8 * sides + 2 * corners + far) / h[0] ** 4


def tabulated(grid, table):
    """Return the function of the coordinates that reads an array at the nearest node."""
    faces = [(axis[1:] + axis[:-1]) / 2 for axis in grid.axes]
    return lambda x: table[tuple(map(np.searchsorted, faces, x))]


def manufactured(operator, grid, exact, **options):
    """Return the case of `operator(u) = load`, with the load that makes `exact` the solution."""
    walls = {"values": options.get("boundary_values"), "flux": options.get("boundary_flux")}
    load = tabulated(grid, dense.stencil(operator, grid, exact, **walls))
    case = steady(lambda u, x, h: operator(u, x, h) - load(x), grid, **options)
    return Case(case.run, lambda: exact)


def arch(x):
    """Return the lowest Dirichlet mode of the unit box."""
    return np.prod([np.sin(np.pi * y) for y in x], axis=0)


def stencil_step(
    rate: Any, grid: fc.Grid, start: Any, dt: float, values: Any = None, radius: int = 1
) -> Case:
    """Return the case of one Euler step of `u_t = rate(u, x, h, t)` from the array `start`."""

    def run(**run: Any) -> fc.SolveResult:
        settings: dict[str, Any]
        settings = {"diffusion": 0.0, "stencil": True, "radius": radius, "vectorized": True}
        u = fc.hosvd(start, rtol=1e-14)
        (result,) = evolve(rate, grid, u, dt=dt, steps=1, boundary_values=values, **settings, **run)
        return result

    def equation(u: Any, x: Any, h: Any) -> Any:
        return rate(u, x, h, dt) - (u.value - start) / dt

    return Case(run, lambda: dense.newton(equation, grid, start=start, values=values))


def flux_balance(u: Any, x: Any, h: Any, coefficient: Callable[[Any, Any], Any]) -> Any:
    """Return ∇·(a∇u) on a plane, with `a = coefficient(|∇u|², x)` on the cells' faces."""
    total = 0.0
    for s in (1, -1):
        normal = (u[s, 0] - u[0, 0]) / h[0]
        along = (u[s, 1] + u[0, 1] - u[s, -1] - u[0, -1]) / (4 * h[1])
        face = x[0] + s * h[0] / 2, x[1]
        total = total + coefficient(normal**2 + along**2, face) * normal / h[0]
        normal = (u[0, s] - u[0, 0]) / h[1]
        along = (u[1, s] + u[1, 0] - u[-1, s] - u[-1, 0]) / (4 * h[0])
        face = x[0], x[1] + s * h[1] / 2
        total = total + coefficient(normal**2 + along**2, face) * normal / h[1]
    return total
