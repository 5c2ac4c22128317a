"""The band of slow waves: its bounds against dense arrays, and solves that rest on it."""

import numpy as np
import pytest
import scipy.fft
from numba import njit

import fastcross as fc
from fastcross.operators.bands import Band
from fastcross.operators.separable import SeparableOperator

N = 2**14


def smooth_and_rough(grid, rng, dtype):
    """Return a tensor of smooth columns, and one that is a faint fast wave."""
    x = grid.axes[0]
    columns = [np.ones(N), x, np.exp(-30 * x), 1e-3 * np.sin(rng.integers(3000, 9000) * np.pi * x)]
    core = rng.standard_normal((4, 3)) + (1j * rng.standard_normal((4, 3)) if dtype else 0)
    return fc.Tucker(core, [np.transpose(columns), rng.standard_normal((grid.shape[1], 3))])


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize("shift", [1.0, 3e4, -500.0, 40j])
def test_what_is_left_out_is_within_its_bound(boundary, shift):
    grid, rng = fc.Grid((N, 6), boundary=boundary), np.random.default_rng(0)
    operator = SeparableOperator(grid, (1.0, 2.0), shift)
    terms = [operator.forward(smooth_and_rough(grid, rng, shift.imag)) for _ in range(2)]
    quotient = (terms[0].full() + terms[1].full()) / (shift + np.add.outer(*operator.eigenvalues))
    allowed = 1e-6 * np.linalg.norm(quotient)
    band = Band(terms, operator.eigenvalues, shift, allowed)
    assert band.rows[1] is None and len(band.rows[0]) < N / 2
    assert np.linalg.norm(np.delete(quotient, band.rows[0], axis=0)) <= band.lost <= allowed


@pytest.mark.parametrize("roughness", [0.0, 1e-3])
def test_the_distance_from_a_field(roughness):
    grid, rng = fc.Grid((N - 1, 5)), np.random.default_rng(1)
    operator, x = SeparableOperator(grid, (1.0, 1.0), 0.0), grid.axes[0]
    source = operator.forward(fc.hosvd(np.ones(grid.shape)))
    band = Band([source], operator.eigenvalues, 0.0, 1e-6)
    smooth = np.sin(np.pi * np.outer(x, [1, 2, 5])) @ rng.standard_normal((3, 5))
    field = fc.hosvd(smooth + roughness * rng.standard_normal(grid.shape))
    waves = band.narrowed(operator.forward(fc.hosvd(1.001 * smooth))).orthonormalize()
    true = np.linalg.norm(field.full() - 1.001 * smooth)
    bound = band.distance(waves, field, operator.bases)
    assert not band.whole and 0.999999 * true <= bound <= (3 if roughness else 1.000001) * true


def test_a_finer_grid_keeps_rough_columns_out_of_the_leading_ones():
    coarse, fine = fc.Grid((511, 9)), fc.Grid((N - 1, 9))
    x, y = np.ix_(*coarse.axes)
    rough = np.random.default_rng(0).standard_normal(coarse.shape)
    field = fc.hosvd(np.sin(np.pi * x) * y + 1e-9 * rough)
    slices = np.linalg.norm(fc.resample(field, coarse, fine).core, axis=1)
    assert len(slices) == 9 and slices[1:].max() < 1e-8 * slices[0]


@pytest.mark.parametrize("rtol", [1e-4, 1e-10])
def test_poisson_keeps_a_fast_wave_that_matters(rtol):
    grid = fc.Grid((2**15 - 1, 9))
    x, y = np.ix_(*grid.axes)
    f = 1 + x * y + 1e7 * np.sin(20001 * np.pi * x) * y
    values = [
        (2 * (n + 1) * np.sin(np.arange(1, n + 1) * np.pi / 2 / (n + 1))) ** 2 for n in f.shape
    ]
    exact = -scipy.fft.idstn(scipy.fft.dstn(f, 1) / np.add.outer(*values), 1)
    result = fc.Poisson(grid).solve(fc.hosvd(f, rtol=1e-16), rtol=rtol)
    error = np.linalg.norm(result.tensor.full() - exact) / np.linalg.norm(exact)
    assert result.converged and error <= rtol and error <= 2 * result.error + 2e-11  # f is rounded


def test_a_coarse_solution_is_confirmed_only_if_it_is_right(monkeypatch):
    distances, measure = [], Band.distance
    monkeypatch.setattr(Band, "distance", lambda *a: distances.append(measure(*a)) or distances[-1])
    source = njit(lambda u, x, a, k: 1 + a * np.sin(k * np.pi * x[0]))
    grid = fc.Grid((2**17 - 1, 3))
    # This wave vanishes at the nodes of the coarser grids.
    for a, iterations in ((0.0, 1), (1e5, 2)):
        result = fc.solve_semilinear(source, grid, args=(a, 2**13), rtol=1e-6)
        f = -1 - a * np.sin(2**13 * np.pi * grid.axes[0])[:, None] * np.ones(3)
        exact = fc.Poisson(grid).solve(fc.hosvd(f), rtol=1e-11).tensor
        assert result.converged and (result.tensor - exact).norm() <= 1e-6 * exact.norm()
        assert result.iterations >= iterations
    assert distances[0] < 1e-6 * exact.norm() < distances[-1]
