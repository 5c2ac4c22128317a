"""An equation that depends on the time, and which of the user's kernels get the time."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from .. import checks
from ..grids.walls import Face
from ..records import warn
from ..sampling import signatures
from ..tucker.tensor import Tucker
from .equation import Equation

#: What a wall kernel may take after the coordinates, in the order that decides if names do not.
_BOTH, _TIME, _NOTHING, _ARGS = range(4)


class Timeline:
    """The equation at each time; `equation` is stated without the time in its `args`."""

    def __init__(self, equation: Equation, hints: Callable[[float], Any] | None) -> None:
        self.equation, self.hints, self.args = equation, hints, equation.formula.args
        self.boundaries = [own.boundary for own in equation.unknowns]
        names = _parameters(equation.formula.kernel)
        place = len(equation.unknowns) + len(equation.fields) + 1 + equation.is_stencil
        time, args = {"t", "time", *names[place : place + 1]}, names[place + 1 :][: len(self.args)]
        named = [{name} for name in args] + [set()] * (len(self.args) - len(args))
        labels = [[time, *named], [time], [], named]
        faces = [face for data in self.boundaries for face in data.faces(equation.grid)]
        kernels = {id(face.data): face for face in faces if callable(face.data)}
        self.chosen = {
            key: _choose(face, labels, equation.grid.ndim) for key, face in kernels.items()
        }

    def at(
        self, time: float, shift: float = 0.0, forcings: Sequence[Tucker] | None = None
    ) -> Equation:
        """Return the equation at `time`, with the terms `forcing − shift·u` of an implicit step."""
        equation, args = self.equation, (time, *self.args)
        arguments = (args, (time,), (), self.args)
        unknowns = [
            own._replace(
                shift=shift,
                boundary=dataclasses.replace(data, arguments=arguments, chosen=self.chosen),
                forcing=forcings[j] if forcings else None,
            )
            for j, (own, data) in enumerate(zip(equation.unknowns, self.boundaries))
        ]
        hints = equation.hints
        if self.hints is not None:
            given = self.hints(time)
            hints = None if given is None else checks.indices("hints", given, equation.grid.shape)
        self.equation = equation.replace(
            formula=equation.formula._replace(args=args), unknowns=tuple(unknowns), hints=hints
        )
        return self.equation


def _parameters(kernel: Any) -> list[str]:
    """Return the names of the positional parameters, as far as they have any."""
    try:
        parameters = inspect.signature(getattr(kernel, "py_func", kernel)).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _choose(face: Face, labels: list[list[set[str]]], ndim: int) -> int:
    """Return what a wall kernel takes; `labels` holds the names that the source uses for each."""
    kernel, names = face.data, _parameters(face.data)
    for count in (ndim, 1):
        for choice in (_BOTH, _TIME, _ARGS):
            own, wanted = names[count:], labels[choice]
            fits = 0 < len(wanted) <= len(own) and signatures.accepts(kernel, count + len(wanted))
            # In 2-D only the time's name is telling enough to make g(x, y) a kernel of a point.
            spread = len(names) == ndim and choice == _ARGS and names[1] == "y"
            if fits and not spread and all(name in options for name, options in zip(own, wanted)):
                return choice
    for count in (1, ndim) if names[1:2] and names[1] in labels[_TIME][0] else (ndim, 1):
        possible = [
            c for c, own in enumerate(labels) if signatures.accepts(kernel, count + len(own))
        ]
        if not possible:
            continue
        named = names[count : count + 1] and names[count] in labels[_TIME][0]
        if possible[0] <= _TIME and possible[-1] >= _NOTHING and not named:
            warn(
                f"{face.name} gets the time after the coordinates, but its parameters' names do "
                "not say that it wants it; call that parameter t, or give it the name that it "
                "has in the source to get args instead"
            )
        return possible[0]
    return _BOTH
