"""Clearer words for the errors of a stencil that asks for a derivative past the second."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from ..errors import KernelError

_WAY_OUT = (
    "For a derivative past the second, use offsets with radius=2, or make the second derivative "
    "another unknown of a system"
)
#: By how Python, NumPy or Numba complains.
_REWORDINGS = {
    r"(?:'(?:float|complex|int|numpy\.\w+|ExtendedArray)' object has no|Unknown) attribute "
    r"'(d|laplacian|value)'(?: of type (?:float|complex|int|Extended)\S*|$)": (
        r"it takes .\1 of a number; readings such as u.d(0) are numbers, and do not chain"
    ),
    r"(d takes one or two integer axes, got \((?:-?\d+, ){2,}-?\d+\))": r"\1",
    r"(?s)- Resolution failure.*function _derivative .*too many positional arguments": (
        "d takes one or two integer axes, got more"
    ),
}


@contextlib.contextmanager
def advising_on_derivatives() -> Iterator[None]:
    """Reword the error of a stencil that has `u.d(0, 0, 0)` or `u.d(0).d(1)`."""
    try:
        yield
    except KernelError as error:
        for pattern, cause in _REWORDINGS.items():
            error.args = (re.sub(pattern, f"{cause}. {_WAY_OUT}", str(error)),)
        raise
