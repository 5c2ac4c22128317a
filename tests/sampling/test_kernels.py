"""Kernels in every form that users write, and the faults that they make."""

import functools
import math
import multiprocessing
import pickle
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
from numba import njit

import fastcross as fc
from fastcross.runtime.shipping import Parcel
from fastcross.sampling import compiled
from fastcross.sampling.domain import parse_domain
from fastcross.sampling.kernels import kernel_source
from fastcross.sampling.source import Fibers

SHAPE = (40, 41, 42)
I, J, K = np.indices(SHAPE)  # noqa: E741
Pair = namedtuple("Pair", "scale table")


def closure(scale):
    return lambda i, j, k: scale * i + j


def with_default(i, j, k, scale=2.0):
    return scale * i + j


def with_structure(i, j, k, pair, name, extra):
    return pair.scale * pair.table[i] + (j if name == "j" else k) * extra[0][1]


FORMS = {
    "int": (lambda i, j, k: i * j - k, (), I * J - K),
    "bool": (lambda i, j, k: i > 20, (), I > 20),
    "complex": (lambda i, j, k: np.exp(0.1j * (i + k)), (), np.exp(0.1j * (I + K))),
    "index minus one": (lambda i, j, k: (i - 1) // 2, (), (I - 1) // 2),
    "closure": (closure(3.0), (), 3 * I + J),
    "default": (with_default, (), 2 * I + J),
    "default overridden": (with_default, (5.0,), 5 * I + J),
    "point": (lambda point, c: point[0] + c * point[2], (4,), I + 4 * K),
    "star": (lambda *index: index[0] + index[1], (), I + J),
    "structured args": (
        with_structure,
        (Pair(2.0, np.arange(80)[::2]), "j", ((0, 3),)),
        4 * I + 3 * J,
    ),
}


@pytest.mark.parametrize("how", ["compiled", "plain", "vectorized"])
@pytest.mark.parametrize("name", FORMS)
def test_kernels_in_many_forms(name, how):
    function, args, truth = FORMS[name]
    kernel = njit(function) if how == "compiled" else function
    result = fc.cross(kernel, SHAPE, args=args, vectorized=how == "vectorized")
    assert result.tensor.dtype == (complex if name == "complex" else float)
    np.testing.assert_allclose(result.tensor.full(), truth, atol=1e-9)


@pytest.mark.parametrize(
    "kernel",
    [
        njit("float64(int64, int64)")(lambda i, j: i + j),
        njit("float32(float64, int32)")(lambda i, j: i + j),
        numba.vectorize(["float64(float64, float64)"])(lambda i, j: i + j),
        functools.partial(lambda c, i, j: c * (i + j), 1),
        np.add,
    ],
)
def test_signatures_and_other_callables(kernel):
    assert fc.cross(kernel, (200, 300)).tensor[150, 250] == pytest.approx(400)


def test_a_kernel_with_its_own_parallel_loop():
    @njit(parallel=True)
    def kernel(i, j):
        total = 0.0
        for m in numba.prange(4):
            total += m * i + j
        return total

    assert fc.cross(kernel, (200, 300)).tensor[10, 1] == pytest.approx(64)


def test_a_plain_kernel_that_turns_complex_in_a_small_region():
    def kernel(i, j, k):
        return 1j if i == 7 and j < 20 else 1.0

    truth = np.where((I == 7) & (J < 20), 1j, 1)
    np.testing.assert_allclose(fc.cross(kernel, SHAPE, rng=3).tensor.full(), truth, atol=1e-12)


def test_new_values_shapes_and_ranks_compile_nothing(monkeypatch):
    kernel = njit(lambda x, y, z, c, table: 1 / (c + x + y + table[0] * z))
    fc.cross(kernel, fc.Grid((5, 6, 7)), args=(1.0, np.ones(2)))
    monkeypatch.setattr(compiled, "_compile", None)  # so that a call would raise
    fc.cross(kernel, [np.linspace(0, 1, 3000)] * 3, args=(0.01, np.ones(5)))
    assert len(kernel.signatures) == 1


GAIN = 1.0
GRID = fc.Grid((7, 8))
ONES = fc.Tucker(np.ones((1, 1)), [np.ones((n, 1)) for n in GRID.shape])


def gained(i, j):
    return GAIN * (i + j)


def recompiled_uses(processes):
    """Return the functions to recompile, in order, and calls whose value is GAIN at (0, 1)."""
    helper = njit(lambda: GAIN)
    direct, importable, only_sent = njit(lambda i, j: GAIN), njit(gained), njit(lambda i, j: GAIN)
    fixed = njit("float64(int64, int64)")(lambda i, j: GAIN)
    outer, given = njit(lambda i, j: helper()), njit(lambda i, j, function: function())
    entrywise, stencil = njit(lambda u: GAIN * u), njit(lambda u, x, h: GAIN * u[0, 0])
    functions = [helper, direct, importable, only_sent, fixed, outer, given, entrywise, stencil]
    return functions, {
        "cross": lambda: fc.cross(direct, GRID.shape),
        "signature": lambda: fc.cross(fixed, GRID.shape),
        "helper": lambda: fc.cross(outer, GRID.shape),
        "helper in args": lambda: fc.cross(given, GRID.shape, args=(helper,)),
        "apply": lambda: fc.apply(entrywise, ONES),
        "stencil": lambda: fc.stencil(stencil, GRID, ONES),
        "boundary": lambda: fc.Poisson(GRID).solve(0 * ONES, boundary_values=direct),
        "sent": lambda: fc.cross(only_sent, GRID.shape, executor=processes),
        "sent signature": lambda: fc.cross(fixed, GRID.shape, executor=processes),
        "sent helper": lambda: fc.cross(outer, GRID.shape, executor=processes),
        "sent in args": lambda: fc.cross(given, GRID.shape, args=(helper,), executor=processes),
        "sent, importable": lambda: fc.cross(importable, GRID.shape, executor=processes),
    }


@pytest.mark.filterwarnings("ignore::numba.NumbaExperimentalFeatureWarning")
def test_a_recompiled_kernel_runs_its_new_code(monkeypatch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        functions, calls = recompiled_uses(processes)
        for gain in (1.0, 3.0):
            monkeypatch.setitem(globals(), "GAIN", gain)
            for function in functions:
                function.recompile()
            found = {name: call().tensor[0, 1] for name, call in calls.items()}
            assert found == pytest.approx(dict.fromkeys(calls, gain))


def test_a_recompiled_kernel_may_turn_complex(monkeypatch):
    kernel = njit(lambda i, j: GAIN)
    fc.cross(kernel, (5, 5))
    monkeypatch.setitem(globals(), "GAIN", 2j)
    kernel.recompile()
    assert fc.cross(kernel, (5, 5)).tensor[1, 1] == pytest.approx(2j)


def test_a_parcel_is_compiled_once_and_may_be_recursive():
    @njit("int64(int64)")
    def fixed(n):
        return 2 * n

    @njit
    def factorial(n):
        return fixed(1) if n < 3 else n * factorial(n - 1)

    first, second = (pickle.loads(pickle.dumps(Parcel(factorial))) for _ in range(2))
    assert first is second and first is not factorial
    assert first(5) == 120


def raises_in_a_plane(i, j, k):
    if i == 17:
        raise ValueError("no data here")
    return 1.0 + j


def nothing_in_a_plane(i, j, k):
    return None if i == 17 else 1.0


@njit
def one_odd_row(i, j, k, value):
    return value if i == 77_777 else 1 / (i + j + k + 3)


FAULTS = {
    "raises": (raises_in_a_plane, "ValueError.*no data here"),
    "divides by zero": (lambda i, j, k: 1 / (i - 17), "ZeroDivisionError"),
    "NaN": (lambda i, j, k: math.nan if i == 17 else 1.0, "NaN"),
    "infinity": (lambda i, j, k: -math.inf if i == 17 else 1.0, "infinity"),
    "None in places": (nothing_in_a_plane, "None"),
}


@pytest.mark.parametrize("n", [20, 5000])
@pytest.mark.parametrize("compile", [njit, lambda f: f], ids=["compiled", "plain"])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_names_the_index_and_the_cause(name, compile, n):
    function, cause = FAULTS[name]
    with pytest.raises(fc.KernelError, match=cause) as caught:
        fc.cross(compile(function), (n,) * 3)
    assert caught.value.index[0] == 17
    assert str(caught.value.index) in str(caught.value).splitlines()[0]


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (njit(lambda i, j, k: undefined + i), "undefined"),  # noqa: F821
        (njit(lambda i, j, k: open("data")), "open"),  # noqa: SIM115
        (njit(lambda i, j, k: np.ones(3)), "one number.*array"),
        (njit(lambda i, j, k: None), "one number.*None"),
        (njit(lambda i, j, k: (i, j)), "one number"),
        (njit(lambda i, j: 1.0), "takes 2 parameters"),
        (njit("float64(float64[:], int64, int64)")(lambda i, j, k: 1.0), "int64"),
        (lambda i, j, k, m: 1.0, "takes 4 parameters"),
        (lambda i, j, k: np.ones(3), "one number.*array"),
        (lambda i, j, k: "1", "one number"),
    ],
)
def test_a_malformed_kernel_gives_the_cause_in_the_first_lines(kernel, cause):
    with pytest.raises(fc.KernelError, match=cause) as caught:
        fc.cross(kernel, SHAPE)
    assert len(str(caught.value).splitlines()) <= 4


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (lambda i, j, k: np.ones(7), r"shape.*\(7,\)"),
        (lambda i, j, k: None, "None"),
        (lambda i, j, k: 1 / (i - 17), r"infinity.*\(17,"),
        (lambda i, j, k: np.arange(39)[i], r"IndexError at index \(39,"),
        (lambda i, j, k: math.exp(i), "TypeError"),
    ],
)
def test_faults_of_vectorized_kernels(kernel, cause):
    with pytest.raises(fc.KernelError, match=cause):
        fc.cross(kernel, SHAPE, vectorized=True)


@pytest.mark.parametrize("inline", ["never", "always"])
def test_an_exception_is_reported_though_its_value_would_be_finite(inline):
    kernel = njit(lambda x, j, y: 1 / (1 + 1 / (x - 0.5) ** 2) + j * y, inline=inline)
    with pytest.raises(fc.KernelError, match="ZeroDivisionError") as caught:
        fc.cross(kernel, (np.arange(2**15) / 2**15, 9, np.arange(7.0)))
    assert caught.value.index[0] == 2**14


@pytest.mark.parametrize("mode", range(4))
def test_fibers_along_axes_of_mixed_types_in_any_order(mode):
    rng, n = np.random.default_rng(mode), 5000
    domain = parse_domain([rng.normal(size=n), n, rng.permutation(n), 1j * rng.normal(size=n)])
    kernel = njit(lambda x, j, k, z: x * j + k * z)
    for rows in np.arange(n), rng.permutation(n), rng.integers(n, size=3):
        fibers = Fibers(mode, rng.integers(n, size=(37, 4)), rows)
        expected = kernel.py_func(*domain.coordinates(fibers.indices()))
        np.testing.assert_allclose(kernel_source(kernel, domain).read(fibers).ravel(), expected)


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_bad_value_that_only_the_full_fibers_meet(value):
    with pytest.raises(fc.KernelError) as caught:
        fc.cross(one_odd_row, (2**17, 50, 50), args=(value,))
    assert caught.value.index[0] == 77_777


@pytest.mark.parametrize("value", [1e30, 1e200])
def test_a_huge_row_that_only_the_full_fibers_meet(value):
    result = fc.cross(one_odd_row, (2**17, 50, 50), args=(value,))
    assert result.tensor[77_777, 1, 2] == pytest.approx(value)


def test_args_that_numba_cannot_take():
    with pytest.raises(fc.KernelError, match=r"args\[0\].*dict"):
        fc.cross(njit(lambda i, j, k, options: 1.0), SHAPE, args=({},))
