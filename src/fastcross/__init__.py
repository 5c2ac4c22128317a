"""Tucker cross approximation and PDE solvers for tensors far too large to store."""

from .errors import ConvergenceWarning, KernelError, TooLargeError
from .grid import Grid
from .results import CrossRecord, CrossResult, SolveRecord, SolveResult, StepResult
from .tucker.rounding import hosvd, lstsq, rounded_sum
from .tucker.tensor import Tucker

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "CrossRecord",
    "CrossResult",
    "Grid",
    "KernelError",
    "SolveRecord",
    "SolveResult",
    "StepResult",
    "TooLargeError",
    "Tucker",
    "hosvd",
    "lstsq",
    "rounded_sum",
]
