"""A train's file, which is version 5 of the format, and its pickle."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import fastcross as fc
from tests.tucker.saved import assert_damage_is_found, rewrite

GRID = fc.Grid((4, 5, 30), nodes=["spectral", lambda s: s * s, "uniform"])
FIELD = fc.Field(lambda x: 1j / (1 + sum(x)), GRID, format="train", vectorized=True)


def bits(train):
    return [(core.dtype, core.shape, core.tobytes()) for core in train.cores]


def through_a_file(thing):
    thing.save(buffer := io.BytesIO())
    return fc.load(io.BytesIO(buffer.getvalue()))


@pytest.mark.parametrize("copy", [through_a_file, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_a_train_and_its_field_come_back_bit_for_bit(copy):
    assert bits(copy(FIELD.tensor)) == bits(FIELD.tensor)
    field = copy(FIELD)
    assert bits(field.tensor) == bits(FIELD.tensor)
    assert (field.grid, field.converged, field.status) == (GRID, True, FIELD.status)


def test_a_file_of_version_5():
    u = fc.load(Path(__file__).parents[1] / "data" / "version-5.npz")
    assert isinstance(u.tensor, fc.Train) and u.grid == fc.Grid((3,) * 6, nodes="spectral")
    assert u(0.1, 0.2, 0.3, 0.4, 0.5, 0.6) == pytest.approx(2.1)


def test_numpy_alone_reads_the_cores(tmp_path):
    FIELD.tensor.save(tmp_path / "t.npz")
    with np.load(tmp_path / "t.npz") as file:
        assert file["version"] == 5
        cores = [file[f"factor_{k}"] @ file[f"core_{k}"] for k in range(3)]
    assert np.allclose(np.einsum("aib,bjc,ckd->ijk", *cores), FIELD.tensor.full())


@pytest.mark.parametrize(
    "changes",
    [{"core_1": None}, {"core_1": np.ones((1, 5, 1))}, {"shape": [4, 5]}, {"factor_0": [[np.nan]]}],
)
def test_an_inconsistent_file_is_refused(tmp_path, changes):
    FIELD.tensor.save(path := tmp_path / "t.npz")
    rewrite(path, **changes)
    with pytest.raises(ValueError, match="is inconsistent"):
        fc.load(path)


def test_damage_is_found():
    assert_damage_is_found(FIELD.tensor, bits, flips=200)
