"""The hold on BLAS under calls that overlap."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import threadpoolctl

import fastcross as fc
from fastcross.runtime import blas


def counts():
    libraries = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in libraries if library["user_api"] == "blas"}


def overlap(read):
    """Run two calls, of which the first to begin ends first; return what each thread saw."""
    began, ended = [threading.Event(), threading.Event()], threading.Event()

    def call(place):
        inside = []

        def kernel(i, j):
            if not inside:
                began[place].set()
                assert (ended if place else began[1]).wait(120)
                inside.append(read())
            return 1.0

        assert place == 0 or began[0].wait(120)
        fc.cross(kernel, (3, 3))
        ended.set()
        return inside[0], read()

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(call, range(2)))


@pytest.mark.skipif(not counts(), reason="needs a BLAS that threadpoolctl knows")
@pytest.mark.parametrize("controlled", [False, True], ids=["free", "inside threadpool_limits"])
def test_overlapping_calls_hold_blas_and_give_it_back(controlled):
    with threadpoolctl.threadpool_limits(2, "blas"):
        for library in threadpoolctl.ThreadpoolController().lib_controllers:
            if not controlled and hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()
        (first, _), (second, _) = overlap(counts)
        assert (first, second, counts()) == ({1}, {1}, {2})


def test_a_call_leaves_other_threads_free_to_set_limits():
    def limited():
        with threadpoolctl.threadpool_limits(2, "blas"):
            return counts()

    fc.cross(lambda i, j: 1.0, (3, 3))
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() <= {2}


@pytest.mark.parametrize("kind", ["mkl", "openblas"])
def test_a_limit_per_thread_is_held_and_restored_in_each(monkeypatch, kind):
    own = threading.local()

    def read():
        return getattr(own, "count", 4)

    def swap(count):
        found, own.count = read(), count
        return found

    library = SimpleNamespace(
        internal_api=kind,
        threading_layer="openmp",
        get_num_threads=None,
        set_num_threads=None,
        dynlib=SimpleNamespace(
            MKL_Set_Num_Threads_Local=swap, omp_get_max_threads=read, omp_set_num_threads=swap
        ),
    )
    monkeypatch.setattr(blas, "_limits", lambda: [blas._limit_of(library)])
    assert overlap(read) == [(1, 4), (1, 4)]
