"""Which code is being measured, and reference values that are kept for as long as it stays."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")

ROOT = Path(__file__).resolve().parents[2]
_MEASURED = ("src/fastcross", "studies/comparison", "studies/harness", "examples")


def fingerprint() -> str:
    """Return a digest of the library and of all that measures it."""
    digest = hashlib.sha256()
    for path in sorted(path for folder in _MEASURED for path in (ROOT / folder).rglob("*.py")):
        digest.update(path.relative_to(ROOT).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:12]


def remembered(name: str, compute: Callable[[], Value]) -> Value:
    """Return `compute()`, which is kept under build/ until the code changes. Never keep a time."""
    path = ROOT / "build" / "truth" / f"{name}.pickle"
    if path.exists():
        source, value = pickle.loads(path.read_bytes())
        if source == fingerprint():
            return value
    value = compute()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_bytes(pickle.dumps((fingerprint(), value)))
    partial.replace(path)
    return value
