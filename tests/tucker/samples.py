"""Random Tucker tensors, their dense truth, and the Hypothesis strategies that draw them."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

import fastcross as fc

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def gaussian(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if dtype is complex else values


def random_tucker(shape, ranks, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    factors = [gaussian(rng, size, dtype) for size in zip(shape, ranks)]
    return fc.Tucker(gaussian(rng, ranks, dtype), factors)


def truth(tensor):
    """The dense array, by NumPy alone."""
    array = tensor.core
    for factor in tensor.factors:
        array = np.tensordot(array, factor, (0, 1))
    return array


def assert_close(got, expected, tolerance=1e-12, scale=None):
    """Compare with a dense array; a Tucker tensor must also have orthonormal factors."""
    if isinstance(got, fc.Tucker):
        for factor in got.factors:
            assert np.abs(factor.conj().T @ factor - np.eye(factor.shape[1])).max() < 1e-13
        got = truth(got)
    assert np.shape(got) == np.shape(expected)
    scale = np.abs(expected).max(initial=0) if scale is None else scale
    assert np.abs(got - expected).max(initial=0) <= tolerance * scale


@st.composite
def tuckers(draw, count=1, dtypes=(float, complex)):
    """Tensors of one shape: short or long modes, and dependent, zero or badly scaled columns."""
    shape = draw(st.lists(st.integers(1, 6), min_size=2, max_size=4))
    if draw(st.booleans()):
        shape[draw(st.integers(0, len(shape) - 1))] = 2100
    tensors = []
    for _ in range(count):
        ranks = [draw(st.integers(1, 4)) for _ in shape]
        tensor = random_tucker(
            shape, ranks, draw(st.sampled_from(dtypes)), draw(st.integers(0, 999))
        )
        factors = [factor.copy() for factor in tensor.factors]
        for factor in factors:
            if factor.shape[1] > 1:
                twist = draw(st.sampled_from(["none", "zero", "dependent", "close", "small"]))
                first, last = factor[:, 0], factor[:, -1]
                factor[:, -1] = {
                    "none": last,
                    "zero": 0,
                    "dependent": 2 * first,
                    "close": first + 1e-9 * last,
                    "small": 1e-9 * last,
                }[twist]
        tensors.append(fc.Tucker(tensor.core, factors))
    return tensors[0] if count == 1 else tensors


scales = st.sampled_from([1.0, 1e-200, 1e200])
