"""Dense solutions with coefficients, from the definitions of the schemes.

Every axis is in mixed form: the fluxes are conductances times differences of the values. An
assembled matrix loses the contrast's digits, so it only proposes corrections. Residuals are taken
through the fluxes, in extended precision.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.linalg as linalg
from numpy.polynomial import legendre

import fastcross as fc

from .schemes import LONG, ThreePoint, ends

SIDES = ("low", "high")
ACCURACY = 1e-11  # of the last correction, relative to the solution
LARGEST_LU = 50_000  # nodes, in three dimensions
TALBOT = 22  # points on the contour; the error is 3.89 to the power of minus this

Solver = Callable[[np.ndarray], np.ndarray]


def sampled(data: Any, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return a number or a kernel of the point at all the nodes."""
    values = data(np.ix_(*axes)) if callable(data) else data
    return np.broadcast_to(values, [len(x) for x in axes]) * 1.0


def along(matrix: Any, values: np.ndarray, axis: int) -> np.ndarray:
    """Return the product of a matrix with each fiber of an axis."""
    moved = np.moveaxis(values, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)


class Line:
    """An axis of n values and n + 1 fluxes, or n if it is periodic.

    `divergence` takes the fluxes to what leaves each cell, whose sizes are `widths`. `resistance`
    takes the reciprocal of the diffusion at the nodes to that of each flux's conductance.
    """

    def __init__(self, grid: fc.Grid, k: int) -> None:
        n, periodic = grid.shape[k], grid.boundary[k] == "periodic"
        self.walls = () if periodic else ends(grid.boundary[k])
        if isinstance(grid.nodes[k], fc.Elements):
            self.widths, divergence, resistance = _elements(*grid.lines[k].mesh)
        else:
            scheme = ThreePoint(grid.axes[k], grid.bounds[k], grid.boundary[k], grid.nodes[k])
            self.widths, halves = scheme.widths.astype(float), scheme.gaps.astype(float) / 2
            if scheme.ghost_on_wall:
                halves[[0, -1]] *= 2
            divergence = np.eye(n, n + 1, 1) - np.eye(n, n + 1)
            resistance = halves[:, None] * np.abs(divergence.T)
        if periodic:
            wrap = np.eye(n)[np.arange(n + 1) % n]
            divergence, resistance = divergence @ wrap, wrap.T @ resistance
        self.divergence = sparse.csr_array(divergence)
        self.resistance = sparse.csr_array(resistance)


def _elements(edges: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a line's parts, for values at Gauss points and fluxes at Lobatto points."""
    n, first = sum(counts), 0
    widths, divergence, resistance = np.zeros(n), np.zeros((n, n + 1)), np.zeros((n + 1, n))
    for length, p in zip(np.diff(edges), counts):
        gauss, weights = legendre.leggauss(p)
        lobatto = np.r_[-1, legendre.Legendre.basis(p).deriv().roots(), 1]
        cardinals = np.linalg.inv(legendre.legvander(lobatto, p))
        cells, fluxes = slice(first, first + p), slice(first, first + p + 1)
        widths[cells] = length / 2 * weights
        divergence[cells, fluxes] = (weights * legendre.legval(gauss, legendre.legder(cardinals))).T
        resistance[fluxes, cells] = widths[cells] * legendre.legval(gauss, cardinals)
        first += p
    return widths, divergence, resistance


class Operator:
    """−∇·(diffusion·∇u), integrated over each cell, and what the walls' data bring in."""

    def __init__(self, grid: fc.Grid, diffusion: Any, data: dict[tuple[int, str], Any]) -> None:
        self.shape = grid.shape
        self.lines = [Line(grid, k) for k in range(grid.ndim)]
        widths = np.ix_(*[line.widths for line in self.lines])
        self.volumes = functools.reduce(np.multiply, widths)
        self.conductances, self.wall_fluxes = [], []
        for k, line in enumerate(self.lines):
            a = sampled(diffusion[k] if isinstance(diffusion, tuple) else diffusion, grid.axes)
            conductance = 1 / along(line.resistance, 1 / a, k)
            flux = np.zeros(conductance.shape, LONG)
            for side, wall in enumerate(line.walls):
                face = (slice(None),) * k + ([-side],)
                axes = [*grid.axes[:k], np.array([grid.bounds[k][side]]), *grid.axes[k + 1 :]]
                datum = (1 - 2 * side) * sampled(data.get((k, SIDES[side]), 0.0), axes).astype(LONG)
                if wall == "dirichlet":
                    flux[face] = conductance[face] * datum
                    continue
                if isinstance(wall, fc.Transfer):
                    h = wall.h
                else:
                    h, datum = a[face] * getattr(wall, "c", 0.0), a[face] * datum
                share = 1 / (1 + h / conductance[face])
                conductance[face], flux[face] = share * h, share * datum
            areas = np.take(self.volumes / widths[k], [0], k)
            self.conductances.append(areas * conductance)
            self.wall_fluxes.append(areas * flux)

    def loss(self, u: np.ndarray, walls: complex = 0.0) -> np.ndarray:
        """Return what leaves each cell, with the walls' data times `walls`."""
        total = 0
        for k, line in enumerate(self.lines):
            flux = self.conductances[k] * along(line.divergence.T, u, k)
            if walls:
                flux = flux + walls * self.wall_fluxes[k]
            total = total + along(line.divergence, flux, k)
        return total

    @functools.cached_property
    def matrix(self) -> sparse.csr_array:
        total = 0
        for k, line in enumerate(self.lines):
            parts = [sparse.eye_array(n) for n in self.shape]
            parts[k] = line.divergence
            divergence = functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), parts)
            total += divergence @ sparse.diags_array(self.conductances[k].ravel()) @ divergence.T
        return total

    def inverse(self, diagonal: np.ndarray) -> Callable[..., np.ndarray]:
        """Return the solver of `loss(u, walls) + diagonal·u = load`."""
        if len(self.shape) > 2 and diagonal.size > LARGEST_LU:
            rough = self._conjugate_gradients(diagonal)
        else:
            rough = _factored(self.matrix + sparse.diags_array(diagonal.ravel()))

        def solve(load: np.ndarray, walls: complex = 0.0) -> np.ndarray:
            u = np.zeros(self.shape, np.result_type(LONG, diagonal, load, walls))
            return _corrected(u, lambda u: rough(load - self.loss(u, walls) - diagonal * u))

        return solve

    def _conjugate_gradients(self, diagonal: np.ndarray) -> Solver:
        """Return a rough solver, preconditioned by the operator of one fiber per axis."""
        pairs = []
        for k, line in enumerate(self.lines):
            fiber = tuple(slice(None) if j == k else 0 for j in range(len(self.shape)))
            conductances = self.conductances[k][fiber] * line.widths[0] / self.volumes.flat[0]
            matrix = (line.divergence * conductances) @ line.divergence.T
            pairs.append(scipy.linalg.eigh(matrix.toarray(), np.diag(line.widths)))
        spectrum = sum(np.ix_(*[values for values, _ in pairs]))

        def precondition(r: np.ndarray) -> np.ndarray:
            for k, (_, vectors) in enumerate(pairs):
                r = along(vectors.T, r, k)
            r = r / spectrum
            for k, (_, vectors) in enumerate(pairs):
                r = along(vectors, r, k)
            return r

        matrix = _flat(lambda u: self.loss(u) + diagonal * u, self.shape)
        options = {"M": _flat(precondition, self.shape), "rtol": 1e-5, "maxiter": 1000}
        return lambda r: linalg.cg(matrix, _double(r).ravel(), **options)[0].reshape(self.shape)


def _flat(apply: Solver, shape: tuple[int, ...]) -> linalg.LinearOperator:
    size = int(np.prod(shape))
    return linalg.LinearOperator((size, size), lambda v: apply(v.reshape(shape)), dtype=float)


def _double(values: np.ndarray) -> np.ndarray:
    return values.astype(complex if np.iscomplexobj(values) else float)


def _factored(matrix: Any) -> Solver:
    options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    factors = linalg.splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", **options)
    return lambda r: factors.solve(_double(r).ravel()).reshape(r.shape)


def _corrected(u: np.ndarray, correction: Solver) -> np.ndarray:
    for _ in range(60):
        step = correction(u)
        u = u + step
        if np.linalg.norm(step) <= ACCURACY * np.linalg.norm(u):
            return _double(u)
    raise ArithmeticError("the reference did not converge")


def floating(operator: Operator, load: np.ndarray) -> np.ndarray:
    """Return a solution of a singular problem, with the excess of its sources dropped."""
    excess = (load - operator.loss(np.zeros(operator.shape, LONG), 1.0)).sum()
    load = load - operator.volumes * (excess / operator.volumes.astype(LONG).sum())
    diagonal = operator.matrix.diagonal().reshape(operator.shape)
    pin = np.zeros(operator.shape)
    pin.flat[diagonal.argmax()] = diagonal.max()
    return operator.inverse(pin)(load, 1.0)


class System:
    """Unknowns that are stacked along a first axis, with a source `source(u, t)` of them all."""

    def __init__(self, operators: Sequence[Operator], source: Callable[..., np.ndarray]) -> None:
        self.operators, self.source, self.volumes = operators, source, operators[0].volumes

    def gain(self, u: np.ndarray, t: float = 0.0, walls: float = 1.0) -> np.ndarray:
        losses = [operator.loss(v, walls) for operator, v in zip(self.operators, u)]
        return self.volumes * self.source(u, t) - losses

    def jacobian(self, u: np.ndarray, t: float = 0.0) -> sparse.csr_array:
        """Return the derivative of `gain`; that of the source is by a complex step."""
        steps = 1e-30j * np.eye(len(u)).reshape(len(u), len(u), *[1] * (u.ndim - 1))
        slopes = [self.volumes * self.source(_double(u) + s, t).imag * 1e30 for s in steps]
        blocks = [[sparse.diags_array(s[j].ravel()) for s in slopes] for j in range(len(u))]
        return sparse.block_array(blocks) - sparse.block_diag([a.matrix for a in self.operators])

    def steady(self, start: np.ndarray) -> np.ndarray:
        """Return the root that Newton's method finds."""
        return _corrected(start.astype(LONG), lambda u: _factored(self.jacobian(u))(-self.gain(u)))

    def stepped(
        self,
        start: np.ndarray,
        capacity: np.ndarray,
        walls: Callable[[float], float],
        times: Sequence[float],
        rtol: float,
    ) -> list[np.ndarray]:
        """Return the states at `times`, by Radau's method."""
        scale = 1 / (capacity * self.volumes).ravel()
        solution = scipy.integrate.solve_ivp(
            lambda t, y: scale * _double(self.gain(y.reshape(start.shape), t, walls(t))).ravel(),
            (0, times[-1]),
            start.ravel(),
            "Radau",
            t_eval=times,
            jac=lambda t, y: sparse.diags_array(scale) @ self.jacobian(y.reshape(start.shape), t),
            rtol=rtol,
            atol=1e-2 * rtol,
        )
        if not solution.success:
            raise ArithmeticError(f"the reference failed: {solution.message}")
        return [y.reshape(start.shape) for y in solution.y.T]


def inverted(transform: Callable[[complex], np.ndarray], t: float) -> np.ndarray:
    """Return a real function of the time from its Laplace transform, on Talbot's contour."""
    angles = np.pi * np.arange(1, TALBOT, 2) / TALBOT
    cot = 1 / np.tan(0.6407 * angles)
    points = TALBOT / t * (0.5017 * angles * cot - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (cot - 0.6407 * angles * (1 + cot**2)) + 0.2645j
    return 2 / t * sum(np.exp(s * t) * ds * transform(s) for s, ds in zip(points, slopes)).imag


def lowest(operator: Operator, potential: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the k lowest levels, and their states as columns."""
    floor, roots = potential.min() - 1e-3, np.sqrt(operator.volumes)
    solve = operator.inverse((potential - floor) * operator.volumes)
    inverse = _flat(lambda v: roots * solve(roots * v), operator.shape)
    start = np.random.default_rng(0).standard_normal(roots.size)
    values, vectors = linalg.eigsh(inverse, k, v0=start, tol=1e-12)
    states = [solve(roots * v.reshape(roots.shape)).ravel() for v in vectors.T[::-1]]
    return floor + 1 / values[::-1], np.transpose(states)
