"""`evolve` with coefficients, without a source, up to an event, and from a file."""

import io
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import fastcross as fc
from studies.harness import elements, materials

from .test_materials import finite_volumes

GRID = fc.Grid((16, 16), boundary=[("dirichlet", fc.Transfer(3.0)), "neumann"])
BLOCK = fc.Field.box(GRID, (0.25, 0.25), (0.75, 0.5))
START = fc.Field(lambda x, y: 1 + x * y, GRID)


def exact(time, a, c, shift, heat):
    """The solution from `START`, by the dense exponential."""
    a, c, shift = (fc.Field(item, GRID).tensor.full() for item in (a, c, shift))
    matrix = finite_volumes(a, 1 / 16, 3.0).toarray() + np.diag(shift.ravel())
    steady = np.linalg.solve(matrix, np.full(256, heat))
    decay = scipy.linalg.expm(-time * matrix / c.reshape(-1, 1))
    return (steady + decay @ (START.tensor.full().ravel() - steady)).reshape(16, 16)


@pytest.mark.parametrize(
    "a, c, shift, heat, method, route",
    [
        (1 + 99 * BLOCK, 1 + 9 * BLOCK, 0.0, 0.0, None, "krylov"),
        (START, 2.0, 5 * BLOCK, 0.0, None, "krylov"),
        (1 + 99 * BLOCK, 1 + 9 * BLOCK, 0.0, 0.0, "bdf", "bdf"),
        (1 + 99 * BLOCK, START, 0.0, 2.0, None, "bdf"),
        (2.0, 3e6, 4.0, 2.0, None, "adams"),
        (2.0, 1e-3, -1.0, 2.0, "bdf", "bdf"),
    ],
)
def test_against_the_dense_exponential(a, c, shift, heat, method, route):
    times = np.array([1e-3, 0.02, 0.3]) * (c if isinstance(c, float) else 1)
    source = (lambda u, x, t: heat + 0 * u) if heat else None
    stated = {"diffusion": a, "capacity": c, "shift": shift, "method": method, "vectorized": True}
    for step in fc.evolve(source, GRID, START, times=times, rtol=1e-4, **stated):
        truth = exact(step.time, a, c, shift, heat)
        assert step.converged and step.route == route
        assert np.linalg.norm(step.tensor.full() - truth) < 1e-4 * np.linalg.norm(truth)


def test_a_solution_that_fades_by_decades_keeps_its_relative_accuracy():
    a, c = 1 + 9 * BLOCK, 1 + 30 * BLOCK
    for step in fc.evolve(None, GRID, START, times=[0.1, 15], diffusion=a, capacity=c, rtol=1e-3):
        truth = exact(step.time, a, c, 0.0, 0.0)
        assert np.linalg.norm(step.tensor.full() - truth) < 1e-3 * np.linalg.norm(truth)


@pytest.mark.parametrize("until", [None, lambda u, t: t - 7.9], ids=["to the end", "to an event"])
def test_plain_cooling_stays_on_the_krylov_route(until):
    a, c = 1 + 9 * BLOCK, 1 + 30 * BLOCK
    stated = {"diffusion": a, "capacity": c, "rtol": 1e-4, "until": until}
    for step in fc.evolve(None, GRID, START, times=[0.1, 8], **stated):
        truth = exact(step.time, a, c, 0.0, 0.0)
        assert np.linalg.norm(step.tensor.full() - truth) < 1e-4 * np.linalg.norm(truth)
    assert step.route == "krylov" and step.time == pytest.approx(7.9 if until else 8)
    assert np.linalg.norm(truth) < 1e-2 * np.linalg.norm(exact(0.0, a, c, 0.0, 0.0))


def test_fixed_steps_keep_the_heat_where_the_diffusion_vanishes():
    grid = fc.Grid((24, 24), boundary=fc.Transfer(0), nodes=fc.Elements([0.5]))
    half = fc.Field.box(grid, (0, 0), (0.5, 1))
    power = {(0, "low"): lambda x, y, t: 2 * y}
    *_, last = fc.evolve(
        None, grid, 0.0, dt=0.1, steps=5, diffusion=half, capacity=1 + half, boundary_flux=power
    )
    assert ((1 + half) * last.field).integral() == pytest.approx(0.5, rel=1e-7)
    assert abs(last.field(0.75, 0.5)) < 1e-8 and last.outflow((0, "low")) == pytest.approx(-1)


def test_the_chip_in_time():
    grid = elements.make_grid(materials.CHIP, (160, 160, 40))
    assert (
        materials.CHIP_IN_TIME.error(*elements.warm_up(materials.CHIP_IN_TIME, grid, 1e-3)) < 1e-3
    )


@pytest.mark.parametrize(
    "options, error",
    [
        ({"times": [0.2, 5, 9]}, 1e-5),
        ({"times": [0.2, 5, 9], "method": "bdf"}, 1e-5),
        ({"times": [0.2, 1e4], "capacity": 2 - BLOCK, "shift": 2 - BLOCK}, 1e-5),
        ({"dt": 0.02, "steps": 100, "method": "bdf2"}, 1e-3),
    ],
)
def test_until_ends_the_run_at_the_event(options, error):
    grid = fc.Grid((16, 16), boundary="neumann")
    options = {"shift": 1.0, "rtol": 1e-6, "args": (0.5,)} | options
    *earlier, last = fc.evolve(None, grid, 1.0, until=lambda u, t, at: u.mean() - at, **options)
    assert last.converged and last.time == pytest.approx(np.log(2), rel=error)
    assert last.field.mean() == pytest.approx(0.5, rel=1e-6) and earlier[0].time < last.time


def test_until_finds_the_first_of_two_crossings_within_one_exact_step():
    grid = fc.Grid((200,), (-10, 10), "periodic", nodes="spectral")

    def passing(u, t):
        return u(3.0) - np.exp(-9 / 9) / 3  # the heat kernel at t = 2, which it passes again later

    (last,) = fc.evolve(None, grid, lambda x: np.exp(-x * x), times=[500], until=passing, rtol=1e-7)
    assert last.time == pytest.approx(2, rel=1e-5)


def test_until_finds_an_early_pulse_in_a_long_run_with_coefficients():
    grid = fc.Grid((200,), (-10, 10), "neumann", nodes=fc.Elements([9.0], toward=[]))
    (last,) = fc.evolve(
        None,
        grid,
        lambda x: np.exp(-x * x),
        times=[1e7],
        diffusion=lambda x: 1.0 if x < 9 else 2.0,
        until=lambda u, t: u(3.0) - np.exp(-1) / 3,
        rtol=1e-6,
    )
    assert last.route == "krylov" and last.time == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("capacity", [2.0, 2 + 1e-9 * BLOCK], ids=["number", "field"])
def test_power_enters_once_where_a_stencil_states_the_diffusion(capacity):
    grid = fc.Grid((16, 16), boundary=[fc.Transfer(0), "neumann"])
    stated = {"dt": 0.1, "steps": 1, "diffusion": 0, "boundary_flux": {(0, "low"): 3.0}}
    (last,) = fc.evolve(
        lambda u, x, h, t: u.laplacian(), grid, 0.0, stencil=True, capacity=capacity, **stated
    )
    assert last.field.integral() == pytest.approx(0.15)
    with pytest.raises(ValueError, match="nothing can pass"):
        fc.evolve(None, grid, 0.0, capacity=capacity, **stated)


def test_until_that_never_changes_sign_or_is_no_number():
    (last,) = fc.evolve(None, GRID, START, times=[0.01], until=lambda u, t: t + 1, rtol=1e-3)
    assert last.time == 0.01 and last.converged
    with pytest.raises(TypeError, match="changes sign"):
        next(fc.evolve(None, GRID, START, times=[1], until=lambda u, t: u.max() > 1))


@pytest.mark.parametrize("system", [False, True])
def test_a_saved_step_resumes_bit_for_bit(system):
    grid = (GRID, fc.Grid((16, 16), boundary="neumann")) if system else GRID
    source = (lambda u, v, x, t: (v, -u)) if system else (lambda u, x, t: -u * u)
    options = {"dt": 0.01, "steps": 2, "method": "bdf2"}
    *_, step = fc.evolve(source, grid, (START, 1.0) if system else START, **options)
    step.save(file := io.BytesIO())
    loaded = fc.load(io.BytesIO(file.getvalue()))
    assert isinstance(loaded, fc.StepResult) and loaded.history == step.history
    assert [u.grid for u in loaded.fields] == [u.grid for u in step.fields]
    first, second = (
        list(fc.evolve(source, grid, start, **options))[-1] for start in (step, loaded)
    )
    assert second.steps == 4 and second.time == first.time
    assert all(np.array_equal(u.full(), v.full()) for u, v in zip(first.tensors, second.tensors))


def test_a_stored_file_of_version_4_opens():
    step = fc.load(Path(__file__).parents[1] / "data" / "version-4.npz")
    u, v = step.fields
    assert (step.time, step.dt, step.steps, step.converged) == (1.0, 0.5, 2, True)
    assert u.grid.boundary == ((fc.Transfer(2.0), "dirichlet"),) and v.grid.boundary == ("neumann",)
    assert v.grid.nodes == (fc.Elements([0.25], toward=[0]),) and v(0.1) == pytest.approx(1.1)
    assert np.allclose(step.previous_tensors[1].full(), v.grid.axes[0] + 0.5)
