"""Threads, forks, signals and read-only installs. Whatever could abort runs in a subprocess."""

import os
import signal
import subprocess
import sys
import textwrap

import numba
import numpy as np
import pytest
import threadpoolctl
from numba import njit

import fastcross as fc
from studies.surveys.kinds import hilbert

PRELUDE = """
import os, threading, traceback
import numba
import numpy as np
from numba import njit

@njit
def hilbert(i, j, k):
    return 1.0 / (i + j + k + 3)

def work(seed):
    import fastcross as fc
    grid = fc.Grid((2**13 - 1,) * 3)
    tensor = fc.cross(hilbert, grid.shape, rng=seed).tensor
    return tensor[1, 2, 4], fc.Poisson(grid).solve(tensor, rtol=1e-4).tensor.norm()

@njit
def marking(i, j, k, seen):
    seen[numba.get_thread_id()] = True
    return 1.0 / (i + j + k + 3)

def threads_used():
    import fastcross as fc
    seen = np.zeros(numba.config.NUMBA_NUM_THREADS, bool)
    assert abs(fc.cross(marking, (50_000,) * 3, args=(seen,)).tensor[1, 2, 4] - 0.1) < 1e-6
    return seen.sum()

def threads_used_after_setting():
    numba.set_num_threads(2)
    return threads_used()

@njit(parallel=True, cache=True)
def looping(i):
    total = 0.0
    for m in numba.prange(2):
        total += m * i
    return total

def in_fork(function):
    if (child := os.fork()) == 0:
        try:
            function()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0

def check(results):
    assert all(abs(entry - 0.1) < 1e-7 for entry, _ in results)
    assert np.ptp([norm for _, norm in results]) < 1e-3 * results[0][1]

if __name__ == "__main__":
"""


def script(tmp_path, body):
    path = tmp_path / "script.py"
    path.write_text(PRELUDE + textwrap.indent(textwrap.dedent(body), "    "))
    return [sys.executable, str(path)]


def run(tmp_path, body, **environment):
    done = subprocess.run(
        script(tmp_path, body),
        env=os.environ | {"NUMBA_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"} | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    return done.returncode, done.stderr


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_calls_from_several_threads(tmp_path, layer):
    body = """
    from concurrent.futures import ThreadPoolExecutor
    import fastcross
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(work, [0, 1] * 4))
    check(results)
    assert results == [work(0), work(1)] * 4
    assert threads_used() == 2
    """
    assert run(tmp_path, body, NUMBA_THREADING_LAYER=layer) == (0, "")


def test_parallel_helpers_under_the_workqueue_layer(tmp_path):
    body = """
    from concurrent.futures import ThreadPoolExecutor
    import fastcross as fc

    njit(parallel=True, cache=True)(looping.py_func)(1)  # so that `looping` comes from the disk
    between = numba.extending.register_jitable(lambda i: looping(i))
    deep = njit(lambda i, j: between(i) + j)
    passed = njit(lambda i, j, helper: helper(i) + j)
    on_arrays = njit(lambda i, j: i + j + looping(0))
    of_field = njit(lambda u: u + looping(0))

    @njit
    def through_python(i, j):
        with numba.objmode(value="float64"):
            value = looping(i)
        return value + j

    shape = (3000, 40)
    field = fc.cross(np.add, shape).tensor
    with ThreadPoolExecutor(8) as pool, ThreadPoolExecutor(3) as workers:
        calls = [
            lambda: fc.cross(deep, shape),
            lambda: fc.cross(passed, shape, args=(looping,)),
            lambda: fc.cross(through_python, shape),
            lambda: fc.cross(deep, shape, executor=workers),
            lambda: fc.cross(on_arrays, shape, vectorized=True),
            lambda: fc.apply(of_field, field),
        ]
        others = [pool.submit(work, 0) for _ in range(2)]
        for result in pool.map(lambda call: call(), calls * 2):
            assert abs(result.tensor[2000, 7] - 2007) < 1e-6
        check([other.result() for other in others])
    assert looping.stats.cache_hits
    """
    code, errors = run(tmp_path, body, NUMBA_THREADING_LAYER="workqueue")
    assert code == 0, errors


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_forks_before_and_after_the_import(tmp_path, layer):
    body = """
    def child():
        import fastcross as fc
        gnu = numba.threading_layer() == "omp" and os.uname().sysname == "Linux"
        assert threads_used() == (1 if gnu else 2)
        try:
            fc.cross(njit(lambda i, j: looping(i) + j), (9, 9))
        except fc.KernelError as error:
            assert gnu and "forked" in str(error)

    looping(1)
    in_fork(child)

    import threadpoolctl
    from fastcross.runtime.threads import serial_blas
    assert threads_used() == 2
    threadpoolctl.threadpool_limits(2, "blas")
    before = threadpoolctl.threadpool_info()

    def late_child():
        assert threadpoolctl.threadpool_info() == before
        child()

    holder = threading.Thread(target=serial_blas.__enter__)  # a call that is under way
    holder.start()
    holder.join()
    in_fork(late_child)
    """
    code, errors = run(tmp_path, body, NUMBA_THREADING_LAYER=layer)
    assert code == 0, errors


@pytest.mark.parametrize(
    "method", ["spawn", "forkserver"] if sys.platform == "linux" else ["spawn"]
)
def test_a_worker_that_starts_its_own_threads_before_the_import_uses_them(tmp_path, method):
    body = f"""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor
    numba.set_num_threads(2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("{method}")) as pool:
        assert pool.submit(threads_used_after_setting).result() == 2
    """
    code, errors = run(tmp_path, body)
    assert code == 0, errors


def test_a_thread_that_outlives_the_main_thread(tmp_path):
    body = """
    def late():
        threading.main_thread().join()
        check([work(0)])
        os.write(2, b"done")

    work(0)
    threading.Thread(target=late).start()
    """
    assert run(tmp_path, body) == (0, "done")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_a_run_that_would_take_hours(tmp_path):
    body = """
    import signal
    import fastcross as fc
    signal.signal(signal.SIGINT, signal.default_int_handler)

    @njit
    def slow(i, j, k, terms):
        total = 1.0
        for m in range(terms):
            total += 1e-30 * np.sin(m * total)
        return total

    fc.cross(slow, (50,) * 3, args=(1,))
    try:
        print("running", flush=True)
        fc.cross(slow, (2**22,) * 3, args=(20_000,))
    except KeyboardInterrupt:
        check([work(0)])
        print("interrupted")
    """
    with subprocess.Popen(script(tmp_path, body), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0] == "interrupted\n"
        finally:
            process.kill()


def test_import_with_no_writable_cache(tmp_path):
    # Permissions do not bind a superuser, so Numba is told that no folder can be written.
    body = """
    from numba.core import caching

    def refuse(self):
        raise PermissionError

    caching._CacheLocator.ensure_cache_path = refuse
    import fastcross as fc
    assert abs(fc.cross(hilbert, (5, 5, 5)).tensor[1, 2, 4] - 0.1) < 1e-7
    """
    assert run(tmp_path, body) == (0, "")


def test_thread_limits_and_global_random_state_are_left_alone():
    def state():
        limits = {item["filepath"]: item["num_threads"] for item in threadpoolctl.threadpool_info()}
        return limits, numba.get_num_threads(), np.random.get_state()[1].tolist()  # noqa: NPY002

    fc.cross(hilbert, (50,) * 3)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = state()
        fc.cross(hilbert, (5000,) * 3)
        with pytest.raises(fc.KernelError):
            fc.cross(lambda i, j: 1 / 0, (500, 500))
        assert state() == before


@pytest.mark.skipif(numba.get_num_threads() < 2, reason="needs two threads")
def test_the_kernel_runs_on_every_thread_and_the_count_changes_no_bit():
    @njit
    def marking(i, j, k, seen):
        seen[numba.get_thread_id()] = True
        return 1.0 / (i + j + k + 3)

    threads = numba.get_num_threads()
    seen = np.zeros(threads, bool)
    parallel = fc.cross(marking, (50_000,) * 3, args=(seen,)).tensor
    assert seen.all()
    numba.set_num_threads(1)
    try:
        serial = fc.cross(marking, (50_000,) * 3, args=(seen,)).tensor
    finally:
        numba.set_num_threads(threads)
    assert np.array_equal(parallel.factors[0], serial.factors[0])
