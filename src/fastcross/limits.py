"""Limits on size, and the memory that one call may take."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .errors import TooLargeError

MAX_DIMENSION = 32
MAX_MODE_SIZE = 2**28
MAX_CORE_ENTRIES = 2**27
MAX_DENSE_ENTRIES = 2**30

_ALWAYS_FITS = 2**24
_ASSUMED_MEMORY = 2**33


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
            return float(setting) * 2**30
        except ValueError:
            raise ValueError(f"FASTCROSS_MEMORY_GB must be a number, got {setting!r}") from None
    if sys.platform == "win32":
        return _ASSUMED_MEMORY / 2
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    ceilings = [os.sysconf("SC_PHYS_PAGES") * page]
    for cgroup in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            ceilings.append(int(Path("/sys/fs/cgroup", cgroup).read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            address_space -= int(Path("/proc/self/statm").read_text().split()[0]) * page
        ceilings.append(address_space)
    return min(ceilings) / 2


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
        raise TooLargeError(
            f"{what} of shape {tuple(shape)} has {entries:.3g} entries and would take "
            f"{format_bytes(entries * itemsize)} of memory; the limit is {limit:.3g} entries"
        )
    if entries * itemsize > _ALWAYS_FITS:
        require_memory(f"{what} of shape {tuple(shape)}", entries * itemsize)


def require_shape(name: str, shape: Sequence[int]) -> None:
    """Refuse a shape with too many modes, or with a mode that is too long."""
    if len(shape) > MAX_DIMENSION:
        raise TooLargeError(
            f"{name} has {len(shape)} modes and the limit is {MAX_DIMENSION}: a core of rank 2 "
            f"would take {format_bytes(8 * 2.0 ** min(len(shape), 1000))} of memory"
        )
    if max(shape) > MAX_MODE_SIZE:
        raise TooLargeError(
            f"{name} has a mode of size {max(shape)} and the limit is {MAX_MODE_SIZE}: each "
            f"column of its factor would take {format_bytes(8 * max(shape))} of memory"
        )
