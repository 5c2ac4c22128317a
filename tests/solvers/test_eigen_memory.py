"""`eigenstates` and `ground_state` keep to the memory budget."""

import contextlib
import tracemalloc

import pytest

import fastcross as fc


def coupled(*x):
    return sum(y * y for y in x) + 0.3 * x[0] * x[-1]


def solve(shape, k):
    return fc.eigenstates(coupled, fc.Grid(shape, (-5, 5)), k, vectorized=True)


@contextlib.contextmanager
def peak_below(megabytes):
    solve((40, 40, 40), 1)  # imports and compilation do not count
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "k"),
    [((16,) * 10, 1), ((4,) * 20, 1), ((2,) * 20, 1), ((300, 300), 60_000), ((2**22, 16), 1)],
)
def test_a_problem_past_the_budget_is_refused_before_the_memory_is_taken(monkeypatch, shape, k):
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "1")
    with peak_below(100), pytest.raises(fc.TooLargeError, match="FASTCROSS_MEMORY_GB"):
        solve(shape, k)


def test_a_ground_state_in_ten_dimensions_is_refused(monkeypatch):
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "1")
    grid = fc.Grid((16,) * 10, (-5, 5))
    with peak_below(100), pytest.raises(fc.TooLargeError, match="10 dimensions"):
        fc.ground_state(lambda density, x: coupled(*x) + density, grid, vectorized=True)


@pytest.mark.parametrize(("shape", "k"), [((2**14, 2**14), 2), ((30, 30, 30), 10)])
def test_a_run_that_fits_keeps_its_peak_within_the_budget(monkeypatch, shape, k):
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "0.125")
    with peak_below(128):
        assert solve(shape, k).converged


def test_a_run_that_outgrows_the_budget_returns_its_last_states(monkeypatch):
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", str(40 / 1024))
    grid = fc.Grid((60,) * 3, (-5, 5))
    with peak_below(40), pytest.warns(fc.ConvergenceWarning, match="outgrew the memory"):
        result = fc.eigenstates(
            lambda x, y, z: 1e8 * ((x > 0) & (y > 0) & (z > 0)), grid, vectorized=True
        )
    assert not result.converged and result.value == pytest.approx(0.41295, rel=0.1)
