"""The limit of a model on ever finer grids."""

from .study import RefineRecord, RefineResult, refine

__all__ = ["RefineRecord", "RefineResult", "refine"]
