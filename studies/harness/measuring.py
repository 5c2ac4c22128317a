"""Clocks, peak memory and a description of the machine."""

from __future__ import annotations

import contextlib
import importlib.metadata
import math
import multiprocessing
import os
import platform
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")

_PACKAGES = ("fastcross", "numpy", "scipy", "numba", "pyfftw")


def timed(call: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def best_time(
    call: Callable[[], Value], budget: float = 1.0, least: int = 1
) -> tuple[float, Value]:
    """Repeat `call` for `budget` seconds and `least` times; return the best time and a value."""
    best, deadline = math.inf, time.perf_counter() + budget
    while True:
        seconds, value = timed(call)
        best, least = min(best, seconds), least - 1
        if least <= 0 and time.perf_counter() >= deadline:
            return best, value
        del value  # or two results would be in memory at once


def _system_field(file: str, name: str) -> str | None:
    with contextlib.suppress(OSError):
        if match := re.search(rf"^{name}\s*:\s*(.+)$", Path(file).read_text(), re.MULTILINE):
            return match[1]
    return None


def peak_memory() -> int:
    """Return the most bytes that this process has had resident."""
    # On Linux `ru_maxrss` starts from the parent's size.
    if peak := _system_field("/proc/self/status", "VmHWM"):
        return 1024 * int(peak.split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function: Callable[..., Value], *args: Any) -> Value:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe_machine(*packages: str) -> str:
    """Return one line on the hardware and the versions, with those of `packages` if installed."""
    processor = _system_field("/proc/cpuinfo", "model name") or platform.machine()
    memory = physical_memory() / 2**30
    versions = [f"Python {platform.python_version()}"]
    for name in (*_PACKAGES, *packages):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{name} {importlib.metadata.version(name)}")
    hardware = f"{processor}, {core_count()} cores, {memory:.0f} GiB, {platform.system()}"
    return f"{hardware}; {', '.join(versions)}."
