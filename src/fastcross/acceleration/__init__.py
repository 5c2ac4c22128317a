"""Tucker-AA, which knows nothing of PDEs."""
