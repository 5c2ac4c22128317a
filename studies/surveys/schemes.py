"""Each axis's scheme as matrices, written from the definitions in extended precision.

A matrix has n + 2 columns: the datum on the low wall, the n nodes, and the datum on the high wall.
"""

import functools

import numpy as np
import scipy.sparse as sparse

LONG = np.longdouble
PI = 4 * np.arctan(LONG(1))


def ends(boundary):
    """The conditions at the low and the high end of an axis."""
    if isinstance(boundary, str):
        names = boundary.split("-")
        return names[0], names[-1]
    return boundary if isinstance(boundary, tuple) else (boundary, boundary)


def schemes(grid):
    """One scheme per axis of `grid`."""
    return [
        (ThreePoint if nodes != "spectral" else Fourier if boundary == "periodic" else Chebyshev)(
            x, bounds, boundary, nodes
        )
        for x, bounds, boundary, nodes in zip(grid.axes, grid.bounds, grid.boundary, grid.nodes)
    ]


class Scheme:
    """An axis. `walls` has per end None for a given value, and else the c of `∂u/∂n + c·u = q`."""

    def __init__(self, x, bounds, boundary, nodes):
        self.x, self.n, self.bounds = x.astype(LONG), len(x), np.array(bounds, LONG)
        self.length = self.bounds[1] - self.bounds[0]
        self.periodic, self.ghost_on_wall = boundary == "periodic", boundary == "dirichlet"
        self.even = nodes == "uniform" or (nodes == "spectral" and self.periodic)
        self.walls = [
            None if end == "dirichlet" else getattr(end, "c", 0.0)
            for end in (() if self.periodic else ends(boundary))
        ]

    def row(self, column):
        """The row that picks one column."""
        return sparse.csr_array(([LONG(1)], ([0], [column])), (1, self.n + 2))

    def ghost(self, i):
        """The row of node i, which may lie beyond an end."""
        return self.row(1 + i % self.n)

    def shift(self, step):
        """The values `step` nodes further on."""
        if step and not (self.even or abs(step) == 1):
            raise ValueError("offsets need evenly spaced nodes")
        nodes = sparse.eye_array(self.n, self.n + 2, k=1, dtype=LONG, format="csr")
        reached = range(step, self.n + step)
        rows = [self.ghost(i) for i in reached[: max(-step, 0)]]
        rows.append(nodes[max(step, 0) : max(self.n + min(step, 0), 0)])
        rows += [self.ghost(i) for i in reached[max(self.n - step, 0) :]]
        return sparse.vstack(rows, format="csr")

    @property
    def masses(self):
        """The weights in which a second derivative sums to zero, if no wall takes anything."""
        return self.widths


class ThreePoint(Scheme):
    """Finite volumes with faces midway between the nodes."""

    @functools.cached_property
    def gaps(self):
        if self.even:
            return np.full(self.n + 1, self.length / (self.n + self.ghost_on_wall))
        if self.periodic:
            ghosts = self.x[[-1, 0]] + [-self.length, self.length]
        else:
            ghosts = self.bounds if self.ghost_on_wall else 2 * self.bounds - self.x[[0, -1]]
        return np.diff(np.r_[ghosts[0], self.x, ghosts[1]])

    @property
    def widths(self):
        return (self.gaps[:-1] + self.gaps[1:]) / 2

    def ghost(self, i):
        if 0 <= i < self.n or self.periodic:
            return super().ghost(i)
        side = int(i >= self.n)
        datum, c = self.row(side * (self.n + 1)), self.walls[side]
        if self.ghost_on_wall and i in (-1, self.n):
            return datum
        image = 2 * self.n - 1 + self.ghost_on_wall - i if side else -1 - self.ghost_on_wall - i
        if c is None:
            return 2 * datum - self.ghost(image)
        # (ghost − image)/distance + c·(ghost + image)/2 = datum
        distance = abs(i - image) * self.gaps[-side]
        return (datum + self.ghost(image) * (1 / distance - c / 2)) * (1 / (1 / distance + c / 2))

    def derivative(self, order):
        def scaled(weights, matrix):
            return sparse.diags_array(weights) @ matrix

        below, above = self.gaps[:-1], self.gaps[1:]
        behind = scaled(1 / below, self.shift(0) - self.shift(-1))
        ahead = scaled(1 / above, self.shift(1) - self.shift(0))
        if order == 2:
            return scaled(1 / self.widths, ahead - behind)
        return scaled(1 / (below + above), scaled(below, ahead) + scaled(above, behind))

    def flux(self, side):
        """The weights of the nodes in a wall's q, with the ghost from the nearest parabola."""
        inwards, weights = slice(None, None, -1 if side else 1), np.zeros(self.n, LONG)
        places, gap, c = np.cumsum(self.gaps[inwards][:-1][:3]), self.gaps[-side], self.walls[side]
        weights[: len(places)] = _cardinals(places, 0) * (1 / gap + c / 2)
        weights[0] -= 1 / gap - c / 2
        return weights[inwards]


class Fourier(Scheme):
    """The trigonometric polynomial through the nodes."""

    @property
    def widths(self):
        return np.full(self.n, self.length / self.n)

    def derivative(self, order):
        j = np.arange(self.n)
        waves = np.where(2 * j > self.n, j - self.n, j)
        symbol = (1j * (2 * PI / self.length * waves)) ** order
        # The real part drops the first derivative of the shortest wave.
        column = (np.exp(1j * (2 * PI / self.n * np.outer(j, waves))) @ symbol).real / self.n
        return sparse.csr_array(np.pad(column[j[:, None] - j], [(0, 0), (1, 1)]))


class Chebyshev(Scheme):
    """The polynomial through n + 2 extrema, whose outer two values follow from the conditions."""

    @functools.cached_property
    def angles(self):
        return PI * np.arange(self.n + 2) / (self.n + 1)

    @functools.cached_property
    def points(self):
        return self.bounds[0] + self.length * np.sin(self.angles / 2) ** 2

    @functools.cached_property
    def first(self):
        signs = (-1.0) ** np.arange(self.n + 2) * np.r_[2, np.ones(self.n), 2]
        matrix = signs[:, None] / signs / (self.points[:, None] - self.points + np.eye(self.n + 2))
        return matrix - np.diag(matrix.sum(axis=1))

    @property
    def widths(self):
        """The weights that integrate the polynomial through the nodes."""
        degrees = np.arange(self.n)
        moments = np.divide(1, 1 - degrees**2, out=np.zeros(self.n), where=degrees % 2 == 0)
        values = np.cos(np.outer(degrees, self.angles[1:-1])).astype(float)
        return self.length * np.linalg.solve(values, moments)

    @property
    def masses(self):
        left = np.linalg.svd(self.derivative(2)[:, 1:-1].toarray().astype(float))[0][:, -1]
        return left / left.sum()

    def condition(self, side):
        """The weights of all points in a wall's datum."""
        value, c = np.eye(self.n + 2, dtype=LONG)[-side], self.walls[side]
        return value if c is None else (2 * side - 1) * self.first[-side] + c * value

    def derivative(self, order):
        conditions = np.array([self.condition(0), self.condition(1)])
        (a, b), (c, d) = conditions[:, [0, -1]]
        right = -conditions
        right[:, [0, -1]] = np.eye(2)
        values = np.eye(self.n + 2, dtype=LONG)
        values[[0, -1]] = np.array([[d, -b], [-c, a]]) @ right / (a * d - b * c)
        return sparse.csr_array((np.linalg.matrix_power(self.first, order) @ values)[1:-1])

    def flux(self, side):
        """The weights of the nodes in a wall's q, by the polynomial through the nodes alone."""
        low, high = (_cardinals(self.points[1:-1], end) for end in self.bounds)
        return self.condition(side) @ np.vstack([low, np.eye(self.n), high])


def _cardinals(places, point):
    """The weight of each place in the value of the interpolating polynomial at `point`."""
    others = [np.delete(places, j) for j in range(len(places))]
    return np.array([np.prod((point - rest) / (own - rest)) for own, rest in zip(places, others)])
