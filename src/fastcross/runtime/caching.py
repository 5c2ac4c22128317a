"""The disk cache of the library's own loops."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import is_jitted

from .internals import private

_FunctionCache: Any = private("numba.core.caching", "FunctionCache") or object


def _names(code: types.CodeType) -> list[str]:
    """Return the globals and attributes that `code` names, in nested functions too."""
    nested = [item for item in code.co_consts if isinstance(item, types.CodeType)]
    return [*code.co_names, *(name for item in nested for name in _names(item))]


def _ingredients(item: Any, package: str, names: list[str], seen: set[Any]) -> Iterator[bytes]:
    """Yield all of `package` that Numba builds into code which uses `item` and its `names`."""

    def parts(items: Any, names: list[str] = names) -> Iterator[bytes]:
        for part in items:
            yield from _ingredients(part, package, names, seen)

    if is_jitted(item):
        yield from parts([sorted(item.targetoptions.items()), item.py_func])
    elif isinstance(item, types.ModuleType):
        if item.__name__.partition(".")[0] == package and (key := (item, *names)) not in seen:
            seen.add(key)
            yield from parts(vars(item)[name] for name in names if name in vars(item))
    elif callable(item):
        function = inspect.unwrap(item)  # an intrinsic wraps its definition
        module = getattr(function, "__module__", None) or ""
        if inspect.isfunction(function) and module.partition(".")[0] == package:
            if function in seen:
                return
            seen.add(function)
            # The code is what runs if the file has since changed; the file holds any overloads.
            yield from parts([function.__code__])
            with contextlib.suppress(OSError):
                yield Path(function.__code__.co_filename).read_bytes()
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            used = [sys.modules.get(module), function.__defaults__, *cells]
            yield from parts(used, _names(function.__code__))
    elif isinstance(item, types.CodeType):
        yield from parts([item.co_code, item.co_names, item.co_consts])
    elif isinstance(item, (tuple, list)):
        yield from parts(item)
    elif isinstance(item, (set, frozenset)):
        yield from parts(sorted(item, key=repr))
    elif isinstance(item, np.ndarray):
        yield repr((item.dtype, item.shape)).encode() + item.tobytes()
    elif isinstance(item, (int, float, complex, str, bytes, slice, np.generic)) or item is None:
        yield repr(item).encode()


class _Cache(_FunctionCache):
    """Numba's disk cache, which by itself notices changes only in a function's own file."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self.dispatcher = dispatcher

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        package = self.dispatcher.__module__.partition(".")[0]
        content = b"\0".join(_ingredients(self.dispatcher, package, [], set()))
        return (*super()._index_key(signature, codegen), hashlib.sha256(content).hexdigest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:
            # The index is written first, and may now name a file that holds older code.
            with contextlib.suppress(OSError, AttributeError):
                Path(self._cache_file._index_path).unlink()


def enable_cache(dispatcher: Any) -> None:
    """Cache a function's code on disk, if a folder for it is writable."""
    with contextlib.suppress(RuntimeError):
        if hasattr(_FunctionCache, "_index_key") and hasattr(dispatcher, "_cache"):
            dispatcher._cache = _Cache(dispatcher)
        else:
            dispatcher.enable_caching()
