"""Where pickles written by earlier releases look for `Grid`."""

from .grids.grid import Grid

__all__ = ["Grid"]
