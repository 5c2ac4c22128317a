"""Grids: one file per kind of axis, their boundaries, and the data on their walls."""
