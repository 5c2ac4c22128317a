"""The library's errors and its one warning."""

from __future__ import annotations


class KernelError(ValueError):
    """A kernel did not compile, raised, or gave something that is not a finite number.

    Attributes
    ----------
    index : tuple of int or None
        The entry at which the kernel failed, where there is one.
    """

    def __init__(self, message: str, index: tuple[int, ...] | None = None) -> None:
        super().__init__(message)
        self.index = index


class NonFiniteError(KernelError):
    """A kernel gave NaN or infinity. Inside an iteration that is a sign of divergence."""


class TooLargeError(ValueError, MemoryError):
    """A request is past a stated limit or the machine's memory. The message gives its size."""


class ConvergenceWarning(UserWarning):
    """A run stopped short of its tolerance. The message says what to change."""
