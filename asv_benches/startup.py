"""What a new process pays before its first result."""

_KERNEL = """
from numba import njit
import fastcross as fc

kernel = njit(lambda i, j, k: 1.0 / (i + j + k + 3))
"""
_CALL = "fc.cross(kernel, (100,) * 3)"


class Startup:
    number, repeat, rounds = 1, 3, 1

    def setup_cache(self) -> None:
        """Warm the disk cache of the library's own loops."""
        exec(_KERNEL + _CALL, {})

    def timeraw_import(self) -> str:
        return "import fastcross"

    def timeraw_first_call(self) -> tuple[str, str]:
        return _CALL, _KERNEL
