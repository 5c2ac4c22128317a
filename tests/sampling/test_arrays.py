import dask.array
import h5py
import numpy as np
import pytest

import fastcross as fc
from fastcross.sampling.arrays import ArraySource, is_array_like
from fastcross.sampling.source import Block, Fibers, Points
from tests.tucker.samples import assert_close, random_tucker, truth


class Basic:
    """An array that allows integers and slices only, and notes what is read."""

    def __init__(self, array):
        self.array, self.shape, self.seen = array, array.shape, np.zeros(array.shape, bool)

    def __getitem__(self, key):
        assert all(type(item) in (int, slice) for item in key)
        self.seen[key] = True
        return self.array[key]


@pytest.fixture(params=["strided", "memmap", "hdf5", "compressed", "basic"])
def store(request, tmp_path):
    def mapped(array):
        np.save(tmp_path / "a.npy", array)
        return np.load(tmp_path / "a.npy", mmap_mode="r")

    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield {
            "strided": lambda array: np.asfortranarray(array[::-1])[::-1],
            "memmap": mapped,
            "hdf5": lambda array: file.create_dataset("a", data=array),
            "compressed": lambda array: file.create_dataset("a", data=array, compression="gzip"),
            "basic": Basic,
        }[request.param]


POINTS = np.array([[3, 1, 5], [0, 4, 2], [3, 1, 5], [3, 1, 4]])
ROWS = np.array([4, 0, 1, 4, 2])
REQUESTS = [
    Points(POINTS),
    Block([ROWS, ROWS[:1], ROWS]),
    *[Fibers(k, POINTS, ROWS) for k in range(3)],
]


@pytest.mark.parametrize("dtype", ["f8", ">f4", "i2", "?", "c8"])
def test_unsorted_and_repeated_indices(store, dtype):
    array = np.random.default_rng(0).integers(0, 9, (5, 6, 7)).astype(dtype)
    source = ArraySource(store(array))
    for request, values in zip(REQUESTS, source.read_all(REQUESTS)):
        expected = array[tuple(request.as_fibers().indices().T)].reshape(request.shape)
        assert np.array_equal(values, expected)
        assert values.dtype == (complex if dtype == "c8" else float)
        assert type(values) is np.ndarray and values.flags.c_contiguous and values.flags.writeable


@pytest.mark.parametrize("request_", REQUESTS)
def test_only_the_samples_are_read(request_):
    array = Basic(np.ones((5, 6, 7)))
    ArraySource(array).read(request_)
    assert np.array_equal(
        np.argwhere(array.seen), np.unique(request_.as_fibers().indices(), axis=0)
    )


def test_cross_of_an_array(store):
    array = truth(random_tucker((70, 80, 90), (3, 2, 4), complex))
    result = fc.cross(store(array), array.shape)
    assert result.converged and result.evaluations < array.size / 4
    assert_close(result.tensor, array, 1e-8)


def test_a_lazy_array():
    array = np.arange(210).reshape(5, 6, 7)
    values = ArraySource(dask.array.from_array(array, 3)).read(Points(POINTS))
    assert np.array_equal(values, array[tuple(POINTS.T)])


def test_bad_arrays(store):
    with pytest.raises(fc.KernelError, match="must hold numbers"):
        fc.cross(store(np.full((3, 3), b"a")), (3, 3))


def test_masked_entries_are_not_data():
    with pytest.raises(fc.KernelError, match="NaN") as caught:
        fc.cross(np.ma.masked_equal([[1, 2], [3, 4]], 3), (2, 2))
    assert caught.value.index == (1, 0)


def test_what_counts_as_an_array():
    assert not any(map(is_array_like, [[[1.0]], "text", None, np.ndarray, fc.Grid((2, 2))]))
