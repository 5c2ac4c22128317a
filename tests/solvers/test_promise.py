"""A converged solve is within 10 tolerances of the exact discrete solution, and hard ones converge.

A solve that stops short warns, which fails its test.
"""

import dense
import numpy as np
import pytest

import fastcross as fc
from studies.surveys.solver_kinds import KINDS, LARGE
from studies.surveys.solver_kinds.cases import box, heated, plate, reaction, steady
from studies.surveys.solvers import PROMISE, TOLERANCES, trial

SMALL = [name for name in KINDS if name not in LARGE]


def square(half_width):
    return box((0.3, 0.6), half_width)


def uniform(grid, value):
    return fc.Tucker(np.full((1,) * grid.ndim, value), [np.ones((n, 1)) for n in grid.shape])


def check(result, truth, rtol=1e-8):
    assert result.converged and dense.error(result.tensor, truth) <= PROMISE * rtol


def check_case(case, read, stated, rtol=1e-8, rng=0):
    """Hold the reference to the stated value, and the solver to the reference."""
    truth = case.reference()
    assert read(truth) == pytest.approx(stated, rel=2e-5)
    check(case.run(rtol=rtol, rng=rng), truth, rtol)


@pytest.mark.parametrize("name", SMALL)
def test_one_seed_of_each_small_kind(name):
    result = trial(name, SMALL.index(name) % len(TOLERANCES))
    assert result.kept_promise(), result


@pytest.mark.parametrize("name", SMALL[::6])
def test_some_small_kinds_in_low_rank(name):
    result = trial(name, SMALL.index(name) % len(TOLERANCES), "galerkin")
    assert result.kept_promise() and result.route == "galerkin", result


@pytest.mark.parametrize("method", ["galerkin", "direct"])
@pytest.mark.parametrize("seed", [5, 7])
def test_damped_steps_do_not_wander_beyond_a_singular_jacobian(seed, method):
    """The first step passes one, and there lies a second root, with a negative concentration."""
    result = trial("reactions: calcium and a fast buffer", seed, method)
    assert result.kept_promise() and result.iterations <= 15, result


def test_a_small_weak_inclusion():
    case = steady(heated(lambda x: 1 - 0.999 * square(0.02)(x)), fc.Grid((63, 63)))
    check_case(case, np.max, 0.142956, 1e-4, rng=2)


def test_a_small_region_without_decay():
    grid = fc.Grid((100, 100), boundary="neumann")
    case = reaction(lambda u, x: (1 - u) * (1 - square(0.03)(x)) + 1e-3, grid, diffusion=1e-7)
    check_case(case, lambda u: u[30, 60], 4.433657, 1e-4)


def test_a_small_sink():
    case = reaction(lambda u, x: 1 - 1000 * square(0.02)(x) * u, fc.Grid((100, 100)))
    check_case(case, lambda u: u[30, 60], 0.0325118)


def test_a_penalty_on_half_of_the_square():
    case = reaction(lambda u, x: 1 - 1e6 * (x[0] > 0.5) * u, fc.Grid((63, 63)))
    check_case(case, lambda u: u[15, 31], 0.0299527)


def test_the_biharmonic_equation():
    case = steady(lambda u, x, h: 1 - plate(u, x, h), fc.Grid((31, 31)), radius=2)
    check_case(case, lambda u: u[15, 15], 0.0040619)


def test_cooling_on_the_last_row():
    def kernel(u, x, h):
        return dense.laplacian(u, h) + 1 - (x[0] > 1 - h[0]) * 5 * u[0, 0] / h[0]

    grid = fc.Grid((256, 256), boundary="neumann")
    x, _ = dense.mesh(grid)
    truth = 0.2 + (x.max() ** 2 - x**2) / 2
    check(fc.solve(kernel, grid, rtol=1e-6, vectorized=True), truth, 1e-6)


def test_a_line_source_in_a_field():
    grid = fc.Grid((65535, 31))
    q = fc.Tucker([[65536.0]], [np.eye(65535, 1, -32767), np.ones((31, 1))])
    result = fc.solve_semilinear(
        lambda u, q, x: (1 + q) * np.exp(u), grid, fields=(q,), vectorized=True
    )
    assert result.converged and result.tensor[32767, 15] == pytest.approx(0.3129, abs=5e-5)


def test_a_cubic_inclusion_of_high_contrast():
    cube = box((0.45,) * 3, 0.2)
    case = steady(heated(lambda x: 1 + 999 * cube(x)), fc.Grid((65,) * 3), near=(1.0, 0.0))
    check(case.run(rtol=1e-6), case.reference(), 1e-6)


def test_a_step_does_not_jump_a_pole():
    grid = fc.Grid((32, 32), boundary="neumann")
    (step,) = fc.evolve(
        lambda u, x, t: -10 * u / (0.01 + u), grid, uniform(grid, 1.0), dt=0.2, steps=1
    )
    root = np.roots([1, 1.01, -0.01]).max()
    assert root == pytest.approx(0.0098058, abs=5e-8)
    check(step, np.full(grid.shape, root))


def test_a_wall_kernel_gets_the_argument_that_it_names():
    grid = fc.Grid((31, 31))
    (step,) = fc.evolve(
        lambda u, x, t, wall: 0.0,
        grid,
        uniform(grid, 3.0),
        dt=0.1,
        steps=1,
        args=(3.0,),
        boundary_values=lambda x, y, wall: wall,
    )
    check(step, np.full(grid.shape, 3.0))


def test_steps_pass_through_zero():
    grid = fc.Grid((32, 32), boundary="neumann")
    steps = list(fc.evolve(lambda u, x, t: -1.0, grid, uniform(grid, 1.0), dt=0.1, steps=15))
    assert len(steps) == 15 and all(step.converged for step in steps)
    check(steps[-1], np.full(grid.shape, -0.5))


def test_a_moving_hot_spot():
    def source(u, x, t):
        return 1000 * np.exp(-((x[0] - 0.2 - t) ** 2 + (x[1] - 0.5) ** 2) / 0.02**2) - u**4

    grid = fc.Grid((63, 63))
    truth = dense.evolve(source, grid, np.zeros(grid.shape), 0.02, 15, diffusion=0.01)
    assert truth.max() == pytest.approx(5.274916, abs=1e-6)
    *_, last = fc.evolve(
        source, grid, uniform(grid, 0.0), dt=0.02, steps=15, diffusion=0.01, vectorized=True
    )
    check(last, truth, 15e-8)


@pytest.mark.parametrize("seed", range(10))
def test_a_heater_on_eight_nodes_keeps_its_heat(seed):
    grid = fc.Grid((128,) * 3, boundary="neumann")
    heater = box(np.array([40, 77, 90]) / 128, 1 / 128)
    (step,) = fc.evolve(
        lambda u, x, t: 128**3 / 8 * heater(x),
        grid,
        uniform(grid, 1.0),
        dt=0.01,
        steps=1,
        hints=[[40, 77, 90]],
        rng=seed,
        vectorized=True,
    )
    assert step.converged and step.tensor.full().mean() == pytest.approx(1.01, abs=PROMISE * 1e-8)


def test_a_thin_barrier_in_an_insulated_box():
    result = trial("flow: sealing fault in a closed reservoir", 4)
    assert result.kept_promise(), result
