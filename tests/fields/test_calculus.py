import numpy as np
import pytest

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker, truth

# Each meets its boundary conditions, but is neither odd nor even about an end.
PROFILES = {
    "dirichlet": lambda x: x * (1 - x) * np.exp(x),
    "neumann": lambda x: 1 + 9 * (x * (1 - x)) ** 2 * np.exp(x),
    "periodic": lambda x: np.exp(np.sin(2 * np.pi * x)),
    "dirichlet-neumann": lambda x: x * np.exp(-x),
    "neumann-dirichlet": lambda x: (1 - x) * np.exp(x),
}


def field(profile, grid):
    return fc.Tucker(np.ones([1] * grid.ndim), [profile(x)[:, None] for x in grid.axes])


@pytest.mark.parametrize("boundary", PROFILES)
@pytest.mark.parametrize("homogeneous", [True, False])
def test_fourth_order_up_to_the_boundary(boundary, homogeneous):
    profile = PROFILES[boundary] if homogeneous or boundary == "periodic" else np.exp
    fine, errors = fc.Grid((501, 300), boundary=boundary), []
    for n in (40, 80):
        grid = fine.with_shape((n, n + 1))
        moved = fc.resample(field(profile, grid), grid, fine, homogeneous=homogeneous)
        errors.append(np.abs(truth(moved) - truth(field(profile, fine))).max())
    assert np.log2(errors[0] / errors[1]) > 3.6


@pytest.mark.parametrize("boundary", PROFILES)
def test_coarsening_and_a_long_axis(boundary):
    grid, profile = fc.Grid((40_000, 3000), boundary=boundary), PROFILES[boundary]
    coarse = grid.with_shape((5, 1))
    assert_close(fc.resample(field(profile, grid), grid, coarse), truth(field(profile, coarse)))
    finer = grid.with_shape((70_001, 2))
    assert_close(fc.resample(field(profile, grid), grid, finer), truth(field(profile, finer)))


@pytest.mark.parametrize("boundary", PROFILES)
@pytest.mark.parametrize("homogeneous", [True, False])
def test_tiny_grids(boundary, homogeneous):
    grid = fc.Grid((1, 2, 3, 4, 5), (-1, 2), boundary)
    t = random_tucker(grid.shape, [2] * 5, complex)

    def nodes(grid):
        return np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)

    assert_close(fc.interpolate(t, grid, nodes(grid), homogeneous=homogeneous), truth(t))
    other = grid.with_shape((6, 5, 4, 1, 2))
    expected = fc.interpolate(t, grid, nodes(other), homogeneous=homogeneous)
    assert_close(fc.resample(t, grid, other, homogeneous=homogeneous), expected)
    if not homogeneous or boundary in ("neumann", "periodic"):
        ones = fc.resample(field(np.ones_like, grid), grid, other, homogeneous=homogeneous)
        assert_close(ones, np.ones(other.shape))


def test_walls_and_wrapping():
    grid = fc.Grid((6, 7), boundary=["dirichlet", "periodic"])
    t = random_tucker(grid.shape, (2, 2))
    assert np.abs(fc.interpolate(t, grid, [[0, 0.3], [1, 0.3]])).max() < 1e-13
    assert_close(fc.interpolate(t, grid, (0.4, -2.7)), fc.interpolate(t, grid, (0.4, 0.3)))
    assert fc.interpolate(t, grid, np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("boundary", [name for name in PROFILES if name != "periodic"])
def test_integrals_are_second_order_whatever_the_boundary_values(boundary):
    grids = [fc.Grid((n,) * 3, boundary=boundary) for n in (200, 400)]
    errors = [fc.integrate(field(np.exp, grid), grid) - (np.e - 1) ** 3 for grid in grids]
    assert 1.8 < np.log2(errors[0] / errors[1]) < 2.2
    tiny = fc.Grid((1, 2, 3), (0, 2), boundary)
    assert fc.integrate(field(lambda x: x, tiny), tiny) == pytest.approx(8)


def test_weights_and_axes():
    grid = fc.Grid((4, 5, 8), boundary="periodic")
    t, w = (random_tucker(grid.shape, (2, 3, 2), complex, seed) for seed in range(2))
    a, (x, _, z) = truth(t), grid.axes
    assert_close(fc.integrate(t, grid, weights=w), np.mean(a * truth(w)))
    assert_close(fc.integrate(t, grid, 1, w), np.mean(a * truth(w), 1), 1e-10)
    assert_close(fc.integrate(t, grid, -1, 1j * z), np.mean(a * 1j * z, 2))
    expected = np.mean(a * np.cos(z) * x[:, None, None], (0, 2))
    assert_close(fc.integrate(t, grid, (2, 0), [np.cos, x]), expected)


@pytest.mark.parametrize("wall", ["dirichlet", fc.Robin(1.0), ("dirichlet", "neumann")], ids=str)
@pytest.mark.parametrize(
    ("nodes", "sizes"), [(lambda s: s * (1 + s) / 2, (40, 80)), ("spectral", (5, 10))]
)
def test_zero_data_on_uneven_nodes(wall, nodes, sizes):
    def profile(x):  # meets every condition with zero data
        return (x * (1 - x)) ** 2 * np.exp(x)

    fine, errors = fc.Grid((301, 200), boundary="periodic"), []
    for n in sizes:
        grid = fc.Grid((n, n + 1), boundary=[wall] * 2, nodes=nodes)
        moved = fc.resample(field(profile, grid), grid, fine)
        errors.append(np.abs(truth(moved) - truth(field(profile, fine))).max())
        assert_close(
            fc.interpolate(field(profile, grid), grid, (0.0, 0.5)), moved[0, 100], 1e-14, 1
        )
    assert np.log2(errors[0] / errors[1]) > 3.5


def test_a_field_in_place_of_a_tensor():
    grid = fc.Grid((14, 13, 12), nodes="spectral")
    u, whole = fc.Field(field(np.exp, grid), grid), (np.e - 1) ** 3
    assert_close(
        [fc.integrate(u), fc.integrate(u, grid), fc.integrate(u, axis=1).integral()],
        np.full(3, whole),
    )
    assert_close(fc.integrate(u.tensor, grid, weights=u), ((np.e**2 - 1) / 2) ** 3)
    assert_close(fc.interpolate(u, grid, [1, 1, 0]), np.e**2)
    assert_close(fc.resample(u, grid, grid.with_shape((20, 20, 20)))(1, 1, 0), np.e**2)
    with pytest.raises(ValueError, match="tensor must be on"):
        fc.integrate(u, fc.Grid(grid.shape))


def test_bad_input():
    grid = fc.Grid((4, 5))
    t = field(np.exp, grid)
    for call, message in [
        (lambda: fc.resample(t, grid, fc.Grid((8, 8), (0, 2))), "new_grid must have the bounds"),
        (lambda: fc.resample(t, grid, (8, 8)), "new_grid must be"),
        (lambda: fc.resample(t.T, grid, grid), "tensor must have shape"),
        (lambda: fc.interpolate(t, grid, [0.5, 1.5]), r"\(0.5, 1.5\), outside"),
        (lambda: fc.interpolate(t, grid, [0.5, np.nan]), "points must be finite"),
        (lambda: fc.interpolate(t, grid, [0.5]), "points must have shape"),
        (lambda: fc.integrate(t, grid, 2), "axis"),
        (lambda: fc.integrate(t, grid, weights=[None]), "hold 2 items"),
        (lambda: fc.integrate(t, grid, 0, np.ones(5)), "weights for axis 0"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
