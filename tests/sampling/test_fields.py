"""`apply` and `stencil` against NumPy on dense arrays."""

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from studies.surveys.dense import error

MODES = ["compiled", "plain", "vectorized"]


def prepared(function, how):
    return (njit(function) if how == "compiled" else function), {"vectorized": how == "vectorized"}


def smooth(grid, imaginary=0.0):
    axes = np.ix_(*grid.axes)
    return 1 / (1 + sum((k + 1) * x for k, x in enumerate(axes))) + imaginary * np.cos(3 * axes[0])


def assert_close(result, truth):
    assert result.converged
    assert error(result.tensor, truth) <= 1e-8


def shifted(array, grid, offset):
    """The dense field at an offset, with NumPy's own padding for each boundary."""
    for axis, (name, step) in enumerate(zip(grid.boundary, offset)):
        u = np.moveaxis(array, axis, 0)
        if name == "periodic":
            u = np.roll(u, -step, 0)
        else:
            low, high = name.split("-") if "-" in name else (name, name)
            wall = [0 * u[:1]] if name == "dirichlet" else []
            before = np.concatenate([(-u if low == "dirichlet" else u)[::-1], *wall])
            after = np.concatenate([*wall, (-u if high == "dirichlet" else u)[::-1]])
            u = np.concatenate([before, u, after])[len(before) + step :][: len(u)]
        array = np.moveaxis(u, 0, axis)
    return array


@pytest.mark.parametrize("how", MODES)
def test_apply_to_real_and_complex_tensors(how):
    grid = fc.Grid((30, 35, 25))
    a, b = smooth(grid), smooth(grid, 1j)
    kernel, options = prepared(lambda a, b, c: np.exp(c * a) * b, how)
    assert_close(
        fc.apply(kernel, fc.hosvd(a), fc.hosvd(b), args=(2.0,), **options), np.exp(2 * a) * b
    )


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_apply_finds_a_needle_in_a_long_field(scale):
    n = 2**17
    spike = np.eye(1, n, 77_777)[0]
    factor = np.stack([np.linspace(1, 2, n), spike], axis=1)
    field = fc.Tucker(scale * np.eye(2)[:, :, None] * np.diag([1, 1e5]), [factor] * 3)
    result = fc.apply(njit(lambda a, scale: a * (a / scale)), field, args=(scale,))
    points = np.array([[77_777] * 3, [77_777, 77_777, 5], [1, 2, 3]])
    np.testing.assert_allclose(
        result.tensor.at(points) / scale, (field.at(points) / scale) ** 2, rtol=1e-5
    )


def mixed(u, v, x, h, c):
    return u[2, -1, 0] * v[0, 0, 1] + c * u[-2, 1, -2] / h[1] + x[2] * u[0, 0, 0]


@pytest.mark.parametrize("how", MODES)
@pytest.mark.parametrize(
    "boundary",
    [["dirichlet", "neumann", "periodic"], ["dirichlet-neumann", "neumann-dirichlet", "dirichlet"]],
)
def test_stencil_with_mixed_offsets_at_every_boundary(boundary, how):
    grid = fc.Grid((26, 27, 28), [(0, 1), (0, 2), (1, 4)], boundary)
    u, v = smooth(grid), smooth(grid, 1j)
    truth = (
        shifted(u, grid, (2, -1, 0)) * shifted(v, grid, (0, 0, 1))
        + 0.1 * shifted(u, grid, (-2, 1, -2)) / grid.spacing[1]
        + grid.axes[2] * u
    )
    kernel, options = prepared(mixed, how)
    fields = fc.hosvd(u), fc.hosvd(v)
    with pytest.warns(UserWarning, match="taken to be zero"):
        result = fc.stencil(kernel, grid, *fields, args=(0.1,), radius=2, **options)
    assert_close(result, truth)


@njit
def upwind(u, x, h):
    step = 1 if x[0] > 0.97 else -1
    return u[step, 0] / u[0, 0] + 1 / (1 + u[0, step] - u[0, 0])


@pytest.mark.parametrize("shape", [(150, 140), (5000, 700)])
def test_offsets_that_depend_on_the_place(shape):
    grid = fc.Grid(shape, boundary="neumann")
    u = smooth(grid)
    ahead, behind = (
        shifted(u, grid, (s, 0)) / u + 1 / (1 + shifted(u, grid, (0, s)) - u) for s in (1, -1)
    )
    truth = np.where(grid.axes[0][:, None] > 0.97, ahead, behind)
    assert_close(fc.stencil(upwind, grid, fc.cross(u, shape, rtol=1e-13).tensor), truth)


def test_a_difference_in_a_denominator_is_not_a_false_fault():
    grid = fc.Grid((40, 40))
    u = smooth(grid)
    kernel = njit(lambda u, x, h: 1 / (u[1, 0] - u[0, 0]))
    result = fc.stencil(kernel, grid, fc.hosvd(u), boundary_values=0.0)
    assert_close(result, 1 / (shifted(u, grid, (1, 0)) - u))


def test_a_shifted_needle_in_a_long_field():
    n = 2**16
    factor = np.stack([np.ones(n), np.eye(1, n, 12_345)[0]], axis=1)
    field = fc.Tucker(np.eye(2)[:, :, None] * np.diag([1, 1e3]), [factor] * 3)
    kernel = njit(lambda u, x, h: u[1, -1, 1])
    result = fc.stencil(kernel, fc.Grid((n,) * 3, boundary="periodic"), field)
    moved = fc.Tucker(field.core, [np.roll(factor, step, 0) for step in (-1, 1, -1)])
    assert (result.tensor - moved).norm() <= 1e-8 * moved.norm()


def test_a_radius_wider_than_the_grid():
    grid = fc.Grid((2, 3), boundary="periodic")
    u = np.arange(6.0).reshape(2, 3)
    result = fc.stencil(lambda u, x, h: u[3, -4], grid, fc.hosvd(u), radius=4)
    assert_close(result, np.roll(u, (-3, 4), (0, 1)))


GRID = fc.Grid((30, 30, 30))
FIELD = fc.hosvd(smooth(GRID))


@pytest.mark.parametrize("how", MODES)
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda u, x, h: u[0, 2, 0], r"\(0, 2, 0\).*radius=1"),
        (lambda u, x, h: u[0, 1], "3 integer offsets"),
        (lambda u, x, h: u[0.5, 0, 0], "3 integer offsets"),
        (lambda u: 1.0, "takes 1 parameters"),
    ],
)
def test_faults_in_a_stencil(function, cause, how):
    kernel, options = prepared(function, how)
    with pytest.raises(fc.KernelError, match=cause):
        fc.stencil(kernel, GRID, FIELD, **options)


def test_a_fault_at_the_wall_names_its_index():
    with pytest.raises(fc.KernelError, match="ZeroDivisionError") as caught:
        fc.stencil(njit(lambda u, x, h: 1 / u[1, 0, 0]), GRID, FIELD)
    assert caught.value.index[0] == 29


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: fc.apply(np.exp), "at least one"),
        (lambda: fc.apply(np.add, FIELD, FIELD.subtensor[:5]), r"tensors\[1\].*\(5, 30, 30\)"),
        (lambda: fc.apply(np.exp, np.ones((3, 3))), r"tensors\[0\].*ndarray"),
        (lambda: fc.stencil(mixed, (30, 30, 30), FIELD), "grid"),
        (lambda: fc.stencil(mixed, GRID, FIELD.subtensor[:5]), r"fields\[0\].*\(5, 30, 30\)"),
        (lambda: fc.stencil(mixed, GRID, FIELD, radius=-1), "radius.*-1"),
    ],
)
def test_bad_input(call, match):
    with pytest.raises((TypeError, ValueError), match=match):
        call()
