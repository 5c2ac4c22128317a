"""Opening a saved file."""

from __future__ import annotations

from ..tucker import files
from ..tucker.tensor import Tucker
from . import storage
from .conversion import Values
from .field import Field, field_of


def load(path: files.Target) -> Tucker | Field:
    """Read what `Tucker.save` or `Field.save` wrote, bit for bit. No pickle is ever loaded.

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
        version = files.read_version(archive, storage.VERSION)
        tensor = files.read_tensor(archive, Tucker)
        if version == files.VERSION:
            return tensor
        grid = storage.read_grid(archive, tensor.shape)
        return field_of(tensor, grid, Values(tensor, *storage.read_attributes(archive, version)))
