"""Opening a saved file."""

from __future__ import annotations

from .fields import storage
from .fields.conversion import Values
from .fields.field import Field, field_of
from .results import StepResult
from .step_files import read_step
from .train import files as train_files
from .train.tensor import Train
from .tucker import files
from .tucker.tensor import Tucker

#: The newest version of the format.
VERSION = train_files.VERSION


def load(path: files.Target) -> Tucker | Train | Field | StepResult:
    """Read what `save` wrote for a tensor, a `Field` or a step of `evolve`, bit for bit.

    No pickle is ever loaded.

    Parameters
    ----------
    path : str, Path, or a file open in binary mode

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, inconsistent, pickled or of a newer version.
        The message says which.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Tucker([[2.0]], [np.ones((5, 1)), np.ones((7, 1))]).save(f"{folder}/field.npz")
    ...     load(f"{folder}/field.npz").shape
    (5, 7)
    """
    with files.reading(path) as archive:
        version = files.read_version(archive, VERSION)
        tensor: Tucker | Train
        if train_files.holds_train(archive, version):
            tensor = Train._assemble(train_files.read_train(archive))
        else:
            tensor = files.read_tensor(archive, Tucker, version)
        newest = version >= files.ELEMENTS_VERSION
        if version == files.VERSION or (newest and "bounds.npy" not in archive.namelist()):
            return tensor
        if newest and "time.npy" in archive.namelist():
            return StepResult(**read_step(archive, version))
        grid = storage.read_grid(archive, tensor.shape)
        return field_of(tensor, grid, Values(tensor, *storage.read_attributes(archive, version)))
