"""Validation of arguments. Each function returns the normal form or names what is wrong."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import containers, limits

Array = NDArray[Any]

show = reprlib.repr


def is_integer(value: Any) -> bool:
    """Say whether `value` is a Python or NumPy integer; a bool is not."""
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def is_sequence(value: Any) -> bool:
    """Say whether `value` holds several items; a string or a 0-d array does not."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, (str, bytes))


def integer(name: str, value: Any, least: int = 1) -> int:
    """Return an integer of at least `least`."""
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer, got {show(value)}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def number(name: str, value: Any) -> float | complex:
    """Return a finite real or complex number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = unmasked(name, value).item()
    if not isinstance(value, numbers.Complex) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, got {show(value)}")
    result = complex(value)
    if not (math.isfinite(result.real) and math.isfinite(result.imag)):
        raise ValueError(f"{name} must be finite, got {value}")
    return result if result.imag else result.real


def real(name: str, value: Any, *, positive: bool = False, signed: bool = False) -> float:
    """Return a finite real number, which is not negative unless `signed`."""
    result = number(name, value)
    if isinstance(result, complex):
        raise TypeError(f"{name} must be real, got {value}")
    if (result < 0 and not signed) or (positive and result == 0):
        raise ValueError(f"{name} must be {'positive' if positive else 'at least 0'}, got {value}")
    return result


def shape(name: str, value: Any, least: int = 2) -> tuple[int, ...]:
    """Return the sizes of `least` or more modes."""
    if not is_sequence(value):
        raise TypeError(f"{name} must be a sequence with one size per mode, got {show(value)}")
    sizes = tuple(integer(f"{name}[{k}]", n) for k, n in enumerate(value))
    if len(sizes) < least:
        modes = "1 mode" if least == 1 else f"{least} modes"
        raise ValueError(f"{name} must have at least {modes}, got {show(value)}")
    limits.require_shape(name, sizes)
    return sizes


def per_mode(name: str, value: Any, ndim: int) -> list[Any]:
    """Return one item per mode, from one value for all or a sequence of them."""
    if not is_sequence(value):
        return [value] * ndim
    items = list(value)
    if len(items) != ndim:
        raise ValueError(f"{name} must be one value or {ndim}, one per mode, got {show(value)}")
    return items


def rank_caps(value: Any, ndim: int) -> tuple[int, ...]:
    """Return `max_rank` as one cap per mode; None is no cap."""
    if value is None:
        return (limits.MAX_MODE_SIZE,) * ndim
    return tuple(integer("max_rank", cap) for cap in per_mode("max_rank", value, ndim))


def bond_caps(value: Any, ndim: int) -> tuple[int, ...]:
    """Return `max_rank` as one cap for each of a train's d − 1 bonds."""
    if is_sequence(value) and len(value := list(value)) != ndim - 1:
        raise ValueError(
            f"max_rank must be one value or {ndim - 1}, one per bond, got {show(value)}"
        )
    return rank_caps(value, ndim - 1)


def unmasked(name: str, array: Array) -> Array:
    """Return a plain NumPy array, if no entry of `array` is masked."""
    if type(array) is not np.ndarray and (index := containers.first_masked(array)) is not None:
        raise ValueError(containers.masked_message(name, index))
    return np.asarray(array)


def numeric_array(name: str, value: Any) -> Array:
    """Return a finite float64 or complex128 array, which may share the caller's memory."""
    try:
        array = containers.to_numpy(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, got {show(value)}")
    array = unmasked(name, array).astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} must be finite, got {array[where]} at index {where}")
    return array


def indices(name: str, value: Any, sizes: Sequence[int], error: type = ValueError) -> Array:
    """Return an (m, d) array of indices within `sizes`; negative ones count from the end."""
    expected = f"{name} must be an (m, {len(sizes)}) array of integer indices"
    try:
        array = containers.to_numpy(value)
    except ValueError:
        raise ValueError(f"{expected}, got {show(value)}") from None
    array = unmasked(name, array)
    if array.size == 0:
        return np.empty((0, len(sizes)), np.int64)
    if array.dtype.kind not in "iu":
        raise TypeError(f"{expected}, got {show(value)} of type {array.dtype}")
    if array.shape == (len(sizes),):
        array = array[None]
    if array.ndim != 2 or array.shape[1] != len(sizes):
        raise ValueError(f"{expected}, got shape {array.shape}: {show(value)}")
    bound = np.array(sizes)
    outside = ((array >= bound) | (array < -bound)).any(axis=1)
    if outside.any():
        culprit = tuple(array[outside.argmax()].tolist())
        raise error(f"{name} has the index {culprit}, outside the shape {tuple(sizes)}")
    return np.ascontiguousarray(array.astype(np.int64) % bound)


def arguments(value: Any) -> tuple[Any, ...]:
    """Return `args` as a tuple."""
    if not isinstance(value, (tuple, list)):
        raise TypeError(f"args must be a tuple, such as (value,), got {show(value)}")
    return tuple(value)


def function(name: str, value: Any) -> Any:
    """Return something callable."""
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {show(value)}")
    return value


def generator(value: Any) -> np.random.Generator:
    """Return the random generator for the seed or generator `rng`."""
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        message = f"rng must be a non-negative seed or a numpy Generator, got {show(value)}"
        raise type(error)(message) from None
