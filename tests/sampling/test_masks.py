"""Masked entries are never taken for data, wherever an array comes in."""

import dask.array
import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io

import fastcross as fc
from tests.sampling.samples import SMOOTH, assert_close


def holed():
    array = np.ma.array(SMOOTH, copy=True)
    array[7:20, 8:20, 9:20] = np.ma.masked
    return array


def classic_netcdf(containers):
    with scipy.io.netcdf_file(containers.folder / "a.nc", "w") as file:
        for name, n in zip("xyz", SMOOTH.shape):
            file.createDimension(name, n)
        variable = file.createVariable("a", "f8", tuple("xyz"))
        variable[:], variable._FillValue = holed().filled(-999), -999.0
    return scipy.io.netcdf_file(containers.folder / "a.nc", mmap=False).variables["a"]


def netcdf_as_hdf5(containers):
    containers.netcdf(holed().astype("f4"), fill_value=1e36)
    containers.close()
    return containers.enter_context(h5py.File(containers.folder / "a.nc"))["a"]


MASKED = {
    "masked array": lambda c: holed(),
    "list of them": lambda c: list(holed()),
    "nested lists of them": lambda c: [list(plane) for plane in holed()],
    "dask": lambda c: c.dask(holed()),
    "netCDF, default fill": lambda c: c.netcdf(holed()),
    "netCDF, own fill": lambda c: c.netcdf_zlib(holed(), fill_value=1e36),
    "netCDF through dask": lambda c: dask.array.from_array(c.netcdf(holed()), 25, lock=True),
    "netCDF through xarray": lambda c: c.xarray_file(holed()),
    "netCDF through h5py": netcdf_as_hdf5,
    "netCDF through SciPy": classic_netcdf,
}


@pytest.mark.parametrize("kind", MASKED)
def test_masked_entries_are_not_data(containers, kind):
    containers.chunk = 25
    array = MASKED[kind](containers)
    with pytest.raises(ValueError, match=r"masked at index \(7, 8, 9\)"):
        fc.hosvd(array)
    for budget in (None, 50_000):
        with pytest.raises(fc.KernelError, match="masked") as caught:
            fc.cross(array, max_evaluations=budget)
        assert holed().mask[caught.value.index]


LINE = np.ma.masked_equal([1, 2, 0], 2)
SQUARE = np.ma.masked_equal(np.eye(3), 1)
ONES = fc.hosvd(np.ones((3, 3)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: fc.Tucker(SQUARE, [np.eye(3)] * 2),
        lambda: fc.Tucker(np.eye(3), [np.eye(3), SQUARE]),
        lambda: fc.cross(lambda x, y: x + y, [LINE, 3]),
        lambda: fc.cross(np.eye(3), hints=LINE[None, :2]),
        lambda: fc.cross(np.eye(3), atol=np.ma.masked),
        lambda: fc.cross_step(SQUARE, (3, 3), ONES),
        lambda: fc.hosvd([[1.0, np.ma.masked], [2.0, 3.0]]),
        lambda: fc.rounded_sum([ONES] * 3, LINE),
        lambda: fc.Poisson(fc.Grid((3, 3))).solve(SQUARE),
        lambda: ONES[LINE, 0],
        lambda: ONES.at(LINE[None, :2]),
    ],
)
def test_a_mask_is_named_wherever_arrays_come_in(call):
    with pytest.raises(ValueError, match="is masked"):
        call()


def test_a_kernel_that_gives_masked_values_is_not_believed():
    with pytest.raises(fc.KernelError, match="NaN"):
        fc.cross(lambda i, j: SQUARE[i, j], (3, 3), vectorized=True)


def test_netcdf_may_be_told_not_to_mask(containers):
    variable = containers.netcdf(np.eye(3), fill_value=0.0)
    assert isinstance(variable, netCDF4.Variable)
    variable.set_auto_mask(False)
    assert_close(fc.cross(variable).tensor, np.eye(3), 1e-8)
