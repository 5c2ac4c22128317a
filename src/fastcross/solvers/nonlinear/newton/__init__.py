"""Newton's method, for equations that no operator with constant coefficients resembles."""
