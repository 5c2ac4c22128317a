"""The Tucker format: the tensor, its algebra and its files."""
