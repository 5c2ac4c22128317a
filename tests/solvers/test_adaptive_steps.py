"""`evolve` with `times`, against SciPy on the dense semi-discrete problem and closed forms."""

import runpy
from pathlib import Path

import dense
import numpy as np
import pytest
from numba import njit
from scipy.special import erfc

import fastcross as fc
from studies.surveys import lines

EXAMPLES = Path(__file__).parents[2] / "examples"
INSULATED, COLD = fc.Grid((14, 12), boundary="neumann"), fc.Grid((14, 12))
PLANE = fc.Grid((32, 32), (-7, 7), "periodic", nodes="spectral")

methods = pytest.mark.parametrize("method", ["adams", "bdf2"])


def check(source, grid, start, times, rtol=1e-6, method=None, reference=None, **problem):
    """Assert that every unknown at every time is within 10 times the tolerance."""
    options = {"times": times, "rtol": rtol, "method": method, "vectorized": True}
    results = list(fc.evolve(source, grid, start, **options, **problem))
    truths = lines.integrate(source, grid, start, times, **problem, **reference or {})
    assert [result.time for result in results] == times
    for result, truth in zip(results, truths):
        assert result.converged
        for u, v in zip(result.tensors, truth, strict=True):
            assert dense.error(u, v) <= 10 * rtol if v.any() else u.norm() == 0
    return results


def ripples(x, y):
    return np.sin(5 * x + 3 * x * y)


def packet(x, y):
    return np.exp(-((x - 1) ** 2 + y * y) / 2 + 1j * y)


def bistable(u, x, t):
    return u - u**3


def test_the_brusselator_over_hundreds_of_steps():
    def source(u, v, x, t):
        return 1 - 4 * u + u * u * v, 3 * u - u * u * v

    start = lambda x, y: 1 + 0.5 * np.exp(-20 * ((x - 0.3) ** 2 + (y - 0.4) ** 2)), 3.0
    first, last = check(source, INSULATED, start, [2, 10], diffusion=(0.02, 0.01))
    assert last.steps == first.steps + len(last.history) > 200


def test_the_brusselator_example():
    means = runpy.run_path(str(EXAMPLES / "brusselator.py"))["means"]
    assert means == pytest.approx([1.1064045, 2.7304428], rel=1e-6)


@methods
def test_species_of_different_sizes_that_start_at_zero(method):
    def source(a, b, c, x, t):
        return -a * (1 + x[0]), 1e-4 * a - 1e4 * b * b, 1e12 * b * b * x[1]

    given = {"diffusion": (0.01, 0.1, 0.0), "method": method, "reference": {"atol": 1e-18}}
    check(
        source, INSULATED, (1.0, 0.0, 0.0), [0.01, 1], 1e-6 if method == "adams" else 1e-4, **given
    )


def test_fokker_planck_in_four_dimensions():
    names = runpy.run_path(str(EXAMPLES / "fokker_planck.py"))
    assert names["error"] <= 1e-5 and names["mass"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "source",
    [lambda u, x, t: -0.5j * (x[0] ** 2 + x[1] ** 2) * u, lambda u, x, t: 1j * abs(u) ** 2 * u],
    ids=["trap", "cubic"],
)
def test_schroedinger_keeps_the_norm(source):
    *_, last = check(source, PLANE, packet, [0.5, 1.5], diffusion=0.5j)
    assert last.field.norm() == pytest.approx(np.sqrt(np.pi), rel=1e-5)


def test_a_solid_body_rotation():
    def source(u, x, h, t):
        return x[1] * u.d(0) - x[0] * u.d(1)

    check(source, PLANE, lambda x, y: packet(x, 1.2 * y).real, [1], diffusion=0, stencil=True)


def test_viscous_burgers_by_offsets():
    def source(u, x, h, t):
        return -(u[1, 0] ** 2 - u[-1, 0] ** 2) / (4 * h[0]) - u[0, 0] * u.d(1)

    grid = fc.Grid((24, 20), boundary=["periodic", "dirichlet"])
    start = lambda x, y: np.sin(2 * np.pi * x) * y  # noqa: E731
    check(source, grid, start, [0.3], diffusion=0.02, stencil=True, boundary_values=0.5)


def test_the_wave_equation_as_a_system():
    def source(u, v, x, h, t):
        return v.value, u.laplacian()

    start = lambda x, y: np.exp(-(x * x + y * y) / 2), 0.0
    check(source, PLANE, start, [1, 3], diffusion=0, stencil=True)


@pytest.mark.parametrize(
    ("boundary", "nodes", "method"),
    [
        ([(fc.Robin(2.0), "dirichlet"), "neumann"], ["spectral", lambda s: s * (1 + s) / 2], None),
        (["dirichlet-neumann", ("neumann", fc.Robin(1.0))], "uniform", "bdf2"),
    ],
)
def test_moving_walls_and_a_stencil_on_other_axes(boundary, nodes, method):
    def source(u, x, h, t):
        return 0.3 * u.d(1) - u.value * u.d(0)

    walls = {"boundary_values": lambda x, y, t: np.cos(x + y + t), "boundary_flux": 0.2}
    grid, given = fc.Grid((9, 8), boundary=boundary, nodes=nodes), {"reference": {"rtol": 1e-9}}
    start = lambda x, y: np.cos(x + y)  # noqa: E731
    check(source, grid, start, [0.3], 1e-5, method, diffusion=0.05, stencil=True, **walls, **given)


@njit
def quadratic(x, y, z, t):
    return np.cos(5 * t) * (1 + x * x + y * z)


@njit
def makes_quadratic(u, x, t, rate):
    """Differences are exact on `quadratic`, so it solves the semi-discrete problem."""
    a, b, c = x
    slope = -5 * np.sin(5 * t) * (1 + a * a + b * c)
    return slope - 2 * np.cos(5 * t) + rate * (quadratic(a, b, c, t) - u)


@pytest.mark.parametrize(("rate", "method"), [(1.0, None), (1e6, "bdf2")])
def test_moving_walls_and_stiff_sources_on_a_fine_grid_take_few_steps(rate, method):
    grid = fc.Grid((255,) * 3)
    given = {"args": (rate,), "boundary_values": quadratic, "method": method, "rtol": 1e-5}
    start = fc.Field(quadratic, grid, args=(0.0,), rtol=1e-12)
    (last,) = fc.evolve(makes_quadratic, grid, start, times=[0.5], **given)
    truth = fc.Field(quadratic, grid, args=(0.5,))
    assert (last.field - truth).norm() <= 1e-4 * truth.norm() and last.steps < 200


def test_a_stiff_transient():
    def source(u, x, t):
        return 1e6 * (2 + np.cos(t + x[0] * x[1]) - u**3)

    reference = {"stiff": True, "rtol": 1e-8, "atol": 1e-10}
    assert check(source, COLD, 1.0, [1], 1e-5, "bdf2", reference)[-1].steps < 300


@pytest.mark.parametrize("rtol", [1e-1, 1e-11])
def test_loose_and_tight_tolerances(rtol):
    reference = {"rtol": 1e-13, "atol": 1e-15}
    check(bistable, INSULATED, ripples, [1, 3], rtol, diffusion=0.003, reference=reference)


def test_an_absolute_tolerance_alone():
    given = {"diffusion": 0.003, "times": [2]}
    (last,) = fc.evolve(bistable, INSULATED, ripples, rtol=0, atol=1e-5, vectorized=True, **given)
    ((truth,),) = lines.integrate(bistable, INSULATED, ripples, **given)
    assert np.linalg.norm(last.tensor.full() - truth) <= 1e-4


def test_a_solution_that_fades_keeps_its_relative_accuracy():
    *_, last = check(lambda u, x, t: -u * u, COLD, 1.0, [0.1, 1.2], reference={"atol": 1e-30})
    assert last.tensor.max() < 1e-9


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_do_not_matter(scale):
    def source(u, x, t):
        return scale * np.cos(x[0] * x[1] + t) - u

    check(source, INSULATED, 0.0, [0.1, 1], diffusion=0.01, reference={"atol": 1e-14 * scale})


def test_unknowns_that_pass_through_zero_at_a_time():
    times = np.pi * np.array([0.5, 1, 1.3])
    for result in fc.evolve(lambda u, v, x, t: (v, -u), INSULATED, (1.0, 0.0), times=times):
        values = [u[3, 4] for u in result.tensors]
        assert values == pytest.approx([np.cos(result.time), -np.sin(result.time)], abs=1e-8)


@methods
def test_a_source_that_switches_on_late_and_briefly(method):
    def source(u, x, t):
        return (0.5 < t < 0.502) * np.cos(x[0] * x[1]) - u

    given = {"times": [0.25, 1], "rtol": 1e-4, "diffusion": 0, "method": method}
    early, late = fc.evolve(source, INSULATED, 0.0, vectorized=True, **given)
    truth = np.cos(np.prod(dense.mesh(INSULATED), axis=0)) * (np.exp(-0.498) - np.exp(-0.5))
    assert early.tensor.norm() == 0 and dense.error(late.tensor, truth) <= 1e-3


def test_a_brief_flux_through_a_wall():
    flux = {(0, "low"): lambda x, y, t: np.exp(-(((t - 0.6) / 1e-3) ** 2))}
    given = {"times": [1], "rtol": 1e-4, "boundary_flux": flux}
    (last,) = fc.evolve(lambda u, x, t: 0.0, INSULATED, 1e-3, **given)
    assert last.field.mean() == pytest.approx(1e-3 * (1 + np.sqrt(np.pi)), rel=1e-3)


def test_the_far_tail_of_a_pulse():
    def source(u, x, t):
        return np.exp(-(((t - 0.5) / 0.02) ** 2))

    for result in fc.evolve(
        source, fc.Grid((3, 3), boundary="periodic"), 0.0, times=[0.3, 1], rtol=1e-4
    ):
        truth = 0.01 * np.sqrt(np.pi) * erfc((0.5 - result.time) / 0.02)
        assert result.tensor[0, 0] == pytest.approx(truth, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "seed", [lambda x, y: np.cos(np.pi * x) * np.cos(np.pi * y), lambda x, y: 1]
)
def test_a_seed_below_the_tolerance_grows(seed):
    def source(u, x, t):
        return bistable(u - 1, x, t)

    given = {"diffusion": 1e-3, "reference": {"rtol": 1e-13}}
    check(source, INSULATED, lambda x, y: 1 + 1e-7 * seed(x, y), [16], 1e-3, **given)


def test_small_changes_on_a_large_background_add_up():
    def source(u, x, t):
        return 1e-4 * np.sin(9 * x[0] * x[1])

    given = {"times": np.arange(1, 201) / 200, "rtol": 1e-6, "diffusion": 0, "vectorized": True}
    *_, last = fc.evolve(source, INSULATED, 1.0, **given)
    assert dense.error(last.tensor, 1 + source(0, dense.mesh(INSULATED), 0)) <= 1e-6


def test_ranks_fall_with_the_solution():
    first, last = check(lambda u, x, t: 1 - u, INSULATED, ripples, [0.01, 30], diffusion=0.02)
    assert min(first.tensor.ranks) > 5 and last.tensor.ranks == (1, 1)


def test_the_laser_agrees_with_the_heat_kernel():
    assert runpy.run_path(str(EXAMPLES / "laser.py"), run_name="__main__")["missed"] < 0.01


def test_a_steady_system_is_where_a_run_settles():
    def steady(u, v, x):
        return 20 * (1 + x[0] - u * v), 10 * (u - v) + 5

    given = {"diffusion": (1.0, 0.5), "boundary_values": (0.0, 1.0), "vectorized": True}
    solved = fc.solve_semilinear(steady, COLD, start=(0.0, 1.0), rtol=1e-6, **given)
    source = lambda u, v, x, t: steady(u, v, x)  # noqa: E731
    (settled,) = fc.evolve(source, COLD, (0.0, 1.0), times=[1.5], rtol=1e-6, **given)
    truth = dense.semilinear(steady, COLD, start=(0.0, 1.0), diffusion=(1.0, 0.5), values=(0, 1.0))
    for result in (solved, settled):
        assert max(map(dense.error, result.tensors, truth)) <= 1e-5


def test_an_unknown_that_feeds_on_small_differences_of_another():
    def source(u, v, x, h, t):
        return v.value, u.laplacian()

    start = lambda x, y: 1 + 1e-4 * np.exp(-(x * x + y * y) / 2), 0.0
    given = {"diffusion": 0, "stencil": True, "reference": {"rtol": 1e-13}}
    assert check(source, PLANE, start, [2], 1e-5, **given)[-1].steps < 400
