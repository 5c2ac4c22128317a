"""The recipe for `scipy.special` in a compiled kernel agrees with SciPy."""

import numpy as np
import pytest
import scipy.special

import fastcross as fc
from examples import helmholtz


def green(axes, kappa):
    rho, order = np.sqrt(sum(x**2 for x in np.ix_(*axes))), len(axes) / 2 - 1
    return 0.25j * (kappa / (2 * np.pi * rho)) ** order * scipy.special.hankel1(order, kappa * rho)


def test_hankel_function_is_compiled_and_agrees_with_scipy():
    points = np.geomspace(1e-3, 1e3, 200)
    values = [helmholtz.hankel1(z) for z in points]
    np.testing.assert_allclose(values, scipy.special.hankel1(1, points), rtol=1e-12)
    assert helmholtz.hankel1.nopython_signatures


@pytest.mark.parametrize(("kernel", "d"), [(helmholtz.green_3d, 3), (helmholtz.green_4d, 4)])
def test_cross_of_the_green_function(kernel, d):
    side = np.linspace(0, 1, 24)
    axes = [2 + side, *[side] * (d - 1)]
    result, exact = fc.cross(kernel, axes, args=(4.0,), rtol=1e-8), green(axes, 4.0)
    assert np.linalg.norm(result.tensor.full() - exact) <= 1e-8 * np.linalg.norm(exact)


def test_example_runs(capsys):
    helmholtz.main()
    assert capsys.readouterr().out.count("ranks") == 3
