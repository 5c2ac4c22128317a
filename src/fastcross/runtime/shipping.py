"""Sending `@njit` functions to other processes, as they are now.

Numba pickles a function under a fixed identifier, and a process that has met the identifier keeps
the code that it compiled then, even after `recompile()` in the sender. A parcel is known by its
content instead: the function, its helpers and the values of their globals.
"""

from __future__ import annotations

import functools
import io
import pickle
import types
from typing import Any

from numba.extending import is_jitted

from .internals import private

# The plain pickler refuses a copied function, and a parcel then holds Numba's own pickle.
_Pickler: Any = private("numba.cloudpickle", "Pickler") or pickle.Pickler


def _rebuild(
    kind: Any, function: Any, variables: Any, options: Any, signatures: list[Any] | None
) -> Any:
    dispatcher = kind(function, variables, options)
    if signatures:
        for signature in signatures:
            dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


class _Packer(_Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.copies: dict[Any, types.FunctionType] = {}

    def reducer_override(self, item: Any) -> Any:
        if not is_jitted(item):
            return super().reducer_override(item)
        function = item.py_func
        # A function that can be imported would go by name, and leave its globals behind.
        if function not in self.copies:
            self.copies[function] = types.FunctionType(
                function.__code__,
                function.__globals__,
                function.__name__,
                function.__defaults__,
                function.__closure__,
            )
        fixed = None if item._can_compile else item.nopython_signatures
        return _rebuild, (type(item), self.copies[function], item.locals, item.targetoptions, fixed)


@functools.lru_cache(maxsize=32)
def _open(content: bytes) -> Any:
    return pickle.loads(content)


class Parcel:
    """Pickles as the `@njit` function that it wraps, which a process compiles once per content."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @functools.cached_property
    def content(self) -> bytes:
        """The pickle of the function."""
        file = io.BytesIO()
        try:
            _Packer(file).dump(self.function)
        except Exception:
            # A global, such as a ctypes function, cannot travel. The receiver may import its own.
            return pickle.dumps(self.function)
        return file.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return _open, (self.content,)
