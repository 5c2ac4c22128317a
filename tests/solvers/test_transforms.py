"""The transforms against SciPy's, and against the second difference that they diagonalise."""

import numpy as np
import pytest
import scipy.fft
from fastcross.solvers.transforms import eigenvalues, transform
from hypothesis import given, settings
from hypothesis import strategies as st

from fastcross.grid import LAYOUTS, fold


@pytest.mark.parametrize("n", [4095, 8191, 8195, 12_287, 16_384, 20_007, 2**17 - 1])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_long_sine_transforms_are_as_accurate_as_an_fft(n, imaginary):
    rng = np.random.default_rng(n)
    vectors = rng.standard_normal((3, n)) + imaginary * rng.standard_normal((3, n))
    (ours,) = transform([vectors], ["dirichlet"])
    np.testing.assert_allclose(ours, scipy.fft.dst(vectors, 1, norm="ortho"), rtol=0, atol=2e-14)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from(list(LAYOUTS)), st.integers(1, 70))
def test_each_transform_is_orthogonal_and_diagonalises_its_laplacian(boundary, n):
    identity = np.eye(n)
    (forward,) = transform([identity], [boundary])
    np.testing.assert_allclose(
        transform([identity], [boundary], inverse=True)[0], forward.T, atol=1e-14
    )
    rows, signs = fold(boundary, n, np.arange(-1, n + 1))
    second = np.diff(signs[:, None] * identity[rows], 2, axis=0)
    expected = -np.diag(eigenvalues(boundary, n))
    np.testing.assert_allclose(forward.T @ second @ forward, expected, atol=1e-13)
    np.testing.assert_allclose(forward.T @ forward, identity, atol=1e-14)
