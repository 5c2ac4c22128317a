"""Finite volumes for the problems of `materials`: pyamg on graded cells, and CG on uniform ones."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
from numba import njit, prange
from scipy.interpolate import CubicSpline

from .materials import CHECKERBOARD, CHIP, INCLUSION, MM, PACKAGE, Problem, Transient, mm


class Cells(NamedTuple):
    """A cell's width is `width·(distance/L)^power`, for the longest side L of the box.

    The distance is that to the nearest of an axis's points in `toward`, plus `core`. Every break is
    a face.
    """

    width: float
    power: float
    toward: tuple[tuple[float, ...], ...]
    core: float = 0.0
    depth: float = 1.0
    """A factor on the widths along the last axis."""
    rtol: float = 1e-4
    """Of the residual in conjugate gradients."""
    splits: tuple[int, ...] = (1,)
    """The parts that each cell is cut into. With two numbers, the answers are extrapolated."""

    def limit(self, values: list[Any]) -> Any:
        """Return Richardson's extrapolation, at second order, of a value for each of `splits`."""
        if len(values) == 1:
            return values[0]
        return values[1] + (values[1] - values[0]) / ((self.splits[1] / self.splits[0]) ** 2 - 1)

    def faces(self, problem: Problem, axis: int, split: int) -> np.ndarray:
        longest, toward = max(hi - lo for lo, hi in problem.bounds), self.toward[axis]
        width = self.width * (self.depth if axis == len(self.toward) - 1 else 1.0)
        # The samples crowd at the ends, where the density of cells may be singular.
        fractions = np.geomspace(1e-14, 0.5, 600)
        fractions = np.r_[0, fractions, 1 - fractions[-2::-1], 1]
        faces = [problem.bounds[axis][:1]]
        for lo, hi in itertools.pairwise(problem.breaks(axis)):
            x = lo + (hi - lo) * fractions
            distances = np.abs((x[1:, None] + x[:-1, None]) / 2 - toward).min(axis=1) + self.core
            counts = np.r_[0, np.diff(x) / width / (distances / longest + 1e-16) ** self.power]
            counts = counts.cumsum()
            places = np.linspace(0, counts[-1], split * math.ceil(counts[-1]) + 1)
            faces.append(np.interp(places[1:], counts, x))
        return np.concatenate(faces)


class Steps(NamedTuple):
    """Steps that grow geometrically, `per_decade` of the time, from the time `first`."""

    first: float
    per_decade: int
    rtol: float = 1e-2
    """By which conjugate gradients lower the residual of the extrapolated state."""


_SENSOR = mm(2, 3, 4), mm(2, 2.5, 3), mm(0)

#: The cheapest cells that a search over widths and gradings found for errors of 1e-4, 1e-5, 1e-3
#: and 1e-3. Finer ones of the same grading meet these too. All extrapolate, which is the quicker.
CELLS = {
    INCLUSION: Cells(0.17, 0.5, ((0, 0.25, 0.65, 1),) * 3, rtol=3e-3, splits=(1, 2)),
    CHECKERBOARD: Cells(0.15, 0.8, CHECKERBOARD.interfaces, rtol=1e-6, splits=(1, 2)),
    CHIP: Cells(3 * MM, 0.6, _SENSOR, 0.03 * MM, 0.45, 1e-3, splits=(1, 2)),
    PACKAGE: Cells(6 * MM, 0.65, PACKAGE.interfaces, rtol=1e-3, splits=(1, 2)),
}
#: The same for the chip on one mesh alone.
CHIP_ON_ONE_MESH = CELLS[CHIP]._replace(width=0.8 * MM, splits=(1,))
#: For `CHIP_IN_TIME` within 1e-3. The time of the crossing magnifies the sensor's error ninefold.
IN_TIME = Cells(2 * MM, 0.8, _SENSOR, 0.3 * MM, 0.45, splits=(1, 2)), Steps(1e-4, 21, 0.1)


def _outer(vectors: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, vectors)


class _System:
    """Two-point fluxes between the centres of cells, with harmonic means at the faces."""

    def __init__(self, problem: Problem, cells: Cells, split: int) -> None:
        faces = [cells.faces(problem, axis, split) for axis in range(len(problem.walls))]
        self.problem, self.widths = problem, [np.diff(x) for x in faces]
        self.centres = [(x[1:] + x[:-1]) / 2 for x in faces]
        self.volumes = volumes = _outer(self.widths)
        self.conductivity = problem.material("conductivity", self.centres)
        diagonal, self.load, self.inflow = np.zeros(volumes.shape), np.zeros(volumes.shape), 0.0
        bands = {}
        for axis, (widths, walls) in enumerate(zip(np.ix_(*self.widths), problem.walls)):
            areas = np.moveaxis(volumes / widths, axis, 0)
            halves = np.moveaxis(widths / 2 / self.conductivity, axis, 0)
            links, sums = np.zeros(volumes.shape), np.moveaxis(diagonal, axis, 0)
            np.moveaxis(links, axis, 0)[:-1] = inner = areas[1:] / (halves[1:] + halves[:-1])
            sums[:-1] += inner
            sums[1:] += inner
            for end, transfer in zip((0, -1), walls):
                wall = areas[end] / (halves[end] + 1 / transfer) if transfer else 0.0
                sums[end] += wall
                if problem.quantity == "conductance" and (axis, end) == (0, -1):
                    self.load[-1] = wall
            stride = math.prod(volumes.shape[axis + 1 :])
            bands[stride] = bands[-stride] = -links.ravel()[:-stride]
        bands[0] = diagonal.ravel()
        self.matrix = scipy.sparse.diags(list(bands.values()), list(bands), format="csr")
        for heater in problem.heaters:
            limits = zip(self.centres, self.widths, heater.low, heater.high)
            parts = [widths * (a < x) * (x < b) for x, widths, a, b in limits]
            if heater.flat:
                parts[-1][0] = 1.0
                if all(
                    a < x < b for a, x, b in zip(heater.low, problem.quantity[:-1], heater.high)
                ):
                    self.inflow += heater.density
            self.load += heater.density * _outer(parts)

    def read(self, u: np.ndarray) -> float:
        """Return the problem's quantity. A sensor is interpolated by cubics within its block."""
        problem, u = self.problem, u.reshape(self.volumes.shape)
        if problem.quantity == "mean":
            return float(np.vdot(u, self.volumes) / self.volumes.sum())
        if problem.quantity == "conductance":
            return float(np.vdot(self.load, 1 - u))
        if problem.quantity[-1] == problem.bounds[-1][0]:
            u = u[..., 0] + self.inflow * self.widths[-1][0] / 2 / self.conductivity[..., 0]
        for axis, (x, place) in enumerate(zip(self.centres, problem.quantity[: u.ndim])):
            breaks = np.array(problem.breaks(axis))
            rows = np.flatnonzero(breaks.searchsorted(x) == breaks.searchsorted(place))
            rows = rows[np.argsort(np.abs(x[rows] - place))[:4]]
            powers = np.vander((x[rows] - place) / self.widths[axis][rows[0]], increasing=True)
            u = np.tensordot(np.linalg.inv(powers)[0], u[rows], 1)
        return float(u)


def _multigrid(matrix: scipy.sparse.csr_matrix) -> Callable[..., np.ndarray]:
    """Return a V-cycle of classical AMG, which follows the anisotropy of graded cells."""
    import pyamg

    forward, backward = (("gauss_seidel", {"sweep": way}) for way in ("forward", "backward"))
    options = {"presmoother": forward, "postsmoother": backward, "coarse_solver": "splu"}
    # Without the second pass, strongly graded cells take ten times the iterations.
    options |= {"CF": ("RS", {"second_pass": True}), "interpolation": "direct"}
    return pyamg.ruge_stuben_solver(matrix, max_coarse=500, **options).aspreconditioner()


def conjugate_gradients(
    apply: Callable[[np.ndarray], np.ndarray],
    precondition: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    rtol: float,
) -> np.ndarray:
    """Solve until the residual has fallen by `rtol` in the preconditioner's norm."""
    u, residual = np.zeros_like(residual), residual.copy()
    direction = precondition(residual)
    energy = first = np.vdot(residual, direction)
    while energy > rtol**2 * first:
        image = apply(direction)
        length = energy / np.vdot(direction, image)
        u += length * direction
        residual -= length * image
        smoothed, last = precondition(residual), energy
        energy = np.vdot(residual, smoothed)
        direction *= energy / last
        direction += smoothed
    return u


def steady(problem: Problem, cells: Cells) -> tuple[float, tuple[int, ...]]:
    """Return the problem's quantity by pyamg, and the shape of the mesh."""
    values = []
    for split in cells.splits:
        system = _System(problem, cells, split)
        matrix, load = system.matrix, system.load
        u = conjugate_gradients(matrix.dot, _multigrid(matrix), load.ravel(), cells.rtol)
        values.append(system.read(u))
    return cells.limit(values), load.shape


def transient(
    question: Transient, cells: Cells, steps: Steps
) -> tuple[list[float], float, tuple[int, ...]]:
    """Return the sensor at the times, when it passes the level, and the shape of the mesh."""
    decades = math.log10(question.times[-1] / steps.first)
    times = np.geomspace(steps.first, question.times[-1], round(decades * steps.per_decade) + 1)
    times = np.r_[0, steps.first / 4, steps.first / 2, times]
    systems = [_System(question.problem, cells, split) for split in cells.splits]
    readings = cells.limit([_bdf2(system, times, steps.rtol) for system in systems])
    curve = CubicSpline(np.log(times[1:]), readings)
    crossing = math.exp(curve.solve(question.level, extrapolate=False)[0])
    return curve(np.log(question.times)).tolist(), crossing, systems[-1].load.shape


def _bdf2(system: _System, times: np.ndarray, rtol: float) -> np.ndarray:
    """Return the sensor after each step. A multigrid hierarchy serves a decade of steps."""
    mass = (system.volumes * system.problem.material("capacity", system.centres)).ravel()
    states, readings, served = [np.zeros(len(mass))], [], 0.0
    for k in range(1, len(times)):
        past = times[max(k - 3, 0) : k][::-1] - times[k]
        slopes = np.linalg.inv(np.vander(np.r_[0, past[:2]], increasing=True))[1]
        weights = np.linalg.inv(np.vander(past, increasing=True))[0]
        guess, rate = sum(w * u for w, u in zip(weights, states)), slopes[0] * mass
        if not served or slopes[0] < served / 3:
            served = slopes[0] / 3
            cycle = _multigrid(system.matrix + scipy.sparse.diags(served * mass, format="csr"))

        def apply(u: np.ndarray, rate: np.ndarray = rate) -> np.ndarray:
            return system.matrix @ u + rate * u

        right = system.load.ravel() - mass * sum(w * u for w, u in zip(slopes[1:], states))
        guess += conjugate_gradients(apply, cycle, right - apply(guess), rtol)
        states = [guess, *states[:2]]
        readings.append(system.read(guess))
    return np.array(readings)


@njit(parallel=True, fastmath=True)
def _conduct(u: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return −h²·∇·(a∇u) between walls at zero, given a on the links along each axis."""
    n, out = len(u), np.empty_like(u)
    zero = np.zeros(n)
    for i in prange(n):
        for j in range(n):
            west, east = u[i - 1, j] if i else zero, u[i + 1, j] if i + 1 < n else zero
            south, north = u[i, j - 1] if j else zero, u[i, j + 1] if j + 1 < n else zero
            for k in range(n):
                v = u[i, j, k]
                below, above = u[i, j, k - 1] if k else 0.0, u[i, j, k + 1] if k + 1 < n else 0.0
                total = x[i, j, k] * (v - west[k]) + x[i + 1, j, k] * (v - east[k])
                total += y[i, j, k] * (v - south[k]) + y[i, j + 1, k] * (v - north[k])
                out[i, j, k] = total + z[i, j, k] * (v - below) + z[i, j, k + 1] * (v - above)
    return out


def uniform_mean(problem: Problem, n: int = 127, rtol: float = 0.1) -> float:
    """Return the mean in a held unit cube with unit heat, on n³ nodes, by CG with fast Poisson."""
    nodes, middles = np.arange(1, n + 1) / (n + 1), (np.arange(n + 1) + 0.5) / (n + 1)
    meshes = [[middles if k == axis else nodes for k in range(3)] for axis in range(3)]
    links = [problem.material("conductivity", mesh) for mesh in meshes]
    values = (2 * np.sin(np.pi / 2 * nodes)) ** 2
    inverse = 1 / (values[:, None, None] + values[:, None] + values)

    def precondition(residual: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.dstn(residual, 1, workers=-1)
        spectrum *= inverse
        return scipy.fft.idstn(spectrum, 1, overwrite_x=True, workers=-1)

    u = conjugate_gradients(lambda u: _conduct(u, *links), precondition, np.ones((n,) * 3), rtol)
    return float(u.sum()) / (n + 1) ** 5
