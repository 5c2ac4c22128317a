"""Tucker cross approximation and PDE solvers for tensors far too large to store."""

from . import former_modules, plot
from .acceleration.anderson import anderson
from .compression import cross, cross_step
from .entrywise import apply, stencil
from .errors import ConvergenceWarning, KernelError, TooLargeError
from .fields.calculus import integrate, interpolate, resample
from .fields.field import Field
from .grids.boundaries import Robin, Transfer
from .grids.grid import Grid
from .grids.meshes import Elements
from .loading import load
from .records import CrossRecord, SolveRecord
from .refinement import RefineRecord, RefineResult, refine
from .results import CrossResult, SolveResult, StepResult
from .solvers.eigen.eigenproblems import eigenstates, ground_state
from .solvers.eigen.results import EigenRecord, EigenResult
from .solvers.linear.free_space.convolution import convolve, coulomb
from .solvers.linear.poisson import Poisson
from .solvers.nonlinear.steady import solve, solve_semilinear
from .solvers.time.evolution import evolve
from .train.tensor import Train
from .tucker.rounding import hosvd, lstsq, rounded_sum
from .tucker.tensor import Tucker

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "CrossRecord",
    "CrossResult",
    "EigenRecord",
    "EigenResult",
    "Elements",
    "Field",
    "Grid",
    "KernelError",
    "Poisson",
    "RefineRecord",
    "RefineResult",
    "Robin",
    "SolveRecord",
    "SolveResult",
    "StepResult",
    "TooLargeError",
    "Train",
    "Transfer",
    "Tucker",
    "anderson",
    "apply",
    "convolve",
    "coulomb",
    "cross",
    "cross_step",
    "eigenstates",
    "evolve",
    "ground_state",
    "hosvd",
    "integrate",
    "interpolate",
    "load",
    "lstsq",
    "plot",
    "refine",
    "resample",
    "rounded_sum",
    "solve",
    "solve_semilinear",
    "stencil",
]

former_modules.register({name: globals()[name] for name in __all__})
