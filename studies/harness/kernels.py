"""The kernels of the benchmark problems. Those of three scalars also work on arrays."""

import time

import numpy as np
from numba import njit

Point = tuple[float, ...]


@njit
def hilbert(i: int, j: int, k: int) -> float:
    return 1.0 / (i + j + k + 3)


@njit
def gaussian_of_product(x: float, y: float, z: float) -> float:
    return np.exp(-((x * y * z) ** 2))


@njit
def inverse_3_norm(x: float, y: float, z: float) -> float:
    return (x**3 + y**3 + z**3) ** (-1 / 3)


@njit
def inverse_5_norm(x: float, y: float, z: float) -> float:
    return (x**5 + y**5 + z**5) ** (-1 / 5)


@njit
def runge(x: float, y: float, z: float) -> float:
    return 1 / (1 + 25 * (x * x + y * y + z * z))


@njit
def runge_squared(x: float, y: float, z: float) -> float:
    return 1 / (1 + 25 * (x * x + y * y + z * z)) ** 2


@njit
def costly(x: float, y: float, z: float) -> float:
    """Fifty steps of a fixed-point iteration for each entry."""
    radius = x * x + y * y + z * z
    value = radius
    for _ in range(50):
        value = radius + 0.5 * np.sin(value)
    return value


def sleeping(x: float, y: float, z: float, seconds: float) -> float:
    """Stands for a simulation that runs elsewhere."""
    time.sleep(seconds)
    return 1 / (1 + x + y + z)


@njit
def square(a: float) -> float:
    return a * a


@njit
def seven_point_mean(u: np.ndarray, x: Point, h: Point) -> float:
    neighbours = u[1, 0, 0] + u[-1, 0, 0] + u[0, 1, 0] + u[0, -1, 0] + u[0, 0, 1] + u[0, 0, -1]
    return (u[0, 0, 0] + neighbours) / 7


@njit
def poisson_source(x: Point) -> float:
    squared = 0.0
    for k in range(len(x)):
        squared += (x[k] - (k + 1) / 100) ** 2
    return np.exp(-36 * squared)


@njit
def bratu_source(u: float, x: Point, lam: float) -> float:
    return lam * np.exp(u)


@njit
def bratu_residual(u: np.ndarray, x: Point, h: Point, lam: float) -> float:
    centre = u[0, 0, 0]
    return (
        (u[1, 0, 0] - 2 * centre + u[-1, 0, 0]) / h[0] ** 2
        + (u[0, 1, 0] - 2 * centre + u[0, -1, 0]) / h[1] ** 2
        + (u[0, 0, 1] - 2 * centre + u[0, 0, -1]) / h[2] ** 2
        + lam * np.exp(centre)
    )


@njit
def allen_cahn_source(u: float, x: Point, t: float) -> float:
    return u - u * u * u


@njit
def allen_cahn_residual(
    u: np.ndarray, old: np.ndarray, x: Point, h: Point, dt: float, diffusion: float
) -> float:
    """One backward Euler step from `old`."""
    centre = u[0, 0, 0]
    laplacian = (
        (u[1, 0, 0] - 2 * centre + u[-1, 0, 0]) / h[0] ** 2
        + (u[0, 1, 0] - 2 * centre + u[0, -1, 0]) / h[1] ** 2
        + (u[0, 0, 1] - 2 * centre + u[0, 0, -1]) / h[2] ** 2
    )
    return dt * (diffusion * laplacian + centre - centre**3) - (centre - old[0, 0, 0])


CIRCUIT_BOUNDS = [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]


def circuit(point):
    """The midpoint voltage of an output-transformerless circuit (Ben-Ari and Steinberg, 2007)."""
    rb1, rb2, rf, rc1, rc2, gain = point
    base, load = 12 * rb2 / (rb1 + rb2), gain * (rc2 + 9)
    return ((base + 0.74) * load + 11.35 * rf + 0.74 * rf * load / rc1) / (load + rf)


@njit
def inclusion(x: float, y: float, z: float, contrast: float) -> float:
    return contrast if max(abs(x - 0.45), abs(y - 0.45), abs(z - 0.45)) < 0.2 else 1.0


@njit
def conduction(u: np.ndarray, point: Point, h: Point, contrast: float) -> float:
    """∇·(a∇u) + 1 on cubic cells, with a cubic inclusion in a."""
    (x, y, z), centre, total = point, u[0, 0, 0], 0.0
    for s in (-1, 1):
        total += inclusion(x + s * h[0] / 2, y, z, contrast) * (u[s, 0, 0] - centre)
        total += inclusion(x, y + s * h[1] / 2, z, contrast) * (u[0, s, 0] - centre)
        total += inclusion(x, y, z + s * h[2] / 2, contrast) * (u[0, 0, s] - centre)
    return total / h[0] ** 2 + 1


@njit
def nonlinear_conduction(u: np.ndarray, x: Point, h: Point) -> float:
    """∇·((1 + u²)∇u) − f on cubic cells, where f makes u the product of the sines of πx."""
    centre, flows = u[0, 0, 0], 0.0
    for s in (-1, 1):
        for other in (u[s, 0, 0], u[0, s, 0], u[0, 0, s]):
            flows = flows + (1 + ((centre + other) / 2) ** 2) * (other - centre)
    a, b, c = np.sin(np.pi * x[0]) ** 2, np.sin(np.pi * x[1]) ** 2, np.sin(np.pi * x[2]) ** 2
    f = np.pi**2 * np.sqrt(a * b * c) * (2 * (a * b + b * c + a * c) - 9 * a * b * c - 3)
    return flows / h[0] ** 2 - f
