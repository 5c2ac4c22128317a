"""Problems that defeat a plain iteration, by both of Newton's linear solvers."""

import dense
import numpy as np
import pytest

import fastcross as fc
from studies.surveys.solver_kinds.cases import box, conduction, heated

GRID = fc.Grid((24, 21))
CLOSED = fc.Grid((24, 21), boundary="neumann")


@pytest.fixture(params=["auto", "direct", "galerkin"])
def method(request):
    return request.param


def check(result, truth):
    assert result.converged and dense.error(result.tensor, truth) <= 1e-7


#: A source, its grid and wall values, and a start from which dense Newton steps find the root.
SOURCES = {
    "past an ignition": (lambda u, x: 12 * np.exp(u / (1 + 0.2 * u)), GRID, None, 100.0),
    "a start that is unstable": (lambda u, x: 200 * (u - u**3), GRID, 0.5, 1.0),
    "a start that is singular": (lambda u, x: 1 + x[0] - u**3, CLOSED, None, 1.0),
    "an obstacle": (lambda u, x: 10 - 1e6 * np.maximum(u - 0.3, 0), GRID, None, None),
    "a switch": (lambda u, x: x[0] - 1e4 * np.arctan(100 * (u - 1)), CLOSED, None, 1.0),
}


@pytest.mark.parametrize("name", SOURCES)
def test_sources(method, name):
    source, grid, values, start = SOURCES[name]
    result = fc.solve_semilinear(
        source, grid, boundary_values=values, method=method, vectorized=True
    )
    start = result.tensor.full() if start is None else np.full(grid.shape, start)
    check(result, dense.semilinear(source, grid, values=values, start=start))


def test_a_conductivity_that_vanishes_at_the_start(method):
    # With the mean of two values as the conductivity, u²/2 obeys Poisson's equation.
    result = fc.solve(
        lambda u, x, h: conduction(u, x, h, lambda v, y: v) + 1,
        GRID,
        method=method,
        vectorized=True,
    )
    check(result, np.sqrt(2 * dense.poisson(GRID, -np.ones(GRID.shape))))


def test_no_node_passes_a_weak_pole(method):
    def uptake(u, x):
        return -300 * u / (1e-3 + u)

    result = fc.solve_semilinear(
        uptake, GRID, start=1.0, boundary_values=1.0, method=method, vectorized=True
    )
    check(result, dense.semilinear(uptake, GRID, values=1.0, start=np.zeros(GRID.shape)))


def test_damped_steps_go_on_past_a_fold_if_the_flow_leads_nowhere():
    def source(u, x):
        return u**3

    x, y = dense.mesh(square := fc.Grid((24, 24)))
    start = 10 * np.sin(np.pi * x) * np.sin(np.pi * y)
    result = fc.solve_semilinear(source, square, start=start, vectorized=True)
    check(result, dense.semilinear(source, square, start=result.tensor.full()))


def test_a_floating_problem_must_balance(method):
    with pytest.raises(ValueError, match="mean zero"):
        fc.solve(
            heated(lambda x: 1 + 999 * box((0.4, 0.6), 0.2)(x)),
            CLOSED,
            method=method,
            vectorized=True,
        )


@pytest.mark.parametrize(
    "options", [{"max_rank": 3}, {"max_iter": 1}, {"callback": lambda r: True}]
)
def test_stopping_short(method, options):
    kernel = heated(lambda x: 1 + 999 * box((0.4, 0.6), 0.2)(x))
    with pytest.warns(fc.ConvergenceWarning, match=next(iter(options))) as caught:
        result = fc.solve(kernel, GRID, method=method, vectorized=True, **options)
    assert len(caught) == 1 and max(result.tensor.ranks) <= options.get("max_rank", 99)


@pytest.mark.parametrize("scale", [1.0, 1e-60j])  # which single precision cannot hold
def test_the_inclusion_of_the_reference(scale):
    kernel = heated(lambda x: 1 + 999 * box((0.45,) * 3, 0.2)(x))
    result = fc.solve(
        lambda u, x, h: scale * kernel(u, x, h), fc.Grid((63,) * 3), rtol=1e-6, vectorized=True
    )
    assert result.tensor.mean() == pytest.approx(0.0205393040, rel=1e-6)


def test_a_source_that_was_zero_everywhere_mentions_hints():
    spot = box((0.3, 0.6, 0.2), 1e-3)
    result = fc.solve_semilinear(lambda u, x: spot(x), fc.Grid((999,) * 3), vectorized=True)
    assert result.converged and "hints" in result.status


def test_coarse_grids_have_no_veto():
    # A node of the coarse grid lies on the line too, and there it heats 16 times as much.
    def source(u, x):
        return 4096 * (abs(x[0] - 0.5) < 1e-5) * np.exp(u)

    grid = fc.Grid((4095, 7))
    check(fc.solve_semilinear(source, grid, vectorized=True), dense.semilinear(source, grid))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": ()}, "one field per unknown"),
        ({"diffusion": (1.0, 1.0, 1.0)}, "diffusion must be one value or 2"),
        ({"boundary_values": [1.0]}, "boundary_values must be one value or 2"),
        ({"hints": [[0, 99]]}, "hints"),
        ({"start": (0.0, fc.Field(1.0, CLOSED))}, "start"),
        ({"start": (0.0,) * 3}, "3 field"),
    ],
)
def test_bad_systems(options, message):
    with pytest.raises(ValueError, match=message):
        fc.solve_semilinear(lambda u, v, x: (1 - v, u), GRID, **{"start": (0.0, 0.0)} | options)


def test_too_few_values():
    with pytest.raises(fc.KernelError, match="one value per unknown"):
        fc.solve_semilinear(lambda u, v, x: u - v, GRID, start=(0.0, 0.0))
