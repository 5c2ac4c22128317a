"""Tucker cross approximation and PDE solvers for tensors far too large to store."""

from . import plot
from .approximation.api import apply, cross, cross_step, stencil
from .calculus import integrate, interpolate, resample
from .errors import ConvergenceWarning, KernelError, TooLargeError
from .grid import Grid
from .results import CrossRecord, CrossResult, SolveRecord, SolveResult, StepResult
from .tucker.files import load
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
    "apply",
    "cross",
    "cross_step",
    "hosvd",
    "integrate",
    "interpolate",
    "load",
    "lstsq",
    "plot",
    "resample",
    "rounded_sum",
    "stencil",
]
