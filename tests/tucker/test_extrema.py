import numpy as np
import pytest
from hypothesis import given

import fastcross as fc
from fastcross.tucker import extrema
from tests.tucker.samples import assert_close, quick, random_tucker, scales, truth, tuckers


@quick
@given(tuckers(dtypes=[float]), scales)
def test_small_tensors_are_exact(t, scale):
    a, t = truth(t) * scale, t * scale
    got = np.array([t.min(), np.max(t), a[t.argmin()], a[t.argmax()]])
    assert_close(got, np.array([a.min(), a.max()] * 2))


@pytest.mark.parametrize("shape", [(3000, 200), (60, 70, 50), (20, 1, 20, 20, 20)])
def test_the_search_finds_the_maximum_of_rough_tensors(shape, monkeypatch):
    monkeypatch.setattr(extrema, "EXHAUSTIVE", 0)
    for seed in range(5):
        t = random_tucker(shape, [4] * len(shape), seed=seed)
        assert t.argmax() == np.unravel_index(truth(t).argmax(), shape)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_needles_beside_broad_peaks(scale):
    n = 2**15
    x, up, down = np.linspace(0, 1, n), (31_001, 7, 20_000), (5, 29_999, 1234)
    factors = [
        np.transpose([np.exp(-50 * (x - 0.3) ** 2), np.cos(9 * x), x == x[i], x == x[j]])
        for i, j in zip(up, down)
    ]
    core = np.zeros((4, 4, 4))
    core[np.diag_indices(4, 3)] = np.array([1, 0.5, 3, -3]) * scale
    t = fc.Tucker(core, factors)
    assert (t.argmax(), t.argmin()) == (up, down)


def test_a_narrow_diagonal_ridge():
    powers = np.vander(np.linspace(0, 1, 2**16), 3, increasing=True)
    # −100·(x − y)² − (x + y − 0.7)², which peaks at x = y = 0.35.
    t = fc.Tucker([[-0.49, 1.4, -101], [1.4, 198, 0], [-101, 0, 0]], [powers] * 2)
    assert -1e-5 < t.max() <= 1e-12


def test_the_zero_tensor():
    t = 0 * random_tucker((5000, 5000), (3, 3))
    assert t.max() == t.min() == 0
