"""Kinds of problem for the solvers. Each makes a new case from a random generator.

Every problem is well posed and has a solution of low rank. Each feature covers at least 0.1% of
the nodes, or is named in `hints`.
"""

from . import (
    second_set,
    second_set_large,
    semilinear,
    stencils,
    steps,
    systems,
    third_set,
    third_set_large,
)
from .cases import KINDS, LARGE, Case

__all__ = [
    "KINDS",
    "LARGE",
    "Case",
    "second_set",
    "second_set_large",
    "semilinear",
    "stencils",
    "steps",
    "systems",
    "third_set",
    "third_set_large",
]
