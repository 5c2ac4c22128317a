"""The tensor train: its algebra, its rounding and its cross."""
