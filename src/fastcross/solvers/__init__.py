"""The solvers: linear, nonlinear, for eigenstates and in time, and the equation they share."""
