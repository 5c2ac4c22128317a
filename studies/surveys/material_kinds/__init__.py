"""The kinds of the survey of materials."""

from . import linear, nonlinear, states, transient
from .cases import KINDS

__all__ = ["KINDS", "linear", "nonlinear", "states", "transient"]
