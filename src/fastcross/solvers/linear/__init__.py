"""Linear problems with constant coefficients: Poisson, and convolutions in free space."""
