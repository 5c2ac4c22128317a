"""Tucker-AA on maps that the user writes."""

import dense
import numpy as np
import pytest

import fastcross as fc

B = fc.hosvd(1 / (1 + np.indices((24, 20, 22)).sum(axis=0)), rtol=1e-10)


def entrywise(function):
    return lambda x, tol: fc.apply(function, x, B, rtol=0, atol=tol, vectorized=True).tensor


@pytest.mark.parametrize("slope", [0.5, -3.0, 2.0, 0.5j])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_linear_maps(slope, start):
    result = fc.anderson(lambda x, tol: slope * x + B, start * B)
    assert dense.error(result.tensor, B.full() / (1 - slope)) <= 3e-8


@pytest.mark.parametrize("options", [{}, {"theta": 0.9}, {"theta": 0.0}, {"window": 0}])
def test_a_map_that_is_only_as_accurate_as_asked(options):
    result = fc.anderson(entrywise(lambda x, b: np.cos(x) + b), 0 * B, **options)
    x = result.tensor.full()
    assert np.linalg.norm(np.cos(x) + B.full() - x) <= 1e-8 * np.linalg.norm(x)


def test_bratu_from_apply_and_poisson():
    grid = fc.Grid((31,) * 3)

    def H(u, tol):
        source = fc.apply(np.exp, u, rtol=0, atol=tol, vectorized=True).tensor
        return fc.Poisson(grid).solve(-source, rtol=0, atol=tol).tensor

    result = fc.anderson(H, fc.hosvd(np.zeros(grid.shape)))
    assert result.tensor[15, 15, 15] == pytest.approx(0.05847014013, abs=1e-8)


def test_a_start_that_is_the_fixed_point():
    assert fc.anderson(lambda x, tol: 0.5 * x + B, 2 * B).iterations == 1


@pytest.mark.parametrize("gap", [1.0, 1e-6, 1e-11])
def test_the_first_residual_of_a_long_tensor(gap):
    def wave(rate):
        return fc.cross(
            lambda i, j: 1 / (1j + rate * (i + j)), (20_000, 30), vectorized=True
        ).tensor

    start, image = wave(0.01), fc.rounded_sum([wave(0.01), wave(0.3)], [1, gap], rtol=1e-15)
    result = fc.anderson(lambda x, tol: image, start, rtol=1e-13)
    truth = np.linalg.norm(image.full() - start.full())
    assert result.history[0].residual == pytest.approx(truth, rel=1e-3)


def test_a_fixed_point_of_zero():
    result = fc.anderson(entrywise(lambda x, b: 0.5 * np.sin(x)), B)
    assert result.tensor.norm() == 0 and result.iterations < 30


def test_a_dependent_window():
    unit = B / B.norm()
    result = fc.anderson(lambda x, tol: np.cos(x.norm()) * unit, B, window=10, rtol=1e-12)
    assert result.tensor.norm() == pytest.approx(0.7390851332151607, abs=1e-11)


@pytest.mark.parametrize(
    "H",
    [
        lambda x, tol: x + B,
        entrywise(lambda x, b: x + b),
        entrywise(lambda x, b: np.exp(x) + 1),
        lambda x, tol: 1e100 * (1 + x.norm()) * x + B,
        lambda x, tol: np.exp(x.norm()) * B,
        lambda x, tol: np.exp(1e3 * x.norm()) * B,
    ],
)
@pytest.mark.parametrize("rtol", [1e-8, 0.1])
def test_maps_with_no_reachable_fixed_point(H, rtol):
    with pytest.warns(fc.ConvergenceWarning, match="no solution") as caught:
        result = fc.anderson(H, B, rtol=rtol)
    assert len(caught) == 1 and not result.converged and result.iterations < 60
    assert np.isfinite(result.tensor.norm())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_rank": 2}, "max_rank"),
        ({"max_iter": 2}, "max_iter"),
        ({"callback": lambda record: record.iteration == 2}, "callback"),
        ({"rtol": 1e-17}, "noise floor"),
    ],
)
def test_stopping_short(options, cause):
    with pytest.warns(fc.ConvergenceWarning, match=cause) as caught:
        result = fc.anderson(lambda x, tol: 0.5 * x + B, B, **options)
    assert len(caught) == 1 and not result.converged and result.iterations < 40


@pytest.mark.parametrize(
    "options",
    [{"window": -1}, {"theta": 1.0}, {"rtol": 0}, {"reduction": -1}, {"max_rank": 0}],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fc.anderson(lambda x, tol: x, B, **options)


@pytest.mark.parametrize("value", [None, fc.hosvd(np.eye(3))])
def test_bad_values(value):
    with pytest.raises((TypeError, ValueError), match="value of H"):
        fc.anderson(lambda x, tol: value, B)
