"""Convolutions over all space: transform the factors, cross the product, transform back."""
