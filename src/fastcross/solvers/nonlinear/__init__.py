"""Steady nonlinear problems: a preconditioned Richardson iteration, and Newton's method."""
