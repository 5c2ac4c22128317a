"""An equation that depends on the time, and which of the user's kernels get the time."""

from __future__ import annotations

import dataclasses
import dis
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from ... import checks
from ...grids.walls import BoundaryData, Face
from ...records import warn
from ...sampling import signatures
from ...tucker.tensor import Tucker
from ..equation import Equation

#: What a wall kernel may take after the coordinates, in the order that decides if names do not.
_BOTH, _TIME, _NOTHING, _ARGS = range(4)


class TimeDependentEquation:
    """The equation at each time; `equation` is stated without the time in its `args`.

    Times count from `start`, so that a late start costs the steps no digits.

    Attributes
    ----------
    reads_time, reads_state : bool
        Whether the source may read the time, and the unknowns.
    moving_walls : list of list of Face
        For each unknown, the faces whose data get the time.
    """

    def __init__(
        self, equation: Equation, hints: Callable[[float], Any] | None, start: float
    ) -> None:
        self.equation, self.hints, self.args = equation, hints, equation.formula.args
        self.start = start
        self.boundaries = [unknown.boundary for unknown in equation.unknowns]
        names = signatures.parameter_names(equation.formula.kernel)
        place = len(equation.unknowns) + len(equation.fields) + 1 + equation.is_stencil
        time, args = {"t", "time", *names[place : place + 1]}, names[place + 1 :][: len(self.args)]
        named = [{name} for name in args] + [set()] * (len(self.args) - len(args))
        labels = [[time, *named], [time], [], named]
        faces = [unknown.boundary.faces(unknown.grid) for unknown in equation.unknowns]
        kernels = {id(face.data): face for each in faces for face in each if face.is_kernel}
        self.chosen = {
            key: _choose(face, labels, equation.grid.ndim) for key, face in kernels.items()
        }
        self.reads_time, *reads = (
            not equation.sourceless and _reads(equation.formula.kernel, j)
            for j in (place, *range(len(faces)))
        )
        self.reads_state, self.operators = any(reads), equation.operators
        self.moving_walls = [
            [face for face in each if self.chosen.get(id(face.data), _ARGS) <= _TIME]
            for each in faces
        ]
        for unknown in equation.unknowns:
            arguments = (self.args, (start,), (), self.args)
            data = dataclasses.replace(unknown.boundary, arguments=arguments, chosen=self.chosen)
            data.warn_if_ambiguous(unknown.grid)
        self.boundaries = [self._bound(data, 0.0) for data in self.boundaries]

    def arguments(self, time: float) -> tuple[Any, ...]:
        """Return what the source gets after the coordinates."""
        return self.start + time, *self.args

    def representable(self, time: Any) -> Any:
        """Return the nearest time, or times, that the kernels can be told without rounding."""
        return self.start + time - self.start

    def _bound(self, data: BoundaryData, time: float) -> BoundaryData:
        arguments = (self.arguments(time), (self.start + time,), (), self.args)
        return dataclasses.replace(data, arguments=arguments, chosen=self.chosen)

    def boundary(self, unknown: int, time: float) -> BoundaryData:
        """Return an unknown's data at `time`; data that stand still are always the same object."""
        data = self.boundaries[unknown]
        return self._bound(data, time) if self.moving_walls[unknown] else data

    def at(
        self, time: float, rate: float = 0.0, forcings: Sequence[Tucker] | None = None
    ) -> Equation:
        """Return the equation at `time`, with `capacity·(forcing − rate·u)` of an implicit step."""
        equation, args = self.equation, self.arguments(time)
        unknowns = [
            unknown._replace(
                operator=self.operators[j].shifted(rate=rate) if rate else self.operators[j],
                rate=rate,
                boundary=self.boundary(j, time),
                forcing=forcings[j] if forcings else None,
            )
            for j, unknown in enumerate(equation.unknowns)
        ]
        hints = equation.hints
        if self.hints is not None:
            given = self.hints(self.start + time)
            hints = None if given is None else checks.indices("hints", given, equation.grid.shape)
        self.equation = equation.replace(
            formula=equation.formula._replace(args=args), unknowns=tuple(unknowns), hints=hints
        )
        return self.equation


def _reads(kernel: Any, place: int) -> bool:
    """Say whether a kernel may use its parameter at `place`; only a plain function can deny it."""
    function = getattr(kernel, "py_func", kernel)
    if not inspect.isfunction(function) or place >= function.__code__.co_argcount:
        return True
    code = function.__code__
    used = {*code.co_cellvars, *code.co_names}
    for instruction in dis.get_instructions(code):
        if "FAST" in instruction.opname:
            names = instruction.argval
            used.update(names if isinstance(names, tuple) else [names])
    return not used.isdisjoint({code.co_varnames[place], "locals", "vars", "eval"})


def _choose(face: Face, labels: list[list[set[str]]], ndim: int) -> int:
    """Return what a wall kernel takes; `labels` holds the names that the source uses for each."""
    kernel, names = face.data, signatures.parameter_names(face.data)
    for count in (ndim, 1):
        for choice in (_BOTH, _TIME, _ARGS):
            rest, wanted = names[count:], labels[choice]
            fits = 0 < len(wanted) <= len(rest) and signatures.accepts(kernel, count + len(wanted))
            # In 2-D only the time's name is telling enough to make g(x, y) a kernel of a point.
            spread = len(names) == ndim and choice == _ARGS and names[1] == "y"
            if fits and not spread and all(name in options for name, options in zip(rest, wanted)):
                return choice
    for count in (1, ndim) if names[1:2] and names[1] in labels[_TIME][0] else (ndim, 1):
        possible = [
            c for c, label in enumerate(labels) if signatures.accepts(kernel, count + len(label))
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
