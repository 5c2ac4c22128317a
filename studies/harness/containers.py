"""One array in each library's container."""

import contextlib

import dask.array
import h5py
import netCDF4
import nibabel
import numpy as np
import xarray
import zarr


class Containers(contextlib.ExitStack):
    """Each method stores an array in its own way, and returns what a user would open."""

    def __init__(self, folder, chunk=4):
        super().__init__()
        self.folder, self.chunk = folder, chunk

    def chunks(self, array):
        return tuple(min(self.chunk, n) for n in array.shape)

    def strided(self, array):
        return np.asfortranarray(array[::-1])[::-1]

    def lists(self, array):
        return array.tolist()

    def memmap(self, array):
        np.save(self.folder / "a.npy", array)
        return np.load(self.folder / "a.npy", mmap_mode="r")

    def hdf5(self, array, **options):
        with h5py.File(self.folder / "a.h5", "w") as file:
            file.create_dataset("a", data=array, **options)
        return self.enter_context(h5py.File(self.folder / "a.h5"))["a"]

    def hdf5_gzip(self, array):
        return self.hdf5(array, chunks=self.chunks(array), compression="gzip")

    def hdf5_virtual(self, array):
        """Two datasets, interleaved along the second mode."""
        file = self.enter_context(h5py.File(self.folder / "a.h5", "w"))
        layout = h5py.VirtualLayout(array.shape, array.dtype)
        for first in (0, 1):
            part = file.create_dataset(str(first), data=array[:, first::2])
            layout[:, first::2] = h5py.VirtualSource(part)
        return file.create_virtual_dataset("a", layout)

    def zarr(self, array, **options):
        return zarr.create_array(
            self.folder / "a.zarr", data=array, chunks=self.chunks(array), **options
        )

    def zarr_sharded(self, array):
        return self.zarr(array, shards=tuple(2 * n for n in self.chunks(array)))

    def dask(self, array):
        return dask.array.from_array(array, self.chunks(array))

    def netcdf(self, array, **options):
        with netCDF4.Dataset(self.folder / "a.nc", "w") as file:
            names = [file.createDimension(f"x{k}", n).name for k, n in enumerate(array.shape)]
            file.createVariable("a", array.dtype, names, **options)[...] = array
        return self.enter_context(netCDF4.Dataset(self.folder / "a.nc"))["a"]

    def netcdf_zlib(self, array, **options):
        return self.netcdf(array, zlib=True, chunksizes=self.chunks(array), **options)

    def xarray(self, array):
        return xarray.DataArray(array)

    def xarray_dask(self, array):
        return xarray.DataArray(self.dask(array))

    def xarray_file(self, array):
        self.netcdf_zlib(array)
        self.close()
        return self.enter_context(xarray.open_dataarray(self.folder / "a.nc", cache=False))

    def nifti(self, array, name="a.nii"):
        nibabel.save(nibabel.Nifti1Image(array, np.eye(4)), self.folder / name)
        return nibabel.load(self.folder / name)

    def nifti_gzip(self, array):
        return self.nifti(array, "a.nii.gz").dataobj
