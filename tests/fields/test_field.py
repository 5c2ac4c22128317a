"""Making fields, and their arithmetic."""

import copy
import pickle

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from fastcross.fields.field import as_guess, as_tensor
from studies.surveys.dense import error
from tests.tucker.samples import assert_close, random_tucker

GRID = fc.Grid(
    (24, 25, 26),
    [(0, 1), (0, 2), (-1, 1)],
    ["dirichlet", fc.Robin(2), "neumann"],
    nodes=["uniform", lambda s: s * (1 + s) / 2, "spectral"],
)
PLANE = fc.Grid((9, 10))


def hill(x, y, z):
    return 1 + 1 / (3 + x + y + z)


A = hill(*np.ix_(*GRID.axes))
U = fc.Field(A, GRID, rtol=1e-13)


@pytest.mark.parametrize(
    "f",
    [hill, njit(hill), lambda p: hill(*p), A, A.tolist(), U.tensor, U, fc.cross(A, GRID)],
    ids=lambda f: type(f).__name__,
)
def test_all_that_stands_for_a_field(f):
    u = fc.Field(f, GRID)
    assert u.converged and u.status.startswith("converged") and u.grid is GRID
    assert error(u.tensor, A) < 1e-8
    assert error(as_tensor("f", f, GRID, args=(1.0, 2.0, 3.0, 4.0)), A) < 1e-8


@pytest.mark.parametrize("number", [0, 2, 1.5j, np.float32(2), np.array(3.0)])
def test_a_number(number):
    assert_close(fc.Field(number, GRID).tensor, np.full(GRID.shape, number))


def test_a_tensor_is_taken_as_it_is():
    t = random_tucker(GRID.shape, (2, 2, 2))
    assert fc.Field(t, GRID).tensor is t and as_guess(t, GRID) is t


def test_an_array_keeps_its_lone_spike():
    grid = fc.Grid((90,) * 3)
    array = hill(*np.ix_(*grid.axes))
    array[17, 61, 40] += 1
    assert error(fc.Field(array, grid).tensor, array) < 1e-8


@pytest.mark.parametrize(
    ("kernel", "scale"),
    [
        (lambda x, y: x + y, 1),
        (lambda p: p[0] + p[1], 1),
        (lambda *x: sum(x), 1),
        (lambda x, y, c: c * (x + y), 3),
        (lambda p, c: c * (p[0] + p[1]), 3),
        (lambda x, y, *rest: rest[0] * (x + y), 3),
    ],
)
def test_args_go_to_a_kernel_that_has_parameters_for_them(kernel, scale):
    assert_close(as_tensor("f", kernel, PLANE, args=(3.0,)), scale * np.add.outer(*PLANE.axes))


@pytest.mark.parametrize("f", [hill, A])
def test_a_shortfall_warns_and_stays_with_all_that_follows(f):
    with pytest.warns(fc.ConvergenceWarning, match="max_rank") as caught:
        u = fc.Field(f, GRID, max_rank=2)
    assert [warning.filename for warning in caught] == [__file__]
    assert u.tensor.ranks == (2, 2, 2)
    for v in (u, U + u, u.diff(0), u.integral(0), u.on(GRID), u.real, fc.Field(u, GRID)):
        assert not v.converged and v.status == u.status


def test_the_field_of_a_run_that_stopped_short():
    with pytest.warns(fc.ConvergenceWarning):
        result = fc.cross(A, GRID, max_rank=2)
    assert (result.field.converged, result.field.status) == (False, result.status)


def test_a_ufunc_that_stops_short(monkeypatch):
    monkeypatch.setitem(fc.apply.__kwdefaults__, "max_rank", 2)
    with pytest.warns(fc.ConvergenceWarning, match="in exp") as caught:
        assert not np.exp(U).converged
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "formula",
    [
        lambda u, t: sum([u, u + 1, 2 - u]),
        lambda u, t: np.float64(2) * u**2 - u / 3,
        lambda u, t: 1 / u + u / (u + 1),
        lambda u, t: abs(1j * u) + np.exp(-u),
        lambda u, t: t * u + (u - 2 * t) + t / u,
        lambda u, t: np.hypot(t, u) + A * u,
        lambda u, t: ((1 + 2j) * u).conj().imag + np.real(u),
        lambda u, t: np.modf(u / 4)[0],
    ],
)
def test_arithmetic(formula):
    result = formula(U, U.tensor)
    assert isinstance(result, fc.Field) and result.grid == GRID and result.converged
    assert error(result.tensor, formula(A, A)) < 3e-8


def test_apply_keeps_the_grid():
    assert error(fc.apply(lambda a, b: a * b, U, 2.0).field.tensor, 2 * A) < 1e-8


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda u: pickle.loads(pickle.dumps(u))])
def test_copies(clone):
    u = clone(U)
    assert u.grid == GRID and u.status == U.status and u(1, 2, 1) == U(1, 2, 1)


OTHER = fc.Field(1.0, fc.Grid(GRID.shape))


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: U + OTHER, ValueError, "different grid"),
        (lambda: np.hypot(U, OTHER), ValueError, "different grid"),
        (lambda: U.inner(OTHER), ValueError, "other must be on"),
        (lambda: fc.apply(max, U, OTHER), ValueError, r"tensors\[1\] must be on"),
        (lambda: U * U.tensor.T, ValueError, "shape"),
        (lambda: U + "one", TypeError, "operand"),
        (lambda: np.std(U), TypeError, r"\.tensor"),
        (lambda: setattr(U, "grid", PLANE), AttributeError, "immutable"),
        (lambda: fc.Field(hill, (4, 4, 4)), TypeError, "grid must be"),
        (lambda: fc.Field(hill, GRID, rtol=-1), ValueError, "rtol"),
        (lambda: fc.Field(hill, GRID, args=(1,)), fc.KernelError, "takes 3 parameters"),
        (lambda: fc.Field(U, GRID, args=(1,)), ValueError, "args need a kernel"),
        (lambda: U(0.5, 0.5), TypeError, "3 coordinates"),
        (lambda: U([0.5, 1.5], 1, 0), ValueError, r"\(1.5, 1.0, 0.0\), outside .* axis 0"),
        (lambda: U(0.5, np.nan, 0), ValueError, "coordinate 1 must be finite"),
        (lambda: U(0.5, 1j, 0), TypeError, "coordinate 1 must be real"),
        (lambda: U([0, 1], [0, 1, 2], 0), ValueError, "coordinates must broadcast"),
        (lambda: U.diff(), TypeError, "axes must"),
        (lambda: U.diff(3), ValueError, "axes must"),
        (lambda: U.integral((0, 0)), ValueError, "axis must"),
        (lambda: U.on(PLANE), ValueError, "grid must have bounds"),
        (lambda: U.on(fc.Grid((4, 4, 4), (0, 2))), ValueError, "grid must have bounds"),
        (lambda: (1j * U).max(), TypeError, "complex"),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize(
    "value",
    [
        None,
        "one",
        {},
        np.nan,
        A.T,
        A * np.inf,
        A.astype(str),
        np.ma.masked_less(A, 1.3),
        [U, U],
        U.tensor.T,
        OTHER,
        fc.cross(A, OTHER.grid),
        lambda x, y: x,
        lambda x, y, z: 1 / 0,
        lambda x, y, z: np.nan,
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_error_names_the_argument(value):
    with pytest.raises((TypeError, ValueError), match="potential"):
        as_tensor("potential", value, GRID)


@pytest.mark.parametrize("n", [15, 21, 31])
def test_the_length_of_a_gradient_that_vanishes_at_a_node(n):
    u = fc.Poisson(fc.Grid((n,) * 3)).solve(-1.0).field
    truth = np.sqrt(sum(g.tensor.full() ** 2 for g in u.gradient()))
    square = sum(g**2 for g in u.gradient()) - 1e-14
    for length in (np.sqrt(square), square**0.5):
        assert error(length.tensor, truth) < 1e-7
    with pytest.raises(fc.KernelError, match=r"sqrt\(-"):
        np.sqrt(square - 1e-3)
