"""One Tucker tensor in one versioned `.npz` file, which NumPy alone can read."""

from __future__ import annotations

import contextlib
import errno
import io
import math
import os
import shutil
import stat
import uuid
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .. import checks, limits
from ..checks import Array
from ..errors import TooLargeError
from ..runtime.threads import serial_blas
from . import bases
from .factored import Factored, Tensor

FORMAT = "fastcross.tucker"
VERSION = 1
#: The version that brought elements, `Transfer` walls, tensors of one mode, and steps in time.
ELEMENTS_VERSION = 4

Target = str | bytes | os.PathLike[str] | IO[bytes]

_NAMES = (str, bytes, os.PathLike)
_PIECE = 2**20  # bytes read at a time
_ORTHONORMAL = 1e-13  # the largest deviation of a Gram matrix that is taken for rounding


class Fault(Exception):
    """What is wrong with a file, as the end of a sentence about it."""


class Folder:
    """The entries of an archive whose names begin with `name/`, under the rest of their names."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self.archive, self.prefix, self.open = archive, f"{name}/", archive.open

    def namelist(self) -> list[str]:
        names = [name for name in self.archive.namelist() if name.startswith(self.prefix)]
        return [name.removeprefix(self.prefix) for name in names]

    def getinfo(self, name: str) -> zipfile.ZipInfo:
        return self.archive.getinfo(self.prefix + name)


Archive = zipfile.ZipFile | Folder


def tensor_entries(tensor: Factored) -> dict[str, Array]:
    """Return the arrays that `read_tensor` reads."""
    core = checks.numeric_array("the core", tensor.core)
    factors = {f"factor_{k}": factor for k, factor in enumerate(tensor.factors)}
    return {"shape": np.array(tensor.shape, np.int64), "core": core} | factors


def save(tensor: Factored, path: Target, version: int = VERSION, **more: Array) -> None:
    """Write `tensor` and `more` entries, replacing a file only once the new one is whole."""
    write(path, max(version, ELEMENTS_VERSION * (tensor.ndim == 1)), tensor_entries(tensor) | more)


def write(path: Target, version: int, entries: dict[str, Array]) -> None:
    """Write the `entries` as a file of this version."""
    arrays: dict[str, Any] = {"format": np.array(FORMAT), "version": np.array(version, np.int64)}
    arrays |= entries
    if isinstance(path, _NAMES):
        name = _file_name(path)
        try:
            with _replacing(os.path.realpath(name)) as file:
                np.savez(file, **arrays)
        except OSError as error:
            if error.errno is None:
                raise
            # The user knows nothing of the temporary file that the error may name.
            raise OSError(error.errno, error.strerror, name) from None
    else:
        # `zipfile` goes back to mend its headers, which fails in a file that appends or compresses.
        stream, whole = _stream(path, "write"), io.BytesIO()
        np.savez(whole, **arrays)
        whole.seek(0)
        shutil.copyfileobj(whole, stream)


@contextlib.contextmanager
def reading(path: Target) -> Iterator[zipfile.ZipFile]:
    """Open a file, and turn whatever is found wrong with it into a `ValueError` that names it."""
    label = repr(_file_name(path)) if isinstance(path, _NAMES) else "the open file"
    with _opened(path) as file:
        try:
            _check_signature(file)
            with zipfile.ZipFile(file) as archive:
                # An archive is found from its end, so of two in a row the last would be read.
                if min((info.header_offset for info in archive.infolist()), default=0):
                    raise Fault("is damaged, or holds more than one archive")
                yield archive
        except TooLargeError as error:
            raise TooLargeError(f"{label} is too large: {error}") from None
        except MemoryError:
            raise
        except Fault as fault:
            raise ValueError(f"{label} {fault}") from None
        # On bytes that are not what they claim to be, `zipfile`, its decompressors and NumPy's
        # parser of headers raise errors of nearly every class.
        except Exception as error:
            raise ValueError(f"{label} is truncated or damaged: {error}") from error


def _file_name(path: Any) -> str:
    return os.path.expanduser(os.fsdecode(path))


def _stream(path: Any, method: str) -> IO[bytes]:
    if not hasattr(path, method) or isinstance(path, io.TextIOBase):
        raise TypeError(
            f"path must be a str, a Path or a file open in binary mode, got {checks.show(path)}"
        )
    return path


def _opened(path: Target) -> IO[bytes]:
    """Return a file of our own, which can seek and begins with the archive."""
    if isinstance(path, _NAMES):
        return open(_file_name(path), "rb")
    if not (content := _stream(path, "read").read()):
        raise ValueError("the open file is truncated, or is at its end: rewind it with seek(0)")
    return io.BytesIO(content)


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
            raise Fault("is truncated: the end of the archive is missing")
    elif start.startswith(b"\x80"):
        raise Fault("is not a fastcross file: it looks like a pickle, which is never loaded")
    else:
        raise Fault("is not a fastcross file: it is not an .npz archive")


def read_version(archive: zipfile.ZipFile, newest: int) -> int:
    """Return the version of the format, if the archive is ours and not past `newest`."""
    if "format.npy" not in archive.namelist() or read_array(archive, "format").tolist() != FORMAT:
        raise Fault(f"is not a fastcross file: it has no entry 'format' that reads {FORMAT!r}")
    version = read_array(archive, "version").tolist()
    if not checks.is_integer(version) or version < 1:
        raise Fault(f"is inconsistent: its version is {checks.show(version)}")
    if version > newest:
        raise Fault(
            f"has format version {version}, newer than version {newest}, which this release "
            "reads; upgrade fastcross"
        )
    return version


def read_tensor(archive: Archive, kind: type[Tensor], version: int = VERSION) -> Tensor:
    """Return the tensor in an archive, bit for bit."""
    members = archive.namelist()
    shape, core = read_array(archive, "shape"), read_numbers(archive, "core")
    count = sum(member.startswith("factor_") for member in members)
    if core.ndim < 1 + (version < ELEMENTS_VERSION) or core.size == 0 or count != core.ndim:
        raise Fault(f"is inconsistent: it has a core of shape {core.shape} and {count} factors")
    if shape.shape != (core.ndim,) or shape.dtype.kind not in "iu" or shape.min() < 1:
        raise Fault(
            f"is inconsistent: its shape is {checks.show(shape.tolist())}, for {core.ndim} modes"
        )
    limits.require_tucker_modes("the file's tensor", core.ndim)
    limits.require_shape("the file's tensor", shape.tolist())
    factors = [read_numbers(archive, f"factor_{k}") for k in range(core.ndim)]
    for k, expected in enumerate(zip(shape.tolist(), core.shape)):
        if factors[k].shape != expected:
            raise Fault(
                f"is inconsistent: 'factor_{k}' has shape {factors[k].shape}, but the shape and "
                f"the core call for {expected}"
            )
    return kind._assemble(core, factors, all(map(_is_orthonormal, factors)))


def read_array(archive: Archive, key: str) -> Array:
    """Read one entry, checking its header before any memory is set aside for it."""
    if f"{key}.npy" not in archive.namelist():
        raise Fault(f"is inconsistent: it has no entry {key!r}")
    info = archive.getinfo(f"{key}.npy")
    with archive.open(info) as member:
        # The checksum is compared at the end, and must be before NumPy believes the header.
        while member.read(_PIECE):
            pass
        member.seek(0)
        first = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            member
        )
        if dtype.hasobject:
            raise Fault(f"holds pickled objects in {key!r}, and a pickle is never loaded")
        size, stored = math.prod(shape) * dtype.itemsize, info.file_size - member.tell()
        if size != stored:
            raise Fault(f"is truncated or damaged: {key!r} has {stored} bytes in place of {size}")
        limits.require_memory(f"the file's entry {key!r}", size)
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def read_numbers(archive: Archive, key: str) -> Array:
    """Read an entry of finite numbers, as float64 or complex128."""
    array = read_array(archive, key)
    try:
        return checks.numeric_array(repr(key), array)
    except (TypeError, ValueError) as error:
        raise Fault(f"is inconsistent: {error}") from None


@serial_blas
def _is_orthonormal(factor: Array) -> bool:
    rows, rank = factor.shape
    # The first tests keep the Gram matrix small, and free of overflow.
    if rank > rows or any(np.abs(column).max() > 2 for column in factor.T):
        return False
    gram = bases.inner_products(factor.T, factor.T)
    return bool(np.abs(gram - np.eye(rank)).max() <= _ORTHONORMAL)
