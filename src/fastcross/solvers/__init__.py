"""Solvers: transforms, Poisson, Anderson acceleration, nonlinear problems and time steps."""
