"""Tucker cross approximation and PDE solvers for tensors far too large to store."""

from . import plot
from .approximation.api import apply, cross, cross_step, stencil
from .calculus import integrate, interpolate, resample
from .errors import ConvergenceWarning, KernelError, TooLargeError
from .grid import Grid
from .results import CrossRecord, CrossResult, SolveRecord, SolveResult, StepResult
from .solvers.anderson import anderson
from .solvers.poisson import Poisson
from .solvers.residual import solve
from .solvers.semilinear import solve_semilinear
from .solvers.stepping import evolve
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
    "Poisson",
    "SolveRecord",
    "SolveResult",
    "StepResult",
    "TooLargeError",
    "Tucker",
    "anderson",
    "apply",
    "cross",
    "cross_step",
    "evolve",
    "hosvd",
    "integrate",
    "interpolate",
    "load",
    "lstsq",
    "plot",
    "resample",
    "rounded_sum",
    "solve",
    "solve_semilinear",
    "stencil",
]
