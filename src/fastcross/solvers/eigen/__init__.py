"""The lowest states of −diffusion·Δ + V, in one growing basis per mode."""
