"""Conversion to and from the Tucker tensors of TensorLy and pyttb. Data is always copied."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .. import checks
from ..checks import Array


def to_tensorly(core: Array, factors: Sequence[Array]) -> Any:
    """Return a `TuckerTensor` in TensorLy's current backend."""
    tensorly = _require("tensorly")
    dtype = getattr(tensorly, core.dtype.name)
    core, *matrices = (tensorly.tensor(np.array(a), dtype=dtype) for a in (core, *factors))
    return tensorly.tucker_tensor.TuckerTensor((core, matrices))


def from_tensorly(tensor: Any) -> tuple[Array, list[Array]]:
    """Return the core and factors of a `TuckerTensor`, or of a pair in any backend."""
    tensorly = _require("tensorly")
    parts = list(tensor) if checks.is_sequence(tensor) else []
    if len(parts) != 2 or not isinstance(parts[1], (list, tuple)):
        raise TypeError(
            f"tensor must be a TensorLy TuckerTensor or a pair (core, factors), "
            f"got {checks.show(tensor)}"
        )
    return tensorly.to_numpy(parts[0]), [tensorly.to_numpy(factor) for factor in parts[1]]


def to_pyttb(core: Array, factors: Sequence[Array]) -> Any:
    """Return a `pyttb.ttensor`."""
    pyttb = _require("pyttb")
    if core.dtype.kind == "c":
        raise TypeError(
            "pyttb holds real tensors, but this one is complex128; convert .real and .imag"
        )
    return pyttb.ttensor(pyttb.tensor(np.array(core, order="F")), [np.array(f) for f in factors])


def from_pyttb(tensor: Any) -> tuple[Array, list[Array]]:
    """Return the core and factors of a `pyttb.ttensor`, either of which may be sparse."""
    if not isinstance(tensor, _require("pyttb").ttensor):
        raise TypeError(f"tensor must be a pyttb.ttensor, got {type(tensor).__name__}")
    factors = [f.toarray() if scipy.sparse.issparse(f) else f for f in tensor.factor_matrices]
    return tensor.core.full().data, factors


def _require(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"this conversion needs {package}: pip install {package}") from error
