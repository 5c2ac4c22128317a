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
        env=os.environ | environment,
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
    """
    assert run(tmp_path, body, NUMBA_THREADING_LAYER=layer) == (0, "")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(
    ("method", "before"),
    [
        ("fork", "work(0)"),
        ("fork", "njit(parallel=True)(lambda a: (a * a).sum())(np.ones(9))"),
        ("spawn", "work(0)"),
    ],
)
def test_multiprocessing_workers(tmp_path, method, before):
    body = f"""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor
    {before}
    with ProcessPoolExecutor(2, multiprocessing.get_context("{method}")) as pool:
        check(list(pool.map(work, range(2))))
    """
    code, errors = run(tmp_path, body)
    assert code == 0, errors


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
