"""A field's values, derivatives and integrals against closed forms, walls included."""

import numpy as np
import pytest

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker

RATES = np.array([1.3 + 0.9j, -0.8 + 0.5j])
EDGE_TO_EDGE = np.ix_(np.linspace(0, 1, 41), np.linspace(0, 1, 37))
WALLS = [
    "dirichlet",
    "neumann",
    "dirichlet-neumann",
    fc.Robin(3),
    ("dirichlet", "dirichlet"),
    (fc.Robin(0.1), "dirichlet"),
]
DERIVATIVES = [(), (0,), (1,), (0, 0), (0, 1), (1, 0, 1), (0, 0, 0), (1, 1, 1, 1)]


def stretching(s):
    return np.expm1(s) / np.expm1(1)


def wave(x, y):
    return np.exp(RATES[0] * x + RATES[1] * y)


def integral(rates):
    return np.prod(np.expm1(rates) / rates)


def waves(sizes, wall, nodes):
    grids = [fc.Grid((n, n + 1), boundary=[wall] * 2, nodes=nodes) for n in sizes]
    return [fc.Field(wave, grid, vectorized=True, rtol=1e-13) for grid in grids]


def pointwise_errors(u):
    pairs = [(u.diff(*axes) if axes else u, RATES[list(axes)].prod()) for axes in DERIVATIVES]
    pairs += [(u.laplacian(), (RATES**2).sum()), (u.diff(0).diff(0), RATES[0] ** 2)]
    return np.array([abs(v(*EDGE_TO_EDGE) - c * wave(*EDGE_TO_EDGE)).max() for v, c in pairs])


def integral_errors(u):
    square = integral(2 * RATES.real)
    energy = sum(g.inner(g) for g in u.gradient()) - (abs(RATES) ** 2).sum() * square
    return np.abs([u.integral() - integral(RATES), u.norm() ** 2 - square, energy])


@pytest.mark.parametrize("nodes", ["uniform", stretching])
@pytest.mark.parametrize("wall", WALLS, ids=str)
def test_second_order_up_to_the_walls(wall, nodes):
    # On Dirichlet nodes an integral's h³ term hides its order on coarse grids.
    for errors, sizes in [(pointwise_errors, (40, 80)), (integral_errors, (500, 1000))]:
        coarse, fine = map(errors, waves(sizes, wall, nodes))
        assert np.log2(coarse / fine).min() > 1.8


@pytest.mark.parametrize("wall", WALLS, ids=str)
def test_spectral_accuracy_up_to_the_walls(wall):
    (u,) = waves([14], wall, "spectral")
    value, *slopes = pointwise_errors(u)
    assert max(value, *integral_errors(u)) < 1e-12 and max(slopes) < 1e-6


@pytest.mark.parametrize(
    ("nodes", "n", "gain"),
    [
        ("uniform", 64, 3.7),
        (lambda s: s + np.sin(2 * np.pi * s) / 20, 64, 3.7),
        ("spectral", 13, 1e4),
    ],
)
def test_periodic_axes(nodes, n, gain):
    def measure(n):
        grid = fc.Grid((n, n + 1), (0, 2 * np.pi), "periodic", nodes=nodes)
        u = fc.Field(lambda x, y: np.exp(np.sin(x) + 1j * y), grid, vectorized=True, rtol=1e-13)
        x, y = np.ix_(np.linspace(-7, 7, 50), np.linspace(0, 2 * np.pi, 9))
        exact = np.exp(np.sin(x) + 1j * y)
        pairs = [
            (u, 1),
            (u.diff(0, 1), 1j * np.cos(x)),
            (u.laplacian(), -np.sin(x) * (1 + np.sin(x))),
        ]
        return np.array([np.abs(v(x, y) - scale * exact).max() for v, scale in pairs])

    assert (measure(n) / measure(2 * n)).min() > gain


def solution_errors(n, wall, nodes):
    """The errors of a Poisson solution with data on all walls: values, gradient, energy."""
    rates, grid = np.array([1.0, -0.5]), fc.Grid((n, n), boundary=[wall, "dirichlet"], nodes=nodes)

    def exact(x, y):
        return np.exp(x - y / 2)

    def flux(x, y):
        return (2 * x - 1 + getattr(wall, "c", 0)) * exact(x, y)

    u = fc.Poisson(grid).solve(
        lambda x, y: 1.25 * exact(x, y),
        boundary_values=exact,
        boundary_flux=None if wall == "dirichlet" else flux,
        rtol=1e-12,
        vectorized=True,
    )
    u, truth = u.field, exact(*EDGE_TO_EDGE)
    slopes = [(g(*EDGE_TO_EDGE) - rate * truth) for g, rate in zip(u.gradient(), rates)]
    energy = sum(g**2 for g in u.gradient()).integral() - 1.25 * integral(2 * rates)
    return np.abs([np.abs(u(*EDGE_TO_EDGE) - truth).max(), np.abs(slopes).max(), energy])


@pytest.mark.parametrize("wall", ["dirichlet", "neumann", fc.Robin(2)], ids=str)
def test_computed_solutions(wall):
    for nodes in ("uniform", stretching):
        orders = np.log2(solution_errors(200, wall, nodes) / solution_errors(400, wall, nodes))
        # Where two walls meet, the scheme's own error has a slope of h²·log h.
        assert orders.min() > 1.75, orders
    assert solution_errors(14, wall, "spectral").max() < 1e-9


MIXED = fc.Grid(
    (9, 8, 7, 6),
    [(0, 1), (-1, 1), (2, 5), (0, 1)],
    ["dirichlet", "periodic", fc.Robin(1), "neumann"],
    nodes=["uniform", "spectral", "spectral", stretching],
)
U, V = (fc.Field(random_tucker(MIXED.shape, (2, 3, 2, 2), complex, s), MIXED) for s in (0, 1))


def test_integrals_are_the_grids_quadrature():
    a, b, w = U.tensor.full(), V.tensor.full(), np.einsum("i,j,k,l", *MIXED.weights)
    assert_close(U.integral(), (w * a).sum())
    assert_close(np.mean(U), (w * a).sum() / 6)
    assert_close(U.inner(V), np.vdot(a, w * b))
    assert_close(U.inner(2), np.vdot(a, w * 2))
    assert_close((1e200 * U).norm(), 1e200 * np.vdot(a, w * a).real ** 0.5)
    rest = U.mean((2, 0))
    assert rest.grid.lines == MIXED.lines[1::2]
    assert_close(rest.tensor, np.einsum("ijkl,i,k", a, *MIXED.weights[::2]) / 3)
    assert_close(U.integral((0, 1, 3)), (w * a).sum((0, 1, 3)) / MIXED.weights[2])
    assert_close([U.real.max(), np.min(U.imag)], np.array([a.real.max(), a.imag.min()]))


def test_meshes_and_scattered_points_agree():
    assert_close(U(*np.ix_(*MIXED.axes)), U.tensor.full())
    assert_close(U(*np.meshgrid(*MIXED.axes, indexing="ij")), U.tensor.full())
    rng = np.random.default_rng(0)
    shapes = [(5, 1), (5, 3), (), (3,)]
    points = [rng.uniform(*bounds, shape) for bounds, shape in zip(MIXED.bounds, shapes)]
    assert_close(U(*points), np.vectorize(U)(*points))
    assert np.isscalar(U(1, 1, 5, 0)) and U([], 0, 2, 0).shape == (0,)


@pytest.mark.parametrize("bounds", [MIXED.bounds, [(0.5, 1), (0, 1), (2, 3), (0, 0.1)]])
@pytest.mark.parametrize("nodes", ["uniform", "spectral", stretching])
def test_on_another_grid(bounds, nodes):
    grid = fc.Grid((5, 12, 4, 7), bounds, ["neumann", "periodic"] * 2, nodes=nodes)
    assert_close(U.on(grid).tensor, U(*np.ix_(*grid.axes)))


@pytest.mark.parametrize("nodes", ["uniform", "spectral", stretching])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_a_constant_on_a_tiny_grid(boundary, nodes):
    u = fc.Field(3.0, fc.Grid((1, 2, 3, 5), (0, 2), boundary, nodes=nodes))
    assert_close([u(0, 2, 0, 2), u.mean(), u.norm() / 4], np.full(3, 3.0))
    assert max(v.norm() for v in (*u.gradient(), u.laplacian(), u.diff(3, 3, 3))) < 1e-10
