"""How a run of `evolve` begins, resumes and ends, and what its kernels are given."""

import pickle

import dense
import numpy as np
import pytest
from scipy.integrate import quad

import fastcross as fc
from fastcross.solvers.time import moments, polynomials

GRID = fc.Grid((6, 5), boundary="neumann")
FIXED, ADAPTIVE = {"dt": 0.1, "steps": 2}, {"times": [0.2]}

modes = pytest.mark.parametrize("mode", [FIXED, ADAPTIVE], ids=["dt", "times"])


def decay(u, x, t):
    return -u


def swing(u, v, x, t):
    return v + x[0], -u


def run(source, start=1.0, grid=GRID, **options):
    return list(fc.evolve(source, grid, start, **{"vectorized": True, "rtol": 1e-6} | options))


def failing(source, match, start=1.0, **options):
    with pytest.warns(fc.ConvergenceWarning, match=match) as caught:
        *results, last = run(source, start, **options)
    assert len(caught) == 1 and all(r.converged for r in results) and not last.converged
    return last


def test_the_time_of_the_start_is_yielded_as_it_is():
    values = np.random.default_rng(0).standard_normal(GRID.shape)
    first, second = run(decay, fc.hosvd(values), times=[2, 2.1], time=2, rtol=0.1)
    assert first.steps == 0 and first.time == 2 and dense.error(first.tensor, values) < 1e-14
    assert second.steps > 0
    assert run(decay, first, method="bdf2", **FIXED)[-1].time == pytest.approx(2.2)


def test_times_that_nearly_coincide():
    for result in run(decay, times=[1e-13, 0.5, 0.5 + 1e-15, 0.5 + 1e-9, 1]):
        assert result.tensor[0, 0] == pytest.approx(np.exp(-result.time), rel=1e-6)


@modes
def test_nothing_runs_before_it_is_asked_for(mode):
    seen = []
    results = fc.evolve(lambda u, x, t: seen.append(t) or -u, GRID, 1.0, **mode)
    assert not seen and next(results).converged and seen


def test_a_run_goes_no_further_than_the_loop():
    seen = []
    next(
        fc.evolve(lambda u, x, t: seen.append(t) or -u, GRID, 1.0, times=[0.1, 5], vectorized=True)
    )
    assert max(seen) == 0.1


@pytest.mark.parametrize("method", ["adams", "bdf2"])
def test_a_system_resumes(method):
    half, whole = run(swing, (1.0, 0.0), times=[0.5, 1], method=method)
    (rest,) = run(swing, pickle.loads(pickle.dumps(half)), times=[1], method=method)
    assert rest.time == 1 and rest.steps == half.steps + rest.iterations
    assert max(dense.error(u, v.full()) for u, v in zip(rest.tensors, whole.tensors)) <= 1e-5


@pytest.mark.parametrize(
    ("source", "start"), [(swing, (1.0, 0.0)), (lambda u, x, t: (x[0] - u,), (1.0,))]
)
def test_a_system_resumes_fixed_steps_at_second_order(source, start):
    given = {"dt": 0.1, "method": "bdf2", "rtol": 1e-9}
    whole = run(source, start, steps=4, **given)
    *_, rest = run(source, whole[1], steps=2, **given)
    assert [step.steps for step in whole] == [1, 2, 3, 4] and rest.steps == 4
    assert max(dense.error(u, v.full()) for u, v in zip(rest.tensors, whole[-1].tensors)) <= 1e-8


def test_fixed_steps_of_a_system_of_stencils():
    def source(u, v, x, h, t):
        return v.value - u.d(0) * t, u[0, 1] - v.value**2

    def step(u, v, x, h):
        rates = source(u, v, x, h, 0.1)
        return old[0] - u.value + 0.1 * (rates[0] + u.laplacian()), 1 - v.value + 0.1 * rates[1]

    old = np.cos(sum(dense.mesh(GRID))), 1.0
    (last,) = run(source, old, dt=0.1, steps=1, stencil=True, diffusion=(1.0, 0.0), rtol=1e-8)
    assert max(map(dense.error, last.tensors, dense.newton(step, GRID, start=old))) <= 1e-7


def test_fields_and_args_reach_the_source():
    def source(u, weight, x, t, rate):
        return -rate * weight * u

    weight = 1 + dense.mesh(GRID)[0]
    (last,) = run(source, times=[1], fields=(weight,), args=(2.0,), diffusion=0)
    assert dense.error(last.tensor, np.exp(-2 * weight)) <= 1e-5


def test_the_callback_ends_the_run():
    assert len(run(decay, times=[1, 2, 3], callback=lambda result: result.time > 1)) == 2


def test_a_blow_up_leaves_the_last_good_state():
    last = failing(lambda u, x, t: u * u, "at time (1|0.9999).*blows up", times=[0.5, 2], rtol=1e-4)
    assert 0.99 < last.time < 1
    assert last.tensor[0, 0] == pytest.approx(1 / (1 - last.time), rel=0.05)


def test_a_source_that_stops_being_a_number():
    last = failing(lambda u, x, t: np.sqrt(0.5 - t) - u, "shrank.*time 0.5.*NaN", times=[1])
    assert last.time == pytest.approx(0.5, abs=1e-3)


def test_ranks_past_max_rank():
    def source(u, x, t):
        return np.sin(30 * t * x[0] * x[1])

    last = failing(source, "max_rank at time", times=[0.001, 2], max_rank=3, diffusion=0)
    assert 0.001 < last.time < 0.2 and max(last.tensor.ranks) <= 3


def test_the_default_method_says_that_a_source_is_stiff():
    assert failing(lambda u, x, t: 1e6 * (np.cos(t) - u), "stiff.*bdf2", times=[1]).steps < 300


def test_it_warns_of_stiffness_that_only_slows_it():
    with pytest.warns(UserWarning, match="stiff.*bdf2") as caught:
        (last,) = run(lambda u, x, t: 4e3 * (np.cos(t) - u) * (t < 0.05), times=[2], rtol=1e-4)
    assert last.converged and len(caught) == 1


@modes
@pytest.mark.parametrize("moving", [False, True])
def test_hints_find_a_source_on_one_node(mode, moving):
    grid, node = fc.Grid((3000,) * 3, boundary="neumann"), (2000, 700, 1234)
    centre = [x[i] for x, i in zip(grid.axes, node)]

    def source(u, x, t):
        return 1.0 + 1e9 * ((x[0] == centre[0]) & (x[1] == centre[1]) & (x[2] == centre[2]))

    hints = (lambda t: [node]) if moving else [node]
    *_, last = run(source, 0.0, grid, hints=hints, diffusion=0, **mode)
    assert last.tensor[node] == pytest.approx(2e8, rel=1e-5)


def gains(flux, mode):
    """The heat that a unit cube's wall lets in, with `args=(3,)`."""

    def source(u, x, t, power):
        return 0 * u

    walls = {(0, "low"): flux}
    return run(source, 1.0, boundary_flux=walls, args=(3.0,), **mode)[-1].field.mean() - 1


@modes
@pytest.mark.parametrize(
    ("flux", "rate", "ramp"),
    [
        (lambda x, y: 1.0, 1, 0),
        (lambda x, y, t: t, 0, 1),
        (lambda x, time: time, 0, 1),
        (lambda x, y, power: power, 3, 0),
        (lambda x, power: power, 3, 0),
        (lambda x, y, t, power: power * t, 0, 3),
    ],
)
def test_names_decide_what_a_wall_kernel_gets(flux, rate, ramp, mode):
    integral = 0.03 if mode is FIXED else 0.02  # of t, by backward Euler and exactly
    assert gains(flux, mode) == pytest.approx(0.2 * rate + integral * ramp, abs=1e-5)


def test_a_name_that_does_not_decide_gets_the_time_and_a_warning():
    with pytest.warns(UserWarning, match="gets the time"):
        assert gains(lambda x, y, s: s, ADAPTIVE) == pytest.approx(0.02, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({}, TypeError, "either times, or dt"),
        ({"times": [1], "dt": 0.1}, TypeError, "either times, or dt"),
        ({"dt": 0.1}, TypeError, "steps"),
        ({"times": 1.0}, TypeError, "times must be a sequence"),
        ({"times": []}, ValueError, "at least one"),
        ({"times": [2, 1]}, ValueError, "increasing"),
        ({"times": [1, 1]}, ValueError, "increasing"),
        ({"times": [np.inf]}, ValueError, "times"),
        ({"times": [1], "time": 2}, ValueError, "before the start"),
        ({"times": [1], "method": "euler"}, ValueError, '"adams" or "bdf2"'),
        ({"times": [1], "rtol": 0, "reduction": 0.1}, ValueError, "rtol or atol"),
        ({"times": [1], "stencil": "yes"}, TypeError, "stencil"),
        ({"times": [1], "stencil": True}, fc.KernelError, "x, h, t"),
    ],
)
def test_bad_input_is_refused_by_the_call(options, error, match):
    with pytest.raises(error, match=match):
        fc.evolve(decay, GRID, 1.0, **options)


@modes
@pytest.mark.parametrize(
    ("source", "start", "match"),
    [
        (decay, (1.0, 2.0), "2 unknown"),
        (swing, 1.0, "one field per unknown"),
        (lambda u, x, t: (u, u), 1.0, "one field per unknown"),
        (swing, (1.0, 2.0, 3.0), "3 unknown"),
        (lambda u, v, x, t: (u, v, u), (1.0, 2.0), "returns 3 value"),
        (lambda u, x, h, t: u[1, 0], 1.0, "stencil=True"),
        (lambda u, x, t: u[1, 0], 1.0, "stencil=True"),
        (lambda u, x, t: u.laplacian(), 1.0, "stencil=True"),
    ],
)
def test_a_kernel_of_the_wrong_form_is_named(source, start, match, mode):
    with pytest.raises(fc.KernelError, match=match):
        next(fc.evolve(source, GRID, start, **mode))


@pytest.mark.parametrize("turn", [1.0, 1j])
def test_moments_against_quadrature(turn):
    z, coefficients = turn * np.array([0, 1e-9, 0.3, 2.49, 2.51, 9, 60]), np.arange(1.0, 9)
    total, gain = np.zeros((2, len(z)), z.dtype)
    weights = coefficients[:3, None].copy()
    moments.integrate(z, np.exp(-z), np.ones((1, len(z))), weights, coefficients, total, gain)
    for got, own in ((total, coefficients[:3]), (gain, coefficients)):

        def integrand(s, rate, own=own):
            return np.exp(-rate * (1 - s)) * np.polyval(own[::-1], s)

        truth = [quad(integrand, 0, 1, (rate,), complex_func=True, epsabs=1e-12)[0] for rate in z]
        np.testing.assert_allclose(got, truth, rtol=1e-12)


def test_polynomial_weights_are_exact_on_polynomials():
    times, cubic = [0.0, -0.3, -1.1, -1.5], np.polynomial.Polynomial([1, -2, 0.5, 3])
    values = cubic(np.array(times))
    np.testing.assert_allclose(polynomials.monomials(times) @ values, cubic.coef)
    assert polynomials.derivative_weights(times) @ values == pytest.approx(-2)
    ahead = polynomials.extrapolations(times, 1.0) @ values
    assert ahead[[0, 3]] == pytest.approx([1, cubic(1.0)])


def test_a_source_of_noise_ends_the_run():
    rng = np.random.default_rng(0)
    noise = {}

    def source(u, x, t):
        return noise.setdefault(t, rng.standard_normal()) + 0 * u

    assert failing(source, "raise atol", times=[1], rtol=1e-8).steps < 500
