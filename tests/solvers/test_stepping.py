"""Time steps, against dense stepping and closed forms."""

import dense
import numpy as np
import pytest
from numba import njit

import fastcross as fc

GRID = fc.Grid((24, 21), boundary=["dirichlet", "neumann"])
X, Y = dense.mesh(GRID)
START = np.sin(np.pi * X) * np.cos(np.pi * Y) + X

methods = pytest.mark.parametrize("method", ["euler", "bdf2"])


def run(source, start=START, grid=GRID, **options):
    start = fc.hosvd(start) if isinstance(start, np.ndarray) else start
    return list(fc.evolve(source, grid, start, vectorized=True, **options))


def forced(u, x, t):
    return np.sin(t + x[0]) - u**3


def sines(n):
    grid = fc.Grid((n,) * 3, (0, 2 * np.pi), "neumann")
    return grid, fc.Tucker([[[1.0]]], [np.sin(x)[:, None] for x in grid.axes])


@njit
def allen_cahn_step(v, old, x, h, dt, nu):
    centre = v[0, 0, 0]
    around = v[1, 0, 0] + v[-1, 0, 0] + v[0, 1, 0] + v[0, -1, 0] + v[0, 0, 1] + v[0, 0, -1]
    rate = nu * (around - 6 * centre) / h[0] ** 2 + centre - centre**3
    return old[0, 0, 0] + dt * rate - centre


@methods
def test_boundary_data_that_change(method):
    values, flux = lambda x, y, t: x * np.cos(3 * t + y), lambda x, y, t: t * x
    steps = run(forced, dt=0.02, steps=8, method=method, boundary_values=values, boundary_flux=flux)
    truth = dense.evolve(forced, GRID, START, 0.02, 8, method, values=values, flux=flux)
    assert dense.error(steps[-1].tensor, truth) <= 1e-7
    assert [step.time for step in steps] == pytest.approx(0.02 * np.arange(1, 9))


@methods
@pytest.mark.parametrize(
    ("source", "diffusion"),
    [
        (lambda u, x, t: -1e5 * (u - np.cos(t + x[0])), 1.0),
        (lambda u, x, t: -1e3 * u**3, 1.0),
        (lambda u, x, t: 1j * u**2, 0.1j),
    ],
)
def test_stiff_and_complex_sources(method, source, diffusion):
    steps = run(source, dt=0.1, steps=4, method=method, diffusion=diffusion)
    truth = dense.evolve(source, GRID, START, 0.1, 4, method, diffusion)
    assert dense.error(steps[-1].tensor, truth) <= 1e-7


def test_a_boundary_kernel_of_a_point_and_the_time():
    steps = run(forced, dt=0.1, steps=2, boundary_values=lambda x, t: t * x[1])
    truth = dense.evolve(forced, GRID, START, 0.1, 2, values=lambda x, y, t: t * y)
    assert dense.error(steps[-1].tensor, truth) <= 1e-7


def test_errors_do_not_pile_up():
    steps = run(forced, dt=1e-3, steps=60, rtol=1e-6)
    assert dense.error(steps[-1].tensor, dense.evolve(forced, GRID, START, 1e-3, 60)) <= 1e-5


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("bdf2", 2)])
def test_order_in_time(method, order):
    # The differences are exact on x·(1 − x), so the whole error is that of the steps.
    def source(u, x, t):
        shape = x[0] * (1 - x[0])
        return 2 * np.cos(t) - np.sin(t) * shape + (np.cos(t) * shape) ** 2 - u**2

    ends = [run(source, X * (1 - X), dt=1 / m, steps=m, method=method)[-1] for m in (16, 32)]
    coarse, fine = (dense.error(end.tensor, np.cos(1) * X * (1 - X)) for end in ends)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@methods
def test_resuming(method):
    whole = run(forced, dt=0.01, steps=6, method=method)
    rest = run(forced, whole[2], dt=0.01, steps=3, method=method)
    assert rest[-1].time == pytest.approx(whole[-1].time)
    assert dense.error(rest[-1].tensor, whole[-1].tensor.full()) <= 1e-8


def test_a_failed_step_ends_the_run():
    grid = fc.Grid((8, 8), boundary="neumann")
    with pytest.warns(fc.ConvergenceWarning, match="at time 0.6") as caught:
        steps = run(lambda u, x, t: u * u, np.ones((8, 8)), grid, dt=0.1, steps=20)
    assert len(caught) == 1 and [step.converged for step in steps] == [True] * 5 + [False]
    with pytest.raises(ValueError, match="failed"):
        run(forced, steps[-1], grid, dt=0.1, steps=1)


def test_the_callback_ends_the_run():
    assert len(run(forced, dt=0.1, steps=9, callback=lambda step: step.time > 0.15)) == 2


def test_an_allen_cahn_step_as_a_stencil():
    grid, old = sines(14)
    result = fc.solve(allen_cahn_step, grid, start=old, fields=(old,), args=(0.1, 0.01))
    truth = dense.evolve(lambda u, x, t: u - u**3, grid, old.full(), 0.1, 1, diffusion=0.01)
    assert dense.error(result.tensor, truth) <= 1e-7


def test_allen_cahn_with_the_settings_of_the_paper():
    grid, v = sines(255)
    settings = {"window": 3, "theta": 0.9, "alpha": 0.2, "reduction": 5e-2}
    for _ in range(50):
        step = fc.solve(allen_cahn_step, grid, start=v, fields=(v,), args=(0.1, 0.01), **settings)
        v = step.tensor
    assert v.norm() / 255**1.5 == pytest.approx(0.928, abs=0.01)


@pytest.mark.parametrize(
    "options", [{"dt": 0}, {"steps": -1}, {"method": "rk4"}, {"diffusion": -1}]
)
def test_bad_input_is_refused_before_the_first_step(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fc.evolve(forced, GRID, fc.hosvd(START), **{"dt": 0.1, "steps": 1} | options)
