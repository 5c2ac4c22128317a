"""Fields: tensors with their grids, as functions on a box."""
