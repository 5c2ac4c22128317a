"""Arrays as people hold them, in the real libraries' containers."""

import collections
import gzip
from pathlib import Path

import dask.array
import h5py
import nibabel
import numpy as np
import pandas
import pytest
import scipy.sparse
import tensorly
import xarray
import zarr

import fastcross as fc
from fastcross.sampling import stores
from fastcross.sampling.arrays import ArraySource
from fastcross.sampling.source import Block, Fibers, Points
from tests.sampling.counting import Basic, CountingFile, CountingStore
from tests.sampling.samples import SMOOTH, assert_close
from tests.tucker.samples import random_tucker, truth

DIRECT = ["strided", "lists", "basic", "memmap", "hdf5", "xarray"]
SLOW = ["hdf5_gzip", "hdf5_virtual", "zarr", "zarr_sharded", "dask", "netcdf", "netcdf_zlib"]
SLOW += ["xarray_dask", "xarray_file", "nifti", "nifti_gzip"]

POINTS = np.array([[3, 1, 5], [0, 4, 2], [3, 1, 5], [3, 1, 4]])
ROWS = np.array([4, 0, 1, 4, 2])
REQUESTS = [
    Points(POINTS),
    Block([ROWS, ROWS[:1], ROWS]),
    *[Fibers(k, POINTS, ROWS) for k in range(3)],
]


def entries(array, request):
    return array[tuple(request.as_fibers().indices().T)].reshape(request.shape)


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [(kind, dtype) for kind in DIRECT + SLOW for dtype in ("f8", "i2")]
    + [(kind, dtype) for kind in [*DIRECT, "zarr", "dask"] for dtype in (">f4", "?", "c8")],
)
def test_unsorted_and_repeated_indices(containers, kind, dtype):
    array = np.random.default_rng(0).integers(0, 9, (5, 6, 7)).astype(dtype)
    source = ArraySource(getattr(containers, kind)(array))
    everything = Block([np.arange(n) for n in array.shape])
    answers = [*source.read_all(REQUESTS), source.read(everything)]
    for request, values in zip([*REQUESTS, everything], answers):
        assert np.array_equal(values, entries(array, request))
        assert values.dtype == (complex if dtype == "c8" else float)
        assert type(values) is np.ndarray and values.flags.c_contiguous and values.flags.writeable
        assert not np.shares_memory(values, array)


@pytest.mark.parametrize("request_", REQUESTS)
def test_only_the_samples_are_read(request_):
    array = Basic(np.ones((5, 6, 7)))
    ArraySource(array).read(request_)
    wanted = np.unique(request_.as_fibers().indices(), axis=0)
    assert np.array_equal(np.argwhere(array.seen), wanted) and array.seen.max() == 1


@pytest.mark.parametrize("kind", DIRECT)
def test_an_array_with_cheap_entries_is_sampled(containers, kind):
    array = truth(random_tucker((50, 60, 70), (3, 2, 4), complex))
    result = fc.cross(getattr(containers, kind)(array))
    assert result.converged and result.evaluations < array.size / 10
    assert_close(result.tensor, array, 1e-8)


@pytest.mark.parametrize("kind", SLOW)
def test_an_array_with_dear_entries_is_read_once(containers, kind):
    containers.chunk = 25
    stored = getattr(containers, kind)(SMOOTH)
    result = fc.cross(stored)
    assert result.converged and result.evaluations == SMOOTH.size
    assert_close(result.tensor, SMOOTH, 1e-8)
    assert_close(fc.hosvd(stored), SMOOTH, 1e-13)


@pytest.mark.parametrize("kind", SLOW)
def test_max_evaluations_forbids_the_whole_read(containers, kind):
    containers.chunk = 25
    result = fc.cross(getattr(containers, kind)(SMOOTH), max_evaluations=20_000, probes=256)
    assert result.converged and result.evaluations <= 20_000
    assert_close(result.tensor, SMOOTH, 1e-8)


def test_the_memory_budget_forbids_the_whole_read(monkeypatch):
    x = dask.array.linspace(0, 1, 200, chunks=100)
    array = x[:, None, None] + x[:, None] * x
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "0.05")
    result = fc.cross(array)
    assert result.converged and result.evaluations < array.size / 100
    with pytest.raises(fc.TooLargeError, match="HOSVD"):
        fc.hosvd(array)


def test_requests_past_the_memory_budget_go_in_pieces(containers, monkeypatch):
    containers.chunk = 40
    source = ArraySource(containers.zarr(SMOOTH))
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "0.01")
    request = Block([np.arange(n)[::-1] for n in SMOOTH.shape])
    assert np.array_equal(source.read(request), SMOOTH[::-1, ::-1, ::-1])


@pytest.mark.parametrize("needle", [0.0, 1.0, 1e60])
def test_a_large_loaded_array_is_held_to_every_entry(needle):
    array = 1 / (1 + np.add.outer(np.linspace(0, 1, 700), np.linspace(0, 1, 800)))
    array[333, 444] += needle
    result = fc.cross(dask.array.from_array(array, 200))
    assert result.converged and result.evaluations == array.size
    assert_close(result.tensor, array, 1e-8)


def scattered(shape):
    """Requests that meet the same chunks again and again."""
    points = np.random.default_rng(0).integers(0, shape, (500, 3))
    rows = [np.arange(n) for n in shape]
    fibers = [Fibers(k, points[:9], rows[k]) for k in range(3)]
    return [Points(points), Block([r[::-7] for r in rows]), *fibers]


def read_scattered(stored):
    requests = scattered(SMOOTH.shape)
    for request, values in zip(requests, ArraySource(stored).read_all(requests)):
        assert np.array_equal(values, entries(SMOOTH, request))


@pytest.mark.parametrize("through", ["zarr", "dask", "xarray", "boxes"])
def test_no_chunk_of_zarr_is_read_twice(through, monkeypatch):
    store = CountingStore(zarr.storage.MemoryStore())
    group = zarr.create_group(store)
    array = group.create_array("a", data=SMOOTH, chunks=(20,) * 3, dimension_names=list("xyz"))
    if through == "dask":
        array = dask.array.from_array(array, array.chunks)
    elif through == "xarray":
        array = xarray.open_zarr(store, chunks=None, consolidated=False)["a"]
    elif through == "boxes":
        monkeypatch.setattr("fastcross.sampling.stores._ZARR_CHUNKS", 1)
    store.reads.clear()
    read_scattered(array)
    assert len(store.reads) == 36 and set(store.reads.values()) == {1}


def test_no_chunk_of_hdf5_is_read_twice(containers):
    containers.chunk = 20
    size = containers.hdf5_gzip(SMOOTH).file.id.get_filesize()
    with CountingFile(containers.folder / "a.h5") as raw, h5py.File(raw, rdcc_nbytes=0) as file:
        read_scattered(file["a"])
        assert size / 2 < raw.count < 1.05 * size


def test_no_chunk_of_netcdf_is_read_twice(containers, monkeypatch):
    containers.chunk, reads, indexed = 20, collections.Counter(), stores._indexed

    def counted(array, key, *rest):
        first, last = zip(*[(part.start // 20, (part.stop - 1) // 20) for part in key])
        assert first == last
        reads[first] += 1
        return indexed(array, key, *rest)

    monkeypatch.setattr(stores, "_indexed", counted)
    read_scattered(containers.netcdf_zlib(SMOOTH))
    assert len(reads) == 36 and set(reads.values()) == {1}


def test_a_gzipped_image_is_unpacked_once(containers, monkeypatch):
    proxy, places, read = containers.nifti_gzip(SMOOTH), [], gzip.GzipFile.read
    monkeypatch.setattr("fastcross.sampling.stores._SLAB", 2000)
    monkeypatch.setattr(
        gzip.GzipFile, "read", lambda file, *n: places.append((file, file.tell())) or read(file, *n)
    )
    read_scattered(proxy)
    files, offsets = zip(*places)
    assert len(set(files)) == 1 and list(offsets) == sorted(offsets) and len(offsets) > 70


@pytest.mark.parametrize("mode", range(3))
def test_a_virtual_dataset_of_several_files_and_a_gap(mode, tmp_path):
    array, layout = SMOOTH.copy(), h5py.VirtualLayout(SMOOTH.shape, float)
    before = (slice(None),) * mode
    array[(*before, slice(20, 23))] = -1
    for name, rows in enumerate([slice(23, None), slice(7), slice(7, 20)]):
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            part = file.create_dataset("a", data=array[(*before, rows)], compression="gzip")
            layout[(*before, rows)] = h5py.VirtualSource(part)
    with h5py.File(tmp_path / "all.h5", "w") as file:
        virtual = file.create_virtual_dataset("a", layout, fillvalue=-1)
        for request in [*scattered(array.shape), *REQUESTS]:
            assert np.array_equal(ArraySource(virtual).read(request), entries(array, request))
        assert_close(fc.cross(virtual).tensor, array, 1e-8)


def test_a_scaled_image_keeps_its_scale(tmp_path):
    nibabel.save(nibabel.Nifti1Image(SMOOTH, np.eye(4), dtype="i2"), tmp_path / "a.nii.gz")
    image = nibabel.load(tmp_path / "a.nii.gz")
    values = ArraySource(image).read(Points(POINTS))
    np.testing.assert_allclose(values, SMOOTH[tuple(POINTS.T)], atol=1e-4)


@pytest.mark.filterwarnings("ignore:Increasing number of chunks")
def test_an_array_far_larger_than_memory():
    x = dask.array.linspace(0, 1, 4000, chunks=100)
    result = fc.cross(x[:, None, None] + x[:, None] * x, probes=64)
    assert result.converged and result.evaluations < 10**5
    assert result.tensor[3999, 1333, 3999] == pytest.approx(4 / 3)


@pytest.mark.parametrize("rtol", [0.1, 0.01])
@pytest.mark.parametrize("name", ["COVID19_data", "Kinetic", "Indian_pines_corrected"])
def test_real_data_costs_little_more_than_reading_it(name, rtol):
    array = np.load(Path(tensorly.__file__).parent / "datasets" / "data" / f"{name}.npy")
    result = fc.cross(array, rtol=rtol)
    assert result.converged and result.evaluations <= 1.3 * array.size
    assert_close(result.tensor, array.astype(float), rtol)
    assert max(np.subtract(result.tensor.ranks, fc.hosvd(array, rtol=rtol).ranks)) <= 2


@pytest.mark.parametrize("share", [None, 1.3, 1.1, 1.0, 0.9])
def test_evaluations_count_what_was_read(share):
    array = Basic(np.random.default_rng(0).standard_normal((40, 45, 50)))
    budget = share and int(share * array.array.size)
    with fc.records.collect_shortfalls():
        result = fc.cross(array, max_evaluations=budget)
    assert result.converged == (share != 0.9)
    assert 0.9 * result.evaluations <= array.seen.sum() <= result.evaluations
    assert result.evaluations <= (budget or 1.25 * array.array.size)


MATRIX = np.add.outer(np.arange(300.0), np.arange(200.0))


@pytest.mark.parametrize(
    "make",
    [
        pandas.DataFrame,
        lambda a: pandas.DataFrame(a).astype({0: "Int64", 1: "Float32"}),
        lambda a: tuple(a),
        np.ma.masked_invalid,
        scipy.sparse.coo_matrix,
        scipy.sparse.coo_array,
        scipy.sparse.csr_array,
        scipy.sparse.dia_matrix,
        fc.hosvd,
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_ordinary_matrices(make):
    matrix = make(MATRIX)
    assert_close(fc.cross(matrix).tensor, MATRIX, 1e-8)
    assert_close(fc.cross(matrix, MATRIX.shape, max_evaluations=30_000).tensor, MATRIX, 1e-8)
    assert_close(fc.hosvd(matrix), MATRIX, 1e-13)


@pytest.mark.parametrize("shape", [(300_000, 4), (4, 300_000)])
def test_a_long_table_needs_no_square_of_its_length(shape):
    table = np.random.default_rng(0).random(shape)
    assert_close(fc.hosvd(pandas.DataFrame(table)), table, 1e-13)
    assert_close(fc.cross(dask.array.from_array(table)).tensor, table, 1e-8)


def test_the_few_entries_of_a_huge_sparse_matrix_are_found():
    rows, columns = np.random.default_rng(0).integers(0, 20_000, (2, 30))
    rows[1], columns[1] = rows[0], columns[0]
    matrix = scipy.sparse.coo_matrix((np.arange(1.0, 31), (rows, columns)), (20_000, 20_000))
    tensor = fc.cross(matrix).tensor
    assert matrix.nnz == 30
    np.testing.assert_allclose(tensor.at(np.c_[rows, columns]), [3, 3, *range(3, 31)])
    assert tensor.norm() == pytest.approx(np.linalg.norm(matrix.tocsr().data))


@pytest.mark.parametrize(
    ("array", "match"),
    [
        (np.full((3, 3), b"a"), "must hold numbers"),
        (pandas.DataFrame({"a": ["x"], "b": [1]}), "must hold numbers"),
        ([[1, 2], [3]], "array of numbers"),
        ([1.0, 2.0], "at least 2 modes"),
        (np.empty((0, 3)), "at least 1"),
        ({"a": 1}, "function or an array"),
        (lambda i, j: 1.0, "needs a domain"),
        ([[1, 2], [np.inf, 4]], r"infinity at index \(1, 0\)"),
        (pandas.DataFrame([[1, 2], [None, 4]], dtype="Int64"), r"NaN.*\(1, 0\)"),
    ],
)
def test_bad_arrays(array, match):
    with pytest.raises((TypeError, ValueError), match=match):
        fc.cross(array)


@pytest.mark.parametrize(
    "axis", [[3, 2, 1, 0], [0, 0, 1, 1], [1, 2], [3.0, 2.0, 1.0, 0.0], [True, False, True, True]]
)
def test_an_index_array_is_refused(axis):
    with pytest.raises(ValueError, match=r"domain\[0\] holds the indices"):
        fc.cross(np.ones((4, 3)), [np.array(axis), 3])


def test_coordinates_only_label_an_array():
    assert_close(fc.cross(MATRIX, [np.arange(300), np.linspace(0, 1, 200)]).tensor, MATRIX, 1e-8)
    assert fc.cross(MATRIX, fc.Grid(MATRIX.shape)).field.grid.shape == MATRIX.shape
