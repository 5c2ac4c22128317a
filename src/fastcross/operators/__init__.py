"""Linear operators on a grid, and the growing product subspace that solvers project them on."""
