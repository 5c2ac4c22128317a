"""Kinds of problem for the solvers. Each makes a new case from a random generator.

Every problem is well posed and has a solution of low rank. Each feature covers at least 0.1% of
the nodes, or is named in `hints`. The files named for a subject hold problems from applications,
written by a model from the manual alone; their units are SI, and a nonlinear wall is a source in
the cells along a Neumann face.
"""

from . import (
    electricity,
    flow,
    heat,
    mechanics,
    reactions,
    semilinear,
    stencils,
    steps,
    stochastic,
    systems,
    waves,
)
from .cases import KINDS, LARGE, Case

__all__ = [
    "KINDS",
    "LARGE",
    "Case",
    "electricity",
    "flow",
    "heat",
    "mechanics",
    "reactions",
    "semilinear",
    "stencils",
    "steps",
    "stochastic",
    "systems",
    "waves",
]
