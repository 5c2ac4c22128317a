"""`method` chooses how a steady problem is solved, and `route` says how it was."""

import dense
import numpy as np
import pickled
import pytest

import fastcross as fc
from studies.surveys.solver_kinds.cases import box, heated

SMALL, LARGE = fc.Grid((24, 21)), fc.Grid((30, 30, 30))
METHODS = ["anderson", "galerkin", "direct"]


def bratu(u, x):
    return np.exp(u)


def inclusion(ndim):
    return heated(lambda x: 1 + 999 * box((0.45,) * ndim, 0.2)(x))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_solves_a_mild_problem(method):
    truth, options = dense.semilinear(bratu, SMALL), {"method": method, "vectorized": True}
    for result in (
        fc.solve_semilinear(bratu, SMALL, **options),
        fc.solve(lambda u, x, h: u.laplacian() + np.exp(u.value), SMALL, **options),
    ):
        assert result.route == method and dense.error(result.tensor, truth) <= 1e-8


def test_newton_finishes_a_result_of_tucker_aa_that_has_no_bound():
    kernel = heated(lambda x: 1 + 30 * x[0] * x[1])
    result = fc.solve(kernel, SMALL, method="anderson", rtol=1e-6, vectorized=True)
    assert result.route == "direct"
    assert dense.error(result.tensor, dense.newton(kernel, SMALL)) <= 1e-6


def test_the_automatic_choice():
    assert fc.solve_semilinear(bratu, LARGE, vectorized=True).route == "anderson"
    assert fc.solve(inclusion(2), SMALL, vectorized=True).route == "direct"
    assert fc.solve(inclusion(3), LARGE, rtol=1e-4, vectorized=True).route == "galerkin"


@pytest.mark.filterwarnings("ignore::fastcross.ConvergenceWarning")
@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_tucker_aa_is_right_or_says_not_where_it_does_not_suit(rtol):
    result = fc.solve(inclusion(2), SMALL, method="anderson", rtol=rtol, vectorized=True)
    if result.converged:
        assert dense.error(result.tensor, dense.newton(inclusion(2), SMALL)) <= rtol
    else:
        assert result.route == "anderson"


@pytest.mark.parametrize(
    "options",
    [
        {"method": "newton"},
        {"method": None},
        {"method": "direct", "alpha": 0.5},
        {"method": "galerkin", "reduction": 1e-3},
    ],
)
def test_bad_methods(options):
    with pytest.raises(ValueError, match="method"):
        fc.solve(inclusion(2), SMALL, **options)


def test_a_factorization_that_cannot_fit_is_refused():
    with pytest.raises(fc.TooLargeError, match="direct"):
        fc.solve_semilinear(bratu, fc.Grid((4095,) * 3), method="direct", vectorized=True)


def test_every_result_names_its_route():
    routes = {name: r.route for name, r in pickled.things().items() if hasattr(r, "history")}
    assert all(routes.values()) and "unknown" not in routes.values(), routes


def by_offsets(u, x, h):
    return dense.laplacian(u, h) + 1


@pytest.mark.parametrize("tolerance", [{"atol": 1e-9}, {"reduction": 1e-12}])
def test_a_tolerance_that_is_not_relative_chooses_the_precision_too(tolerance):
    grid = fc.Grid((64, 64))
    result = fc.solve(by_offsets, grid, rtol=0, vectorized=True, **tolerance)
    truth = fc.Poisson(grid).solve(-1.0, rtol=1e-12).tensor
    assert result.converged and (result.tensor - truth).norm() <= 1e-8


@pytest.mark.parametrize("method", ["auto", "anderson"])
def test_the_offsets_of_a_field_get_extended_precision(method):
    grid = fc.Grid((4095, 4095))
    wave = fc.Field(lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), grid, vectorized=True)

    def kernel(u, f, x, h):
        return u.laplacian() - dense.laplacian(f, h)

    result = fc.solve(kernel, grid, fields=[wave], rtol=1e-11, method=method, vectorized=True)
    assert result.converged and result.field(0.5, 0.5) == pytest.approx(1, abs=1e-5)
