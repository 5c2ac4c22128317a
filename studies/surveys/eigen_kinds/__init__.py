"""Kinds of eigenproblem. Each makes a new case, with its own axes and walls, from a generator."""

from . import atoms, boxes, condensates, lattices, oscillators, wells
from .cases import KINDS

__all__ = ["KINDS", "atoms", "boxes", "condensates", "lattices", "oscillators", "wells"]
