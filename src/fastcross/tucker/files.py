"""One Tucker tensor in one versioned `.npz` file, which NumPy alone can read."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import stat
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .. import checks, limits
from ..checks import Array
from ..errors import TooLargeError
from ..runtime.threads import serial_blas
from . import bases
from .tensor import Tucker, assemble

FORMAT = "fastcross.tucker"
VERSION = 1

_ORTHONORMAL = 1e-13  # the largest deviation of a Gram matrix that is taken for rounding
# What `zipfile` and NumPy raise on bytes that are not what they claim to be.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class _Fault(Exception):
    """What is wrong with a file, as the end of a sentence about it."""


def save(tensor: Tucker, path: str | os.PathLike[str]) -> None:
    """Write `tensor` to exactly `path`, replacing the file there only once the new one is whole."""
    name = _file_name(path)
    arrays: dict[str, Any] = {
        "format": np.array(FORMAT),
        "version": np.array(VERSION, np.int64),
        "shape": np.array(tensor.shape, np.int64),
        "core": checks.numeric_array("the core", tensor.core),
    }
    arrays |= {f"factor_{k}": factor for k, factor in enumerate(tensor.factors)}
    try:
        with _replacing(os.path.realpath(name)) as file:
            np.savez(file, **arrays)
    except OSError as error:
        if error.errno is None:
            raise
        # The user knows nothing of the temporary file that the error may name.
        raise OSError(error.errno, error.strerror, name) from None


def load(path: str | os.PathLike[str]) -> Tucker:
    """Read a tensor that `Tucker.save` wrote, bit for bit. No pickle is ever loaded.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, inconsistent, pickled or of a newer version.
        The message says which.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Tucker([[2.0]], [np.ones((5, 1)), np.ones((7, 1))]).save(f"{folder}/field.npz")
    ...     load(f"{folder}/field.npz").shape
    (5, 7)
    """
    name = _file_name(path)
    with open(name, "rb") as file:
        try:
            _check_signature(file)
            with zipfile.ZipFile(file) as archive:
                core, factors = _read_tensor(archive)
        except TooLargeError:
            raise
        except _Fault as fault:
            raise ValueError(f"{name!r} {fault}") from None
        except _DAMAGE as error:
            raise ValueError(f"{name!r} is truncated or damaged: {error}") from error
    return assemble(core, factors, all(map(_is_orthonormal, factors)))


def _file_name(path: Any) -> str:
    if not isinstance(path, (str, bytes, os.PathLike)):
        raise TypeError(f"path must be a str or a Path, got {checks.show(path)}")
    return os.fsdecode(path)


@contextlib.contextmanager
def _replacing(target: str) -> Iterator[IO[bytes]]:
    """Open a new file beside `target`, and move it there if all goes well."""
    exists = os.path.exists(target)
    # A rename would replace what an ordinary write leaves alone.
    if exists and not os.path.isfile(target):
        code = errno.EISDIR if os.path.isdir(target) else errno.EINVAL
        raise OSError(code, "Not a regular file")
    if exists and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    temporary = os.path.join(os.path.dirname(target), f".fastcross-{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            if exists:
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        raise


def _check_signature(file: IO[bytes]) -> None:
    start = file.read(2)
    if start == b"PK"[: len(start)]:
        if not zipfile.is_zipfile(file):
            raise _Fault("is truncated: the end of the archive is missing")
    elif start.startswith(b"\x80"):
        raise _Fault("is not a fastcross file: it looks like a pickle, which is never loaded")
    else:
        raise _Fault("is not a fastcross file: it is not an .npz archive")


def _read_tensor(archive: zipfile.ZipFile) -> tuple[Array, list[Array]]:
    members = archive.namelist()
    if "format.npy" not in members or _read_array(archive, "format").tolist() != FORMAT:
        raise _Fault(f"is not a fastcross file: it has no entry 'format' that reads {FORMAT!r}")
    version = _read_array(archive, "version").tolist()
    if not checks.is_integer(version) or version < 1:
        raise _Fault(f"is inconsistent: its version is {checks.show(version)}")
    if version > VERSION:
        raise _Fault(
            f"has format version {version}, newer than version {VERSION}, which this release "
            "reads; upgrade fastcross"
        )
    shape, core = _read_array(archive, "shape"), _read_numbers(archive, "core")
    count = sum(member.startswith("factor_") for member in members)
    if core.ndim < 2 or core.size == 0 or count != core.ndim:
        raise _Fault(f"is inconsistent: it has a core of shape {core.shape} and {count} factors")
    if shape.shape != (core.ndim,) or shape.dtype.kind not in "iu" or shape.min() < 1:
        raise _Fault(
            f"is inconsistent: its shape is {checks.show(shape.tolist())}, for {core.ndim} modes"
        )
    limits.require_shape("the file's tensor", shape.tolist())
    factors = [_read_numbers(archive, f"factor_{k}") for k in range(core.ndim)]
    for k, expected in enumerate(zip(shape.tolist(), core.shape)):
        if factors[k].shape != expected:
            raise _Fault(
                f"is inconsistent: 'factor_{k}' has shape {factors[k].shape}, but the shape and "
                f"the core call for {expected}"
            )
    return core, factors


def _read_array(archive: zipfile.ZipFile, key: str) -> Array:
    """Read one entry, checking its header before any memory is set aside for it."""
    if f"{key}.npy" not in archive.namelist():
        raise _Fault(f"is inconsistent: it has no entry {key!r}")
    info = archive.getinfo(f"{key}.npy")
    with archive.open(info) as member:
        first = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            member
        )
        if dtype.hasobject:
            raise _Fault(f"holds pickled objects in {key!r}, and a pickle is never loaded")
        size, stored = math.prod(shape) * dtype.itemsize, info.file_size - member.tell()
        if size != stored:
            raise _Fault(f"is truncated or damaged: {key!r} has {stored} bytes in place of {size}")
        limits.require_memory(f"the file's entry {key!r}", size)
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _read_numbers(archive: zipfile.ZipFile, key: str) -> Array:
    array = _read_array(archive, key)
    try:
        return checks.numeric_array(repr(key), array)
    except (TypeError, ValueError) as error:
        raise _Fault(f"is inconsistent: {error}") from None


@serial_blas
def _is_orthonormal(factor: Array) -> bool:
    rows, rank = factor.shape
    # The first tests keep the Gram matrix small, and free of overflow.
    if rank > rows or any(np.abs(column).max() > 2 for column in factor.T):
        return False
    gram = bases.inner_products(factor.T, factor.T)
    return bool(np.abs(gram - np.eye(rank)).max() <= _ORTHONORMAL)
