"""A random sketch of the fibers of a residual, which keeps fibers of unlike shifts apart."""

from __future__ import annotations

import numpy as np

from ..checks import Array

_BAND = 4.0  # the ratio of eigenvalues that are treated alike
_COLUMNS = 32  # of a sketch, at least, and at least four to a band


def banded_sketch(eigenvalues: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return random combinations of entries whose `eigenvalues` are alike, and the mean of each.

    The combinations come band by band, and a third array has each entry's share in each band.
    """
    if len(eigenvalues) <= 2 * _COLUMNS:
        return np.eye(len(eigenvalues)), eigenvalues, np.eye(len(eigenvalues))
    _, labels = np.unique(np.floor(np.log(eigenvalues) / np.log(_BAND)), return_inverse=True)
    shares = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
    each = max(4, _COLUMNS // shares.shape[1])
    sketch = (shares > 0)[:, :, None] * rng.standard_normal((len(eigenvalues), 1, each)) / each**0.5
    return (
        sketch.reshape(len(eigenvalues), -1),
        np.repeat(np.exp(np.log(eigenvalues) @ shares), each),
        shares,
    )
