"""The kinds of the survey of materials."""

from . import applied, linear, nonlinear, states, transient
from .cases import KINDS

__all__ = ["KINDS", "applied", "linear", "nonlinear", "states", "transient"]
