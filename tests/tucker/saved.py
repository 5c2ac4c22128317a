"""Ways to spoil a saved file."""

import io
import re

import numpy as np
import pytest

import fastcross as fc


def rewrite(path, **changes):
    with np.load(path) as file:
        arrays = dict(file) | changes
    with path.open("wb") as file:
        np.savez(file, **{key: value for key, value in arrays.items() if value is not None})


def bits(tensor):
    return [(a.dtype, a.shape, a.tobytes()) for a in (tensor.core, *tensor.factors)]


def assert_damage_is_found(thing, content, flips=1000):
    """A cut file is refused, and one with changed bytes either that or has the same `content`."""
    thing.save(buffer := io.BytesIO())
    whole, rng = buffer.getvalue(), np.random.default_rng(0)
    for length in rng.integers(len(whole), size=50):
        with pytest.raises(ValueError, match="is truncated"):
            fc.load(io.BytesIO(whole[:length]))
    starts = [match.start() for match in re.finditer(rb"PK[\1\3\5]|\x93NUMPY", whole)]
    headers = (rng.choice(starts, flips) + rng.integers(80, size=flips)) % len(whole)
    refused = 0
    for place in [*headers, *rng.integers(len(whole), size=flips // 4)]:
        damaged = bytearray(whole)
        damaged[place] ^= int(rng.choice([1 << rng.integers(8), rng.integers(1, 256)]))
        try:
            loaded = fc.load(io.BytesIO(damaged))
        except ValueError as error:
            assert str(error).startswith("the open file ")
            refused += 1
        else:
            assert content(loaded) == content(thing)
    assert refused > flips / 2
