"""Each axis's eigenbasis against SciPy's transforms, and against the scheme it diagonalises."""

from decimal import Context, Decimal, localcontext

import numpy as np
import pytest
import scipy.fft

import fastcross as fc
from fastcross.grids.eigenbases import transform
from studies.surveys.schemes import schemes
from studies.surveys.solver_kinds.cases import towards_low, towards_walls
from tests.grids.samples import BOUNDARIES, NODES


@pytest.mark.parametrize("n", [4095, 8191, 8195, 12_287, 16_384, 20_007, 2**17 - 1])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_long_sine_transforms_are_as_accurate_as_an_fft(n, imaginary):
    rng = np.random.default_rng(n)
    vectors = rng.standard_normal((3, n)) + imaginary * rng.standard_normal((3, n))
    (ours,) = transform([vectors], [fc.Grid((n, 1)).lines[0].eigenbasis])
    np.testing.assert_allclose(ours, scipy.fft.dst(vectors, 1, norm="ortho"), rtol=0, atol=2e-14)


@pytest.mark.parametrize("nodes", NODES)
@pytest.mark.parametrize("boundary", BOUNDARIES, ids=str)
def test_each_basis_diagonalises_its_scheme_and_knows_its_walls(boundary, nodes):
    for n in (1, 2, 3, 4, 7, 18, 45, 140):
        grid = fc.Grid((n, 1), (-1, 2), [boundary, "dirichlet"], nodes=[nodes, "uniform"])
        basis, second = grid.lines[0].eigenbasis, schemes(grid)[0].derivative(2).astype(float)
        (duals,) = transform([np.eye(n)], [basis])
        (vectors,) = transform([np.eye(n)], [basis], inverse=True)
        second, close = second.toarray(), {"rtol": 0, "atol": 1e-11 * (1 + basis.values.max())}
        np.testing.assert_allclose(duals @ vectors, np.eye(n), atol=1e-12)
        np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1)
        np.testing.assert_allclose((duals * -basis.values @ vectors).T, second[:, 1:-1], **close)
        assert not basis.orthonormal or np.allclose(duals, vectors.T, rtol=0, atol=1e-13)
        for side in range(len(grid.lines[0].walls)):
            np.testing.assert_allclose(basis.wall(side) @ vectors, second[:, -side], **close)


def eliminated(x, shift, f):
    """Solve `shift·u − u'' = f` on the nodes x between zeros at 0 and 1, in 60 digits."""
    with localcontext(Context(prec=60)):
        gaps = np.diff([Decimal(y) for y in (0.0, *x, 1.0)])
        links, widths = 1 / gaps, (gaps[:-1] + gaps[1:]) / 2
        pivots = links[:-1] + links[1:] + Decimal(shift) * widths
        u = np.append(widths * [Decimal(y) for y in f], 0)
        for i in range(1, len(x)):
            pivots[i] -= links[i] ** 2 / pivots[i - 1]
            u[i] += links[i] / pivots[i - 1] * u[i - 1]
        for i in reversed(range(len(x))):
            u[i] = (u[i] + links[i + 1] * u[i + 1]) / pivots[i]
        return u[:-1].astype(float)


@pytest.mark.parametrize(
    "stretching", [towards_low(24), towards_walls(2), towards_walls(7), lambda s: s**3]
)
def test_strongly_stretched_axes_keep_eleven_digits(stretching):
    (line, _) = fc.Grid((1000, 1), nodes=[stretching, "uniform"]).lines
    basis, x = line.eigenbasis, line.nodes
    for shift in (0.0, 1e6, 1e12):
        for f in (1 + np.cos(3 * x), 1.0 * (x == x[0])):
            (spectrum,) = transform([f[None]], [basis])
            (u,) = transform([spectrum / (basis.values + shift)], [basis], inverse=True)
            truth = eliminated(x, shift, f)
            assert np.linalg.norm(u - truth) <= 1e-11 * np.linalg.norm(truth)


@pytest.mark.parametrize("nodes", ["uniform", "spectral", towards_walls(5)])
def test_a_nearly_insulated_axis_has_all_digits_of_its_least_eigenvalue(nodes):
    (line, _) = fc.Grid((200, 1), (0, 4), fc.Robin(1e-14), nodes=nodes).lines
    assert line.eigenbasis.values[0] == pytest.approx(0.5e-14, rel=1e-11, abs=0)
