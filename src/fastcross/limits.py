"""Limits on size, and the memory that one call may take."""

from __future__ import annotations

import contextlib
import contextvars
import ctypes
import functools
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from .errors import TooLargeError

MAX_DIMENSION = 1000
MAX_TUCKER_DIMENSION = 32
MAX_MODE_SIZE = 2**28
MAX_CORE_ENTRIES = 2**27
MAX_DENSE_ENTRIES = 2**30

_ALWAYS_FITS = 2**24
# The files that bound a control group's memory, by the type of its file system. Past `memory.high`
# a process is not killed, but it crawls.
_CGROUP_FILES = {"cgroup": ["memory.limit_in_bytes"], "cgroup2": ["memory.max", "memory.high"]}
_reserved = contextvars.ContextVar("reserved", default=0.0)


def format_bytes(count: float) -> str:
    """Write a number of bytes with a binary unit."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} EiB"


def memory_budget() -> float:
    """Return the bytes that a call may take: `FASTCROSS_MEMORY_GB`, or half of what there is."""
    setting = os.environ.get("FASTCROSS_MEMORY_GB")
    if setting:
        try:
            return float(setting) * 2**30 - _reserved.get()
        except ValueError:
            raise ValueError(f"FASTCROSS_MEMORY_GB must be a number, got {setting!r}") from None
    total = _windows_memory() if sys.platform == "win32" else _posix_memory()
    return total / 2 - _reserved.get()


@contextlib.contextmanager
def reserved(size: float) -> Iterator[None]:
    """Take `size` bytes, which the caller holds, off the budget for one step of a call."""
    token = _reserved.set(_reserved.get() + size)
    try:
        yield
    finally:
        _reserved.reset(token)


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("committable", ctypes.c_uint64),
        ("free_committable", ctypes.c_uint64),
        ("virtual", ctypes.c_uint64),
        ("free_virtual", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _windows_memory() -> int:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    kernel32 = ctypes.windll.kernel32  # type: ignore[attr-defined]
    if not kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)):
        raise OSError("Windows did not report its memory; set FASTCROSS_MEMORY_GB")
    return int(min(status.physical, status.committable))  # the second heeds a container


def _posix_memory() -> int:
    import resource  # Windows has no such module

    page = os.sysconf("SC_PAGE_SIZE")
    ceilings = [os.sysconf("SC_PHYS_PAGES") * page, *_cgroup_limits(Path("/"))]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            address_space -= int(Path("/proc/self/statm").read_text().split()[0]) * page
        ceilings.append(address_space)
    return min(ceilings)


def _text(path: Path) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""


def _cgroup_limits(root: Path) -> list[int]:
    """Return the limits on this process's control group and on each group above it."""
    files = _cgroup_files(root, _text(root / "proc/self/cgroup"))
    return [int(text) for file in files if (text := _text(file).strip()).isdecimal()]


@functools.lru_cache(maxsize=1)
def _cgroup_files(root: Path, membership: str) -> list[Path]:
    """Return the files that may hold a limit, given the text of /proc/self/cgroup."""
    groups = {}
    for controllers, group in re.findall(r"^\d+:([^:\n]*):(.*)$", membership, re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    files = []
    for kind, top, mount in _cgroup_mounts(root):
        group = groups.get(kind, top)
        # A container is often shown only its own part of the tree, under the host's name for it.
        inside = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        for level in (inside, *inside.parents):
            files += [root / mount.lstrip("/") / level / name for name in _CGROUP_FILES[kind]]
    return files


def _cgroup_mounts(root: Path) -> Iterator[tuple[str, PurePosixPath, str]]:
    """Yield the type, the topmost group and the mount point of each tree that governs memory."""
    pattern = r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    mounts = re.findall(pattern, _text(root / "proc/self/mountinfo"), re.MULTILINE) or [
        ("/", "/sys/fs/cgroup", "cgroup2", ""),
        ("/", "/sys/fs/cgroup/memory", "cgroup", "memory"),
    ]
    for *paths, kind, options in mounts:
        if kind == "cgroup2" or "memory" in options.split(","):
            top, mount = (re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), p) for p in paths)
            yield kind, PurePosixPath(top), mount


def fits(size: float) -> bool:
    """Say whether `size` bytes are within the memory budget."""
    return size <= _ALWAYS_FITS or size <= memory_budget()


def require_memory(what: str, size: float) -> None:
    """Refuse `what` if its `size` bytes are past the memory budget."""
    if not fits(size):
        raise TooLargeError(
            f"{what} would take {format_bytes(size)} of memory, and the budget is "
            f"{format_bytes(memory_budget())} (set FASTCROSS_MEMORY_GB to change it)"
        )


def require_entries(what: str, shape: Sequence[int], itemsize: int, limit: int) -> None:
    """Refuse a dense array of more than `limit` entries, or past the memory budget."""
    entries = math.prod(int(n) for n in shape)
    if entries > limit:
        if entries > 1e300:
            raise TooLargeError(f"{what} has over 1e+300 entries; the limit is {limit:.3g} entries")
        raise TooLargeError(
            f"{what} of shape {tuple(shape)} has {entries:.3g} entries and would take "
            f"{format_bytes(entries * itemsize)} of memory; the limit is {limit:.3g} entries"
        )
    if entries * itemsize > _ALWAYS_FITS:
        require_memory(f"{what} of shape {tuple(shape)}", entries * itemsize)


def require_tucker_modes(name: str, ndim: int) -> None:
    """Refuse more modes than a Tucker tensor can have."""
    if ndim > MAX_TUCKER_DIMENSION:
        raise TooLargeError(
            f"{name} has {ndim} modes and the limit of the Tucker format is "
            f"{MAX_TUCKER_DIMENSION}: a core of rank 2 would take "
            f"{format_bytes(8 * 2.0 ** min(ndim, 1000))} of memory; cross, Field, Poisson and "
            'solve_semilinear take format="train"'
        )


def require_shape(name: str, shape: Sequence[int]) -> None:
    """Refuse a shape with too many modes for any format, or with a mode that is too long."""
    if len(shape) > MAX_DIMENSION:
        raise TooLargeError(f"{name} has {len(shape)} modes and the limit is {MAX_DIMENSION}")
    if max(shape) > MAX_MODE_SIZE:
        raise TooLargeError(
            f"{name} has a mode of size {max(shape)} and the limit is {MAX_MODE_SIZE}: each "
            f"column of its factor would take {format_bytes(8 * max(shape))} of memory"
        )
