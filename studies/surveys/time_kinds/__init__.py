"""Kinds of problem in time. Each makes a new case from a random generator."""

from . import events, instabilities, kinetics, reactions, transport, walls, waves
from .cases import KINDS

__all__ = [
    "KINDS",
    "events",
    "instabilities",
    "kinetics",
    "reactions",
    "transport",
    "walls",
    "waves",
]
