"""A field on a train, and the analysis of variance in both formats."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fastcross as fc

D = 40
GRID = fc.Grid((12,) * D, nodes="spectral")
SLOPES = np.linspace(-1, 1, D)


def phase(x):
    return sum(a * v for a, v in zip(SLOPES, x))


WAVE = fc.Field(lambda x: np.sin(phase(x)), GRID, format="train", vectorized=True, rtol=1e-12)
POINTS = np.random.default_rng(0).random((D, 30))


def mean_of_wave(slopes):
    return np.prod((np.exp(1j * slopes) - 1) / (1j * slopes))


def test_values_and_derivatives():
    angle = phase(POINTS)
    assert WAVE(*POINTS) == pytest.approx(np.sin(angle), abs=1e-10)
    assert WAVE.diff(0, 3)(*POINTS) == pytest.approx(SLOPES[3] * np.sin(angle), abs=1e-8)
    assert WAVE.laplacian()(*POINTS) == pytest.approx(-SLOPES @ SLOPES * np.sin(angle), abs=1e-6)
    assert fc.interpolate(WAVE.tensor, GRID, POINTS.T) == pytest.approx(np.sin(angle), abs=1e-10)
    finer = WAVE.on(fc.Grid((60,) * D))
    assert finer(*POINTS) == pytest.approx(np.sin(angle), abs=1e-6)
    section = WAVE.section(dict(enumerate(POINTS[:-1, 0])))
    assert section(POINTS[-1, 0]) == pytest.approx(np.sin(angle[0]), abs=1e-10)


def test_integrals_and_marginals():
    square = (1 - mean_of_wave(2 * SLOPES).real) / 2
    assert WAVE.integral() == pytest.approx(mean_of_wave(SLOPES).imag, abs=1e-12)
    assert [WAVE.norm() ** 2, WAVE.inner(WAVE), (WAVE * WAVE).mean()] == pytest.approx([square] * 3)
    assert fc.integrate(WAVE, weights=WAVE) == pytest.approx(square)
    marginal = WAVE.integral(range(2, D))
    exact = np.exp(1j * SLOPES[:2] @ [0.3, 0.8]) * mean_of_wave(SLOPES[2:])
    assert isinstance(marginal.tensor, fc.Train) and marginal(0.3, 0.8) == pytest.approx(exact.imag)


def test_a_mean_over_a_box_whose_volume_overflows():
    u = fc.Field(3.0, fc.Grid((4,) * 400, (0, 100)), format="train")
    assert u.mean() == pytest.approx(3) and (u * u + 1).mean() == pytest.approx(10)


@pytest.mark.parametrize("d", [33, 100, 1000])
def test_a_box_and_a_point_source_on_many_axes(d):
    grid = fc.Grid((6,) * d, nodes="spectral")
    box, delta = fc.Field.box(fc.Grid((6,) * d), 0.0, 0.9), fc.Field.delta(grid, 0.3)
    assert isinstance(box.tensor, fc.Train) and isinstance(delta.tensor, fc.Train)
    assert (box + box).integral() / 0.9**d == pytest.approx(2)
    product = fc.Field(fc.Train([(1 + x * x)[None, :, None] for x in grid.axes]), grid)
    assert delta.integral() == pytest.approx(1) and delta.inner(product) == pytest.approx(1.09**d)


def test_ufuncs_use_the_norm_of_the_grid():
    result = np.exp(WAVE / 4)
    assert result.converged and result(*POINTS) == pytest.approx(
        np.exp(np.sin(phase(POINTS)) / 4), abs=1e-7
    )


def test_the_peak_lies_between_the_nodes():
    centre = np.linspace(0.2, 0.7, 20)
    grid = fc.Grid((5,) * 20, nodes="spectral")
    u = fc.Field(
        lambda x: 1 - sum((v - c) ** 2 for v, c in zip(x, centre)),
        grid,
        format="train",
        vectorized=True,
    )
    value, point = u.peak()
    assert value == pytest.approx(1) and point == pytest.approx(centre, abs=1e-5)


@pytest.mark.parametrize("format", ["tucker", "train"])
def test_the_sobol_indices_of_the_ishigami_function(format):
    def ishigami(x, y, z):
        return 1e3 + np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2

    grid = fc.Grid((48,) * 3, (-np.pi, np.pi), nodes="spectral")
    u = fc.Field(ishigami, grid, vectorized=True, rtol=1e-13, format=format)
    one, two, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22_500
    variance = one + two + joint
    first, total = u.sobol()
    assert u.var() == pytest.approx(variance, rel=1e-9)
    assert first * variance == pytest.approx([one, two, 0], abs=1e-8)
    assert total * variance == pytest.approx([one + joint, two, joint], abs=1e-8)


def test_the_sobol_indices_of_a_complex_product():
    grid, slopes = fc.Grid((5,) * 30, nodes="spectral"), 1j / np.arange(1, 31)
    cores = [(1 + a * (x - 0.5))[None, :, None] for a, x in zip(slopes, grid.axes)]
    parts = abs(slopes) ** 2 / 12
    whole = np.prod(1 + parts)
    first, total = fc.Field(fc.Train(cores), grid).sobol()
    assert first == pytest.approx(parts / (whole - 1))
    assert total == pytest.approx(parts * whole / (1 + parts) / (whole - 1))


def test_a_constant_has_no_sobol_indices():
    with pytest.raises(ValueError, match="constant"):
        fc.Field(2.0, GRID, format="train").sobol()


def test_pictures():
    ax = WAVE.plot(axes=(0, D - 1), resolution=12, ax=Figure().subplots())
    image = WAVE.tensor[(slice(None), *[6] * (D - 2), slice(None))]
    assert np.allclose(ax.collections[0].get_array(), image.T)
    assert len(fc.plot.singular_values(WAVE, ax=Figure().subplots()).lines) == D - 1


def test_formats_mix_and_convert():
    grid = fc.Grid((7, 8, 9))
    u = fc.Field(lambda x, y, z: x + y * z, grid, vectorized=True)
    v = fc.Field(u, grid, format="train")
    assert isinstance((u + v).tensor, fc.Train) and (u - v).norm() < 1e-13
    assert u.inner(v) == pytest.approx(u.norm() ** 2)
    assert np.allclose(v.to_xarray(), u.to_xarray())
    assert (fc.Field(u.tensor.full(), grid, format="train") - u).norm() < 1e-8


SMALL = fc.Field(1.0, fc.Grid((7, 7, 7)), format="train")


@pytest.mark.parametrize(
    "call",
    [
        lambda u: fc.solve(lambda u, x, h: u.laplacian() + 1, u.grid, start=u),
        lambda u: fc.solve(lambda u, v, x, h: u.laplacian() + v.value, u.grid, fields=(u,)),
        lambda u: fc.stencil(lambda u, x, h: u.d(0), u.grid, u),
        lambda u: list(fc.evolve(lambda u, x, t: 0.0, u.grid, u, times=[1.0])),
        lambda u: fc.eigenstates(u, u.grid),
        lambda u: fc.coulomb(u),
        lambda u: fc.cross_step(lambda i, j, k: 1.0, u.grid, u),
        lambda u: fc.lstsq([u.tensor], u.tensor),
    ],
)
def test_what_needs_a_tucker_core_refuses_a_train(call):
    with pytest.raises(TypeError, match=r"is a tensor train.*to_tucker"):
        call(SMALL)


def test_the_sensitivity_study():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sensitivity.py"))
    assert names["result"].converged and names["difference"] < 0.01
