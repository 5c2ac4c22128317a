"""Stored arrays: `cross` against reading all of the array and calling `hosvd`."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import fastcross as fc
from studies.harness.containers import Containers

from .rows import Reading, Row, Scale, Section

_KINDS = {
    "hdf5": "HDF5",
    "hdf5_gzip": "HDF5, gzip",
    "zarr": "zarr",
    "dask": "Dask",
    "netcdf": "netCDF4",
    "netcdf_zlib": "netCDF4, zlib",
    "xarray": "xarray in memory",
    "xarray_file": "xarray on netCDF4",
    "nifti_gzip": "NIfTI, gzip",
}


def _against_hosvd(scale: Scale, work: str, stored: Any, array: np.ndarray, rtol: float) -> Row:
    def reading(name: str, seconds: float, tensor: fc.Tucker) -> Reading:
        error = np.linalg.norm(tensor.full() - array) / np.linalg.norm(array)
        return Reading(name, seconds, float(error), ranks=tensor.ranks)

    seconds, result = scale.solved(lambda: fc.cross(stored, rtol=rtol))
    whole = reading("`hosvd`", *scale.best_time(lambda: fc.hosvd(stored, rtol=rtol), least=3))
    share = f"{result.evaluations / array.size:.1%} read"
    return Row(work, reading(share, seconds, result.tensor), whole, "cost", 3)


def against_reading(scale: Scale) -> Section:
    """A smooth array in each library, with chunks of 25³; then a noisy one in memory."""
    shape = (40, 44, 48) if scale.quick else (100, 110, 120)
    array, rows = 1 / (0.1 + sum(np.ix_(*[np.linspace(0, 1, n) for n in shape]))), []
    for kind, name in _KINDS.items():
        with tempfile.TemporaryDirectory() as folder, Containers(Path(folder), 25) as containers:
            work = f"{' × '.join(map(str, shape))}, {name}"
            rows.append(_against_hosvd(scale, work, getattr(containers, kind)(array), array, 1e-8))
    n = 80 if scale.quick else 250
    wave = np.sin(sum(np.ix_(*[np.linspace(0, end, n) for end in (3, 2, 1)])))
    wave += 0.01 * np.sqrt(np.mean(wave**2)) * np.random.default_rng(0).standard_normal(wave.shape)
    return Section([*rows, _against_hosvd(scale, f"{n}³, 1% noise, rtol 3e-2", wave, wave, 3e-2)])
