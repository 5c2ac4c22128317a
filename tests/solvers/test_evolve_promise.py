"""Problems on which `evolve` could look converged and be wrong, against closed forms."""

import math
import warnings

import dense
import numpy as np
import pytest
from numba import njit
from scipy.optimize import brentq

import fastcross as fc
from studies.surveys import evolve as survey

SMALL, SQUARE = fc.Grid((6, 6), boundary="neumann"), fc.Grid((16, 16), boundary="neumann")


def last(*problem, **options):
    *_, result = fc.evolve(*problem, **options)
    return result


def decay(u, x, t):
    return -u


def odd(x, y):
    return (x - 0.5) / (1 + 3 * (x - 0.5) ** 2 + 2 * y * y)


def test_a_drain_that_opens_only_for_a_while_and_above_a_level():
    def source(u, x, t):
        return 0.05 - (t > 60) * (t < 80) * max(u - 2, 0)

    result = last(source, SMALL, 0.0, times=[100], rtol=1e-6)
    assert result.converged and result.field.mean() == pytest.approx(3.05, rel=1e-5)


@pytest.mark.parametrize("heat, width, end", [(80, 1.0, 200), (5, 0.3, 200), (80, 1.0, 2e4)])
def test_latent_heat(heat, width, end):
    def source(u, x, t):
        return 1 / (1 + heat * np.exp(-((u / width) ** 2)) / (width * math.sqrt(math.pi)))

    result = last(source, SMALL, -20.0, times=[end], rtol=1e-5, vectorized=True)
    assert result.converged and result.field.mean() == pytest.approx(end - 20 - heat, rel=1e-4)


def test_implicit_steps_do_not_jump_over_a_threshold():
    def source(u, x, t):
        return 1 / (1 + 2 * np.exp(-u * u) / math.sqrt(math.pi))

    options = {"times": [100], "rtol": 1e-3, "method": "bdf2", "vectorized": True}
    result = last(source, fc.Grid((2, 2), boundary="neumann"), -20.0, **options)
    truth = brentq(lambda u: u + math.erf(u) + 21 - 100, 0, 100)
    assert result.converged and result.field.mean() == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("seed, forcing", [(1e-9, 0.0), (0.0, 2e-8)])
def test_a_part_that_truncation_would_drop_grows(seed, forcing):
    source = njit(lambda u, x, t, forcing: 20 * u + forcing)
    options = {"times": [1], "diffusion": 2, "rtol": 1e-4, "args": (forcing,)}
    result = last(source, SQUARE, lambda x, y: odd(x, y) + seed, **options)
    truth = seed * math.exp(20) + forcing * math.expm1(20) / 20
    assert result.converged and result.field.mean() == pytest.approx(truth, rel=1e-3)


def test_a_part_that_truncation_would_drop_outlives_the_rest():
    def start(x, y):
        return odd(x, y) + 1e-9

    result = last(lambda u, x, t: 0.0, SQUARE, start, times=[1.5], diffusion=2, rtol=1e-4)
    assert result.converged and result.field.mean() == pytest.approx(1e-9, rel=1e-3, abs=0)


def test_a_short_wave_that_truncation_would_drop_grows():
    """Only waves near k = 5 are unstable, and the start's long one decays."""
    ring = fc.Grid((16, 16), (0, 2 * np.pi), "periodic", nodes="spectral")
    x, y = dense.mesh(ring)
    start = np.cos(x) + 1e-9 * np.cos(3 * x) * np.cos(4 * y)
    jacobian, diffusion = np.array([[45.0, -60.0], [60.0, -65.0]]), np.array([0.4, 8.0])

    def source(u, v, x, t):
        return 45 * u - 60 * v, 60 * u - 65 * v

    options = {"times": [0.5], "diffusion": tuple(diffusion), "rtol": 1e-4, "vectorized": True}
    result, truth = last(source, ring, (start, 0.0), **options), 0.0
    for square, part in [(1, np.cos(x)), (25, start - np.cos(x))]:
        rates, vectors = np.linalg.eig(jacobian - square * np.diag(diffusion))
        truth += (vectors * np.exp(rates / 2) @ np.linalg.inv(vectors))[0, 0].real * part
    assert result.converged and dense.error(result.tensor, truth) <= 1e-3


@pytest.mark.parametrize(
    "source, time, truth",
    [(lambda u, x, t: 1e12 / u, 1.7e9, math.sqrt(1 + 2e12)), (decay, 1e15, math.exp(-1))],
)
def test_a_late_start_costs_no_accuracy(source, time, truth):
    result = last(source, SMALL, 1.0, time=time, times=[time + 1], rtol=1e-5, vectorized=True)
    assert result.converged and result.time == time + 1
    assert result.field.mean() == pytest.approx(truth, rel=1e-4)


def test_the_last_good_state_of_an_endless_run_is_good():
    with pytest.warns(UserWarning) as caught:
        result = last(decay, SMALL, 1.0, times=[1e100], rtol=1e-4)
    assert caught[-1].category is fc.ConvergenceWarning
    assert result.field.mean() == pytest.approx(math.exp(-result.time), abs=1e-4)


@pytest.mark.parametrize("mode", [{"times": [0.5, 1]}, {"dt": 0.5, "steps": 2}])
@pytest.mark.parametrize("rtol", [1e-15, 1e-17])
def test_a_tolerance_below_rounding_is_not_reported_as_met(mode, rtol):
    with pytest.warns(fc.ConvergenceWarning, match="can be reached") as caught:
        results = list(fc.evolve(decay, SMALL, 1.0, rtol=rtol, **mode))
    assert len(caught) == 1 and not any(result.converged for result in results)


def test_the_tolerance_that_it_names_is_met():
    result = last(decay, SMALL, 1.0, times=[1], rtol=1e-13)
    assert result.converged and result.field.mean() == pytest.approx(math.exp(-1), rel=1e-12, abs=0)


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8])
def test_a_rotation_takes_steps_of_high_order(rtol):
    plane = fc.Grid((64, 64), (-4.5, 4.5), "periodic", nodes="spectral")
    x, y = dense.mesh(plane)

    def gaussian(angle):
        return np.exp(-2 * ((x - math.cos(angle)) ** 2 + (y - math.sin(angle)) ** 2))

    def source(u, x, h, t):
        return x[1] * u.d(0) - x[0] * u.d(1)

    options = {"diffusion": 0, "stencil": True, "vectorized": True}
    result = last(source, plane, gaussian(0), times=[1], rtol=rtol, **options)
    assert result.converged and result.steps < 150
    assert dense.error(result.tensor, gaussian(1)) <= 10 * rtol


@pytest.mark.parametrize("mode", [{"times": [1]}, {"dt": 0.1, "steps": 3}])
def test_an_unknown_that_is_only_rounding_needs_atol(mode):
    problem = lambda u, v, x, t: (-u, u * 3 / 3 - u), SMALL, (lambda x, y: 1 + x * y, 0.0)
    with pytest.warns(UserWarning):
        result = last(*problem, rtol=1e-5, vectorized=True, **mode)
    assert not result.converged and "unknown 1 is zero but for rounding, pass atol" in result.status
    assert last(*problem, rtol=1e-5, atol=1e-10, vectorized=True, **mode).converged


def test_a_negative_tail_is_named_as_the_cause_of_a_blow_up():
    grid = fc.Grid((32, 32), (-1, 1), "neumann")
    problem = lambda u, x, t: 30 * u * (1 - u), grid, lambda x, y: np.exp(-50 * (x * x + y * y))
    with pytest.warns(fc.ConvergenceWarning, match="negative tail"):
        last(*problem, times=[1], diffusion=1e-3, rtol=1e-4, vectorized=True)
    with pytest.warns(fc.ConvergenceWarning, match="blows up") as caught:
        last(lambda u, x, t: u * u, SMALL, 1.0, times=[2], rtol=1e-3, vectorized=True)
    assert "tail" not in str(caught[-1].message)


@pytest.mark.parametrize("other", [fc.Grid((6, 6)), fc.Grid((6, 6), (0, 2), "neumann")])
def test_resuming_on_another_grid_warns(other):
    step = last(decay, SMALL, 1.0, times=[0.1], rtol=1e-4)
    with pytest.warns(UserWarning, match="start is a result on"):
        assert last(decay, other, step, times=[0.2], rtol=1e-4).converged


@pytest.mark.parametrize("mode", [{"times": [0.1, 0.2]}, {"dt": 0.1, "steps": 2}])
@pytest.mark.parametrize("place", ["start", "fields"])
def test_an_input_that_stopped_short_passes_that_on(mode, place):
    with pytest.warns(fc.ConvergenceWarning):
        rough = fc.Field(lambda x, y: 1 / (0.1 + x + y), SMALL, max_rank=1)
    start, field = (rough, 1.0) if place == "start" else (1.0, rough)
    with pytest.warns(fc.ConvergenceWarning, match=f"in {place}") as caught:
        steps = list(fc.evolve(lambda u, a, x, t: -a * u, SMALL, start, fields=[field], **mode))
    assert len(caught) == 1 and [step.converged for step in steps] == [False, False]
    with pytest.warns(fc.ConvergenceWarning, match=f"in {place}"):
        assert last(decay, SMALL, steps[-1], times=[0.3]).time == 0.3


def test_a_list_as_start_passes_a_failure_on():
    with pytest.warns(fc.ConvergenceWarning):
        rough = fc.Field(lambda x, y: 1 / (0.1 + x + y), SMALL, max_rank=1)
        assert not last(lambda u, v, x, t: (-u, u), SMALL, [rough, 1.0], times=[0.1]).converged


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_scales(scale):
    result = last(decay, SMALL, scale, times=[1], rtol=1e-4, vectorized=True)
    assert result.converged and result.tensor[0, 0] / scale == pytest.approx(1 / math.e, rel=1e-3)


def test_a_wall_kernel_that_may_want_args_warns():
    with pytest.warns(UserWarning, match="is called without args"):
        fc.evolve(
            lambda u, x, t, power: 0.0,
            SMALL,
            0.0,
            times=[1],
            args=(3.0,),
            boundary_flux=lambda p, a: a,
        )


@pytest.mark.parametrize("option", [{"window": 2}, {"reduction": 0.1}, {"max_iter": 3}])
def test_adams_warns_of_arguments_that_it_ignores(option):
    with pytest.warns(UserWarning, match=f"ignores {next(iter(option))}"):
        assert last(decay, SMALL, 1.0, times=[0.1], rtol=1e-4, **option).converged


def test_a_field_as_boundary_values_does_not_get_the_time():
    grid = fc.Grid((8, 8))
    plane = fc.Field(lambda x, y: 1 + x - y, grid)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = last(lambda u, x, t: 0.0, grid, plane, times=[1], boundary_values=plane)
    assert dense.error(result.tensor, plane.tensor.full()) <= 1e-7


@pytest.mark.parametrize("name", list(survey.KINDS)[::8])
def test_some_kinds_of_the_survey(name):
    result = survey.trial(name, 0)
    assert result.kept_promise(), result


def test_resuming_on_another_shape_says_how_to_move_the_fields():
    with pytest.raises(ValueError, match=r"\.on\(grid\)"):
        fc.evolve(decay, SQUARE, last(decay, SMALL, 1.0, times=[0.1], rtol=1e-4), times=[0.2])


def test_times_that_differ_by_rounding_do_not_spoil_later_steps():
    grid, pairs = fc.Grid((24, 24), boundary="neumann"), np.array([0.1, 0.2, 0.3])
    start = fc.Field(lambda x, y: 0.2 + 0.1 * np.cos(np.pi * x), grid, vectorized=True)
    problem = (lambda u, x, t: u * (1 - u), grid, start)
    options = {"diffusion": 0.05, "vectorized": True}
    truth = last(*problem, times=[1.0], rtol=1e-8, **options).tensor
    times = np.sort(np.r_[pairs, np.nextafter(pairs, 1), 1.0])
    result = last(*problem, times=times, rtol=1e-5, method="bdf2", **options)
    assert result.converged and (result.tensor - truth).norm() <= 1e-5 * truth.norm()
