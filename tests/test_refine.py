"""`refine` finds a model's limit within three tolerances, or says that it has not."""

import numpy as np
import pytest

import fastcross as fc
from studies.surveys import refine as survey
from studies.surveys.refine_kinds.cases import torsion

GRID = fc.Grid((15, 15))
SLOW = ("hydrogen", "stencil", "square well", "levels")


def power(order, limit=1.0):
    return lambda grid: limit * (1 + grid.spacing[0] ** order + grid.spacing[0] ** (order + 1.5))


def short(model, grid, match, **options):
    with pytest.warns(fc.ConvergenceWarning, match=match) as caught:
        result = fc.refine(model, grid, **options)
    assert len(caught) == 1 and not result.converged and result.status == str(caught[0].message)
    return result


@pytest.mark.parametrize("name", [k for k in survey.KINDS if not any(part in k for part in SLOW)])
def test_one_seed_of_each_quick_kind(name):
    result = survey.trial(name, 0)
    assert result.kept_promise() and (result.converged or not name.startswith("smooth")), result


def test_extrapolation_is_far_better_than_the_finest_grid():
    result = fc.refine(
        lambda g: fc.Poisson(g).solve(-1.0, rtol=1e-11).field(0.5, 0.5), GRID, rtol=1e-7
    )
    truth = torsion(0.5, 0.5)
    assert result.order == 2 and abs(result.value / truth - 1) <= result.error <= 1e-7
    assert abs(result.history[-1].value / truth - 1) > 1e-6
    assert result.history[0].shape == GRID.shape and result.history[-1].shape == result.grid.shape
    assert len(result.history) == result.iterations and "order 2" in repr(result)


@pytest.mark.parametrize("limit", [1.0, 2j, 1e200, -1e-200, np.array([[1.0, 0.0], [-3.0, 2.0]])])
@pytest.mark.parametrize("order", [0.4, 1.0, 4 / 3, 2.0])
def test_the_order_is_found_at_any_scale(order, limit):
    result = fc.refine(power(order, limit), GRID, rtol=1e-5, max_iter=12)
    assert result.order == pytest.approx(order, abs=0.01)
    assert np.abs(result.value - limit).max() <= 1e-5 * np.abs(limit).max()


def test_a_field_is_extrapolated_between_the_nodes_too():
    def exact(x, y):
        return np.sin(np.pi * x) * np.sin(2 * np.pi * y)

    def model(grid):
        return fc.Poisson(grid).solve(-5 * np.pi**2 * fc.Field(exact, grid)).field

    result = fc.refine(model, GRID, rtol=1e-5)
    assert result.order == 2 and result.value.grid == result.grid
    assert survey.true_error(result.value, exact) <= 1e-5


def test_a_jump_beside_a_node_of_every_nested_grid_is_noticed():
    def model(grid):
        return np.mean(grid.axes[0] < 0.2515)

    for n in (8, 12, 16, 20):
        result = fc.refine(model, fc.Grid((n, n), boundary="neumann"), rtol=1e-3, max_iter=14)
        assert result.value == pytest.approx(0.2515, rel=3e-3)


def test_random_jumps_under_a_smooth_error_are_not_taken_for_convergence():
    rng, errors = np.random.default_rng(0), []
    for _ in range(100):
        a, bend, n = rng.uniform(0.1, 0.9), rng.normal(0, 10), int(rng.integers(8, 40))

        def model(grid, a=a, bend=bend):
            return np.mean(grid.axes[0] < a) + bend * grid.spacing[0] ** 2

        result = fc.refine(model, fc.Grid((n, n), boundary="neumann"), atol=1e-3, max_iter=12)
        errors.append(abs(result.value - a))
    assert max(errors) <= 3e-3


def test_erratic_values_point_to_breaks():
    short(lambda grid: np.mean(grid.axes[0] < 0.37), GRID, "erratically.*breaks", rtol=1e-7)


def test_values_that_grow_without_bound_do_not_converge():
    short(lambda grid: 100 + np.log(grid.shape[0]), GRID, "max_iter", rtol=1e-2)


def halved(x, tolerance):
    return 0.5 * x + 1


@pytest.mark.parametrize(
    "run",
    [
        lambda g: fc.Field(lambda x, y: 1 / (0.1 + x + y), g, rtol=1e-2, vectorized=True),
        lambda g: fc.Field(1 / (0.1 + np.add.outer(*g.axes)), g, rtol=1e-2),
        lambda g: fc.Poisson(g).solve(-1.0, rtol=1e-2).field,
        lambda g: fc.solve_semilinear(lambda u, x: 1 + u, g, rtol=1e-2, vectorized=True).field,
        lambda g: fc.Field(fc.anderson(halved, fc.Field(0.0, g).tensor, rtol=1e-2).tensor, g),
    ],
)
def test_a_loose_model_is_named_though_its_values_settle(run):
    result = short(lambda grid: run(grid).mean(), GRID, "own tolerance is too loose", rtol=1e-6)
    assert result.error > 1e-4


def test_eigenvalues_are_allowed_the_square_of_their_tolerance():
    result = fc.refine(lambda grid: fc.eigenstates(0.0, grid, rtol=1e-4).value, GRID, rtol=1e-6)
    assert result.value == pytest.approx(2 * np.pi**2, rel=1e-6)


def test_eigenstates_are_not():
    def model(grid):
        return fc.eigenstates(lambda x, y: 99 * x * y, grid, rtol=1e-2).field(0.3, 0.3) ** 2

    short(model, GRID, "own tolerance is too loose", rtol=1e-4)


def test_a_run_that_stops_short_in_the_model_ends_the_study_at_the_grid_before():
    def model(grid):
        cap = 1 if grid.shape[0] > 40 else 99
        return fc.Poisson(grid).solve(-1.0, max_rank=cap).field.mean()

    result = short(model, GRID, r"max_rank.*in the model on a grid of shape \(55, 55\)")
    assert result.grid.shape == result.history[1].shape and result.value == result.history[1].value


def test_an_axis_at_its_limit_ends_the_study():
    result = short(power(1), fc.Grid((200, 200), nodes="spectral"), "too large.*512", rtol=1e-9)
    assert result.iterations == 3


def test_a_limit_of_zero_needs_atol():
    for model in (lambda grid: 0.0, lambda grid: (-1) ** (grid.shape[0] // 2) * 1e-17):
        short(model, GRID, "pass atol")
        assert abs(fc.refine(model, GRID, atol=1e-12).value) <= 1e-12


def test_the_callback_and_max_iter_stop_the_study():
    assert short(power(2), GRID, "callback", callback=lambda r: r.iteration == 2).iterations == 2
    result = short(power(2), GRID, "max_iter", max_iter=1)
    assert result.grid == GRID and result.error == np.inf


def test_an_array_that_the_model_reuses_is_copied():
    buffer = np.zeros(2)

    def model(grid):
        buffer[:] = power(2)(grid)
        return buffer

    assert fc.refine(model, GRID, rtol=1e-6).value == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("nodes", ["uniform", "spectral", lambda s: s * s])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_refined_grids_grow_and_keep_their_kind_and_parity(boundary, nodes):
    grid = fc.Grid((2, 9), (-1, 2), boundary, nodes=nodes)
    shapes = np.array([grid.refined(times).shape for times in range(7)])
    assert (np.diff(shapes, axis=0) > 0).all() and (shapes % 2 == (0, 1)).all()
    assert grid.refined().with_shape(grid.shape) == grid


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (3.0, {}, TypeError, "model must be callable"),
        (power(2), {"grid": (8, 8)}, TypeError, "grid must be"),
        (power(2), {"rtol": -1}, ValueError, "rtol"),
        (power(2), {"rtol": 0}, ValueError, "rtol or atol"),
        (power(2), {"max_iter": 0}, ValueError, "max_iter"),
        (lambda grid: None, {}, TypeError, "value of the model"),
        (lambda grid: [], {}, ValueError, "empty"),
        (lambda grid: np.nan, {}, ValueError, r"\(15, 15\) must be finite"),
        (lambda grid: grid.axes[0], {}, ValueError, "return a Field"),
        (lambda grid: fc.Field(1.0, grid).tensor, {}, TypeError, "Tucker"),
        (lambda grid: fc.Poisson(grid).solve(1.0), {}, TypeError, "result's .field"),
    ],
)
def test_bad_input(model, options, error, message):
    with pytest.raises(error, match=message):
        fc.refine(model, **{"grid": GRID} | options)


def test_a_jump_beside_the_edge_of_a_layer_is_noticed():
    result = survey.trial("elements: a jump that misses its break", 4)
    assert result.kept_promise(), result
