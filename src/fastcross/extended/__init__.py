"""Numbers of about 30 digits, which a stencil gets for `u[1, 0, 0]` on a very fine grid.

A second difference at n = 2^20 cancels twelve digits, which float64 cannot spare. Each formula is
written once (`pairs`, `exponentials`, `complexes`; listed in `operations`) over a small backend.
NumPy runs the formulas for `ExtendedArray`; `emitting` turns them into LLVM code for `@njit`.
"""

from .arrays import ExtendedArray, rounded
from .numba_type import ExtendedType, extended_type

try:
    from .overloads import extended_sum
except (ImportError, AttributeError):
    # Without Numba's typing templates a kernel does not compile for these numbers, and gets floats.
    extended_sum = None

__all__ = ["ExtendedArray", "ExtendedType", "extended_sum", "extended_type", "rounded"]
