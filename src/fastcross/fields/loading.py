"""Opening a saved file."""

from __future__ import annotations

from ..tucker import files
from ..tucker.tensor import Tucker


def load(path: files.Target) -> Tucker:
    """Read a tensor that `Tucker.save` wrote, bit for bit. No pickle is ever loaded.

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
        files.read_version(archive, files.VERSION)
        return files.read_tensor(archive, Tucker)
