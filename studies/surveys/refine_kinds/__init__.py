"""Models with known limits. Each kind makes a case from a generator and its solvers' `rtol`."""

from . import applied, elements, jumps, singular, smooth
from .cases import KINDS

__all__ = ["KINDS", "applied", "elements", "jumps", "singular", "smooth"]
