"""Kinds of tensor. Each makes a new case from a random generator.

Every kernel is written with NumPy operations, so that its Python original gives the dense truth.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from scipy.fft import dstn

import fastcross as fc

Rng = np.random.Generator


class Case(NamedTuple):
    """A run, and the exact values to hold it to."""

    run: Callable[..., fc.CrossResult]
    """Takes `rtol` and `rng`."""
    truth: np.ndarray
    rows: list[np.ndarray] | None = None
    """For a tensor too large to store: the rows that `truth` covers, already weighted..."""
    weights: list[np.ndarray] | None = None
    """...by the root of how many rows each stands for."""
    rtol: float | None = None
    """The tolerance that the case was made for, if it does not suit any."""


KINDS: dict[str, Callable[[Rng], Case]] = {}


def kind(name: str) -> Callable[[Any], Any]:
    """Register a function that makes a case."""
    return lambda make: KINDS.setdefault(name, make)


def cube(n: int = 100, low: float = 0.0, high: float = 1.0, ndim: int = 3) -> list[np.ndarray]:
    """Return equal axes."""
    return [np.linspace(low, high, n)] * ndim


def sampled(kernel: Any, axes: list[np.ndarray], *args: Any, **options: Any) -> Case:
    """Return the case of `fc.cross` on `kernel`."""
    truth = np.broadcast_to(kernel.py_func(*np.ix_(*axes), *args), tuple(map(len, axes)))
    return Case(lambda **run: fc.cross(kernel, axes, args=args, **options, **run), truth)


def stored(array: np.ndarray, **options: Any) -> Case:
    """Return the case of `fc.cross` on an array."""
    return Case(lambda **run: fc.cross(array, **options, **run), array)


def looked_up(array: np.ndarray, **options: Any) -> Case:
    """Return the case of a kernel that looks its entries up, and so is never read whole."""
    options |= {"domain": array.shape, "vectorized": True}
    return Case(lambda **run: fc.cross(lambda index: array[index], **options, **run), array)


@register_jitable
def distance2(x, y, z, c):
    return (x - c[0]) ** 2 + (y - c[1]) ** 2 + (z - c[2]) ** 2


@njit
def hilbert(i, j, k):
    return 1.0 / (i + j + k + 3)


@njit
def inverse_norm(i, j, k, p):
    return (i**p + j**p + k**p) ** (-1 / p)


@njit
def gaussian(x, y, z, c, sharpness, scale):
    return scale * np.exp(-sharpness * distance2(x, y, z, c))


@njit
def pair(x, y, z, c, e, sharpness, scale):
    first, second = distance2(x, y, z, c), distance2(x, y, z, e)
    return scale * (np.exp(-sharpness * first) + np.exp(-sharpness * second))


@njit
def bump(x, y, z, c, scale):
    return scale * np.maximum(0.0, 1 - distance2(x, y, z, c) / 0.02) ** 4


@njit
def runge(x, y, z, scale):
    return scale / (1 + 25 * (x * x + y * y + z * z))


@njit
def needle_on_slope(x, y, z, c):
    return 1 / (1 + x + y + z) + np.exp(-1e5 * distance2(x, y, z, c))


@njit
def skew_needle(x, y, z, c, sharpness):
    skew = sharpness * (x - c[0]) * (y - c[1] + z - c[2])
    return 1 / (1 + x + y + z) + np.exp(-sharpness * distance2(x, y, z, c) - skew)


@njit
def box_on_slope(x, y, z, low, high, height, slope):
    inside = (x >= low[0]) & (x < high[0]) & (y >= low[1]) & (y < high[1])
    return slope / (1 + x + y + z) + height * (inside & (z >= low[2]) & (z < high[2]))


@njit
def ball_on_slope(x, y, z, c, radius):
    return 1 / (1 + x + y + z) + (distance2(x, y, z, c) < radius**2)


@njit
def helmholtz(x, y, z, offset, kappa):
    radius = np.sqrt((x + offset) ** 2 + y * y + z * z)
    return np.exp(1j * kappa * radius) / radius


_GENZ = {
    "oscillatory": (9.0, lambda x, y, z, a, u: np.cos(6 * u[0] + a[0] * x + a[1] * y + a[2] * z)),
    "product peak": (
        20.0,
        lambda x, y, z, a, u: (
            1
            / (a[0] ** -2 + (x - u[0]) ** 2)
            / (a[1] ** -2 + (y - u[1]) ** 2)
            / (a[2] ** -2 + (z - u[2]) ** 2)
        ),
    ),
    "corner peak": (20.0, lambda x, y, z, a, u: (1 + a[0] * x + a[1] * y + a[2] * z) ** -4),
    "Gaussian": (
        20.0,
        lambda x, y, z, a, u: np.exp(
            -((a[0] * (x - u[0])) ** 2 + (a[1] * (y - u[1])) ** 2 + (a[2] * (z - u[2])) ** 2)
        ),
    ),
    "continuous": (
        20.0,
        lambda x, y, z, a, u: np.exp(
            -(a[0] * np.abs(x - u[0]) + a[1] * np.abs(y - u[1]) + a[2] * np.abs(z - u[2]))
        ),
    ),
    "discontinuous": (
        4.3,
        lambda x, y, z, a, u: (x <= u[0]) * (y <= u[1]) * np.exp(a[0] * x + a[1] * y + a[2] * z),
    ),
}


def _genz(difficulty: float, kernel: Any) -> Callable[[Rng], Case]:
    def make(rng: Rng) -> Case:
        slopes = difficulty * rng.dirichlet([3, 3, 3])
        return sampled(kernel, cube(), slopes, rng.uniform(0.05, 0.95, 3))

    return make


def _box(rng: Rng, sides: list[float], height: float, slope: float) -> Case:
    sides = rng.permutation(sides)
    low = rng.uniform(0, 1 - sides) - 1e-9
    return sampled(box_on_slope, [np.arange(100) / 100] * 3, low, low + sides, height, slope)


def _needle(rng: Rng, kernel: Any, *args: Any) -> Case:
    centre = rng.uniform(0.1, 0.9, 3)
    return sampled(kernel, cube(150), centre, *args, hints=[np.rint(centre * 149).astype(int)])


def random_tucker(rng: Rng, shape: tuple[int, ...], ranks: tuple[int, ...]) -> np.ndarray:
    """Return a dense array of exactly these ranks."""
    factors = [rng.standard_normal((n, r)) for n, r in zip(shape, ranks)]
    return fc.Tucker(rng.standard_normal(ranks), factors).full()


def _specks(rng: Rng) -> Case:
    array, hints = hilbert.py_func(*np.indices((120,) * 3)), rng.integers(1, 119, (24, 3))
    for i, j, k in hints:
        array[i - 1 : i + 2, j - 1 : j + 2, k - 1 : k + 2] += 0.1 * rng.standard_normal((3, 3, 3))
    return looked_up(array, hints=hints)


def _formula(formula: Any, axes: list[np.ndarray]) -> Callable[[Rng], Case]:
    kernel = njit(formula)
    return lambda rng: sampled(kernel, axes, rng.uniform(0.8, 1.2))


_INDICES = [np.arange(1.0, n + 1) for n in (300, 400, 300)]

KINDS |= {f"Genz {name}": _genz(c, njit(f)) for name, (c, f) in _GENZ.items()}
KINDS |= {
    "X1": lambda rng: sampled(hilbert, [np.arange(100)] * 3),
    "X2": _formula(lambda x, y, z, c: np.exp(-((c * x * y * z) ** 2)), cube(100, -1)),
    "X3, half size": lambda rng: sampled(inverse_norm, [i[: len(i) // 2] for i in _INDICES], 3.0),
    "X4, half size": lambda rng: sampled(inverse_norm, [i[: len(i) // 2] for i in _INDICES], 5.0),
    "Runge": lambda rng: sampled(runge, cube(120, -1), 1.0),
    "Runge times 1e200": lambda rng: sampled(runge, cube(80, -1), 1e200),
    "small support": lambda rng: sampled(bump, cube(), rng.uniform(0.15, 0.85, 3), 1.0),
    "small support times 1e-200": lambda rng: sampled(
        bump, cube(), rng.uniform(0.15, 0.85, 3), 1e-200
    ),
    "separate features": lambda rng: sampled(
        pair, cube(), rng.uniform(0.1, 0.3, 3), rng.uniform(0.7, 0.9, 3), 500.0, 1.0
    ),
    "needle with a hint": lambda rng: _needle(rng, gaussian, 1e5, 1.0),
    "needle on a slope, with a hint": lambda rng: _needle(rng, needle_on_slope),
    "skew needle on a slope, with a hint": lambda rng: _needle(
        rng, skew_needle, 10 ** rng.uniform(3, 5.5)
    ),
    "mostly underflow": lambda rng: sampled(
        gaussian, cube(150, -12, 12), rng.uniform(-1, 1, 3), 5.0, 1.0
    ),
    "box on 0.1%": lambda rng: _box(rng, [0.1, 0.1, 0.1], 1.0, 0.0),
    "faint box on 0.1%, on a slope": lambda rng: _box(rng, [0.1, 0.1, 0.1], 1e-4, 1.0),
    "rod on 0.1%, on a slope": lambda rng: _box(rng, [0.02, 0.05, 1.0], 1.0, 1.0),
    "ball on a slope": lambda rng: sampled(
        ball_on_slope, cube(), rng.uniform(0.35, 0.65, 3), rng.uniform(0.07, 0.3)
    ),
    "24 specks with hints": _specks,
    "constant": _formula(lambda x, y, z, c: c, cube()),
    "indicator of x > 1/2": _formula(lambda x, y, z, c: 1.0 * (x > 0.5 * c), cube()),
    "cone": _formula(lambda x, y, z, c: np.sqrt(x * x + c * y * y + z * z), cube(101, -1)),
    "oblique kink": _formula(lambda x, y, z, c: np.abs(x + c * y - z), cube(60)),
    "oblique front": _formula(lambda x, y, z, c: np.tanh(5 * (x + c * y + z - 1.5)), cube()),
    "max(x, y, z)": _formula(lambda x, y, z, c: c * np.maximum(np.maximum(x, y), z), cube(50)),
    "diagonal": _formula(lambda x, y, z, c: (x == y) * (c + z), cube(80)),
    "chirp": _formula(lambda x, y, z, c: np.sin(40 * c * x * y * z), cube(120)),
    "complex Helmholtz": lambda rng: sampled(helmholtz, cube(), rng.uniform(0.5, 2), 16.0),
    "random, ranks (55, 55, 1)": lambda rng: looked_up(random_tucker(rng, (120,) * 3, (55, 55, 1))),
    "random, one mode of full rank": lambda rng: stored(
        random_tucker(rng, (6, 200, 90), (6, 9, 9))
    ),
    "matrix, 2000 x 1500": _formula(
        lambda x, y, c: np.log(1e-3 + c * x + y), [np.linspace(0, 1, n) for n in (2000, 1500)]
    ),
    "one long mode, fast waves": _formula(
        lambda x, y, z, c: np.sin(3000 * c * x) / (1 + x + y + z) + np.cos(7 * x * y),
        [np.linspace(0, 1, n) for n in (5000, 20, 20)],
    ),
    "4 dimensions": _formula(lambda x, y, z, w, c: 1 / (c + x + y + z + w), cube(36, ndim=4)),
    "6 dimensions": _formula(
        lambda a, b, x, y, z, w, c: np.sqrt(c + a + b + x + y + z + w), cube(11, ndim=6)
    ),
}


@kind("warm start that misses a new feature")
def _stale_start(rng: Rng) -> Case:
    first, second = rng.uniform(0.1, 0.3, 3), rng.uniform(0.7, 0.9, 3)
    start = sampled(gaussian, cube(), first, 500.0, 1.0).run().tensor
    return sampled(pair, cube(), first, second, 500.0, 1.0, start=start)


@njit
def _exponential(a):
    return np.exp(a)


@kind("apply, to a field with a needle")
def _apply(rng: Rng) -> Case:
    field = fc.hosvd(_needle(rng, needle_on_slope).truth[::2, ::2, ::2], rtol=1e-12)
    return Case(lambda **run: fc.apply(_exponential, field, **run), np.exp(field.full()))


@njit
def _steepness(u, x, h):
    return np.sqrt(1 + ((u[1, 0, 0] - u[0, -1, 1]) / h[0]) ** 2)


@kind("stencil, mixed offsets")
def _stencil(rng: Rng) -> Case:
    grid = fc.Grid((80,) * 3, (-1, 1))
    field = fc.hosvd(runge.py_func(*np.ix_(*grid.axes), rng.uniform(0.2, 0.4)), rtol=1e-13)
    u = np.pad(field.full(), 1)
    truth = np.sqrt(1 + ((u[2:, 1:-1, 1:-1] - u[1:-1, :-2, 2:]) / grid.spacing[0]) ** 2)
    return Case(lambda **run: fc.stencil(_steepness, grid, field, boundary_values=0, **run), truth)


@kind("Poisson, slow and fast waves")
def _poisson(rng: Rng) -> Case:
    grid = fc.Grid((99,) * 3)
    waves = [np.sin(np.pi * rng.integers(30, 90) * axis) for axis in np.ix_(*grid.axes)]
    f = fc.hosvd(1 + 1e3 * waves[0] * waves[1] * waves[2])
    values = (200 * np.sin(np.pi * np.arange(1, 100) / 200)) ** 2
    spectrum = -dstn(f.full(), 1, norm="ortho") / sum(np.ix_(values, values, values))
    return Case(lambda **run: fc.Poisson(grid).solve(f, **run), dstn(spectrum, 1, norm="ortho"))


@njit
def _hilbert_table(i, j, k, p, q, s):
    return 1.0 / (p[i] + q[j] + s[k] + 3)


@njit
def _special_rows(i, j, k, n, p, q):
    x, y, z = i / n, j / n, k / n
    return np.exp(x - y + z) + p[i] * np.cos(5 * p[i] * y * z) + q[k] * np.sin(3 * x + y)


def _graded(n: int, rng: Rng, special: Any = ()) -> tuple[np.ndarray, np.ndarray]:
    """Return one row from each of some strata that widen from row 0, and the weights."""
    edges = np.concatenate([np.geomspace(1, n, 100), np.linspace(0, n, 60), special])
    edges = np.unique(np.concatenate([edges, np.add(special, 1)]).astype(int))
    return rng.integers(edges[:-1], edges[1:]), np.sqrt(np.diff(edges))


def on_subgrid(kernel: Any, n: int, args: tuple[Any, ...], rows: Any, weights: Any) -> Case:
    """Return the case of a kernel on n³ indices, whose truth is known on some weighted rows."""
    truth = kernel.py_func(*np.ix_(*rows), *args) * np.einsum("i,j,k->ijk", *weights)
    return Case(lambda **run: fc.cross(kernel, (n,) * 3, args=args, **run), truth, rows, weights)


@kind("X1 at n = 2^20")
def _large(rng: Rng) -> Case:
    return on_subgrid(hilbert, 2**20, (), *zip(*[_graded(2**20, rng) for _ in range(3)]))


@kind("X1 shuffled, n = 2^16")
def _shuffled(rng: Rng) -> Case:
    orders = tuple(rng.permutation(2**16) for _ in range(3))
    rows, weights = zip(*[_graded(2**16, rng) for _ in range(3)])
    rows = [order.argsort()[row] for order, row in zip(orders, rows)]
    return on_subgrid(_hilbert_table, 2**16, orders, rows, weights)


@kind("a few special rows, n = 2^16")
def _special(rng: Rng) -> Case:
    n = 2**16
    special = [rng.choice(n, 5), [], rng.choice(n, 2)]
    tables = np.zeros((2, n))
    tables[0, special[0]], tables[1, special[2]] = rng.uniform(0.2, 1, 5), rng.uniform(0.2, 1, 2)
    return on_subgrid(_special_rows, n, (n, *tables), *zip(*[_graded(n, rng, s) for s in special]))
