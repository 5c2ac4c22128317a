import multiprocessing
import os
import pickle
import threading
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numba import njit

import fastcross as fc
from fastcross.sampling.domain import Domain, parse_domain
from fastcross.sampling.executor import ExecutorSource
from fastcross.sampling.source import Points

SHAPE = (30, 40, 50)
POINTS = np.arange(300).reshape(100, 3) % 29


def wave(i, j, k):
    return np.sin(0.1 * i + 0.2 * j + 0.3 * k)


def complex_wave(point, frequency):
    return np.exp(1j * frequency * sum(point))


def fussy(i, j, k):
    if np.any(i == 7):
        raise LookupError("no data")
    return 1.0 + i


def fatal(i, j, k, marker):
    """Kill the first worker that reaches a plane."""
    if i == 17:
        try:
            os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return wave(i, j, k)
        os._exit(1)
    return wave(i, j, k)


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "local_directory": str(tmp_path_factory.mktemp("dask")),
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
    else:
        with ThreadPoolExecutor(4) if request.param == "threads" else process_pool() as pool:
            yield pool


def source_on(executor, kernel=wave, args=(), vectorized=False):
    return ExecutorSource(kernel, parse_domain(SHAPE), args, vectorized, executor)


def assert_is_wave(result):
    assert result.converged
    np.testing.assert_allclose(result.tensor.full(), wave(*np.indices(SHAPE)), atol=1e-8)


def test_cross(executor):
    assert_is_wave(fc.cross(wave, SHAPE, executor=executor))


@pytest.mark.parametrize("kind", ["plain", "vectorized", "compiled"])
def test_kinds_of_kernel(executor, kind):
    kernel = njit(complex_wave) if kind == "compiled" else complex_wave
    values = source_on(executor, kernel, (0.5,), kind == "vectorized").read(Points(POINTS))
    np.testing.assert_allclose(values, complex_wave(POINTS.T, 0.5))


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_kernels_exception_comes_back_with_its_index(executor, vectorized):
    with pytest.raises(fc.KernelError, match=r"LookupError at index \(7, .*no data") as caught:
        fc.cross(fussy, SHAPE, vectorized=vectorized, executor=executor)
    assert isinstance(caught.value.__cause__, LookupError)
    assert pickle.loads(pickle.dumps(caught.value)).index == caught.value.index
    assert caught.value.index[0] == 7


def test_a_dask_worker_killed_midway(client, tmp_path):
    marker = tmp_path / "killed"
    assert_is_wave(fc.cross(fatal, SHAPE, args=(str(marker),), executor=client.get_executor()))
    assert marker.exists()


def test_a_broken_pool_is_an_error(tmp_path):
    with process_pool() as pool, pytest.raises(BrokenExecutor, match="new executor"):
        fc.cross(fatal, SHAPE, args=(str(tmp_path / "killed"),), executor=pool)


def test_kernels_that_cannot_run():
    with process_pool() as pool, pytest.raises(fc.KernelError, match="top level"):
        fc.cross(lambda i, j: 1.0, (3, 3), executor=pool)
    with ThreadPoolExecutor(1) as pool, pytest.raises(fc.KernelError, match="does not compile"):
        fc.cross(njit(lambda i, j: i.missing), (3, 3), executor=pool)


def test_no_entry_is_computed_twice():
    calls = []

    def kernel(*index):
        calls.append(index)
        return wave(*index)

    with ThreadPoolExecutor(2) as pool:
        assert_is_wave(fc.cross(kernel, SHAPE, executor=pool))
    assert len(calls) == len(set(calls))


def test_indices_that_no_flat_index_could_hold():
    points = np.random.default_rng(0).choice([0, 1, 256, 2**28 - 1], (300, 4))
    domain = Domain((2**28,) * 4, (None,) * 4)
    with ThreadPoolExecutor(2) as pool:
        source = ExecutorSource(lambda p: np.dot(p, [1, 3, 9, 27]), domain, (), False, pool)
        for part in (points[:100], points):
            assert np.array_equal(source.read(Points(part)), part @ [1, 3, 9, 27])


def test_the_batches_of_all_requests_are_in_flight_together():
    barrier = threading.Barrier(64, timeout=30)
    points = np.argwhere(np.ones((4, 4, 4)))
    with ThreadPoolExecutor(64) as pool:
        source_on(pool, lambda i, j, k: barrier.wait()).read_all(
            [Points(points[:9]), Points(points[9:])]
        )


class Scripted(Executor):
    """Settles each future as `fate(number, future)` does, or else with the task's result."""

    def __init__(self, fate):
        self.fate, self.futures = fate, []

    def submit(self, function, *args):
        future = Future()
        if not self.fate(len(self.futures), future):
            future.set_result(function(*args))
        self.futures.append(future)
        return future


def lose(number, future):
    future.set_exception(ConnectionError("worker gone")) if number % 2 else future.cancel()
    return True


def test_lost_batches_are_sent_again_but_not_for_ever():
    flaky = Scripted(lambda number, future: number < 10 and lose(number, future))
    np.testing.assert_allclose(source_on(flaky).read(Points(POINTS)), wave(*POINTS.T))
    with pytest.raises(RuntimeError, match=r"lost the batch .* 3 times"):
        source_on(Scripted(lose)).read(Points(POINTS))


def test_pending_batches_are_cancelled():
    def interrupt(number, future):
        if number == 9:
            raise KeyboardInterrupt
        return True

    stalled = Scripted(interrupt)
    with pytest.raises(KeyboardInterrupt):
        source_on(stalled).read(Points(POINTS))
    failing = Scripted(lambda number, future: number > 0)
    with pytest.raises(fc.KernelError):
        source_on(failing, lambda i, j, k: None).read(Points(POINTS))
    assert all(future.cancelled() for future in stalled.futures + failing.futures[1:])
