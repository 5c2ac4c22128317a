"""From a number, a field, an array or a kernel to a coefficient, with the checks that it needs."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome
from ..checks import Array
from ..errors import KernelError
from ..fields.conversion import fitting_arguments
from ..fields.field import Field, as_tensor, inherited_failure, on_nodes_of
from ..grids.grid import Grid, domain_of
from ..operators.coefficients import Coefficient, few_blocks, slices
from ..records import warn
from ..sampling.kernels import kernel_source, needs_args
from ..sampling.operands import Entries, Operand
from ..sampling.source import Block, Source
from ..status import Status
from ..tucker.tensor import Tucker, assemble

_RTOL = 1e-14
_USABLE = 1e-10  # the error of a cross that stops short, but only for the kernel's rounding
#: The ranks past which the products with a coefficient cost more than a dense solver, by d.
_MOST_RANK = {1: 1, 2: 128}
_MOST_RANK_BEYOND = 48
_ATTEMPTS, _HINTS = 8, 64
_MISSED = 1e-3  # the relative error of a value that is more than rounding
_STEEPER = 10.0  # a slope that exceeds those two nodes away by this factor is a jump
_SLIGHT = 1e-6  # of a coefficient: a jump that does not matter


def is_one_coefficient(value: Any, grid: Grid, count: int | None = None) -> bool:
    """Say whether `value` is one coefficient, and not a sequence with one per axis or unknown."""
    if not checks.is_sequence(value):
        return True
    if isinstance(value, list):
        try:
            value = np.array(value, complex)
        except (TypeError, ValueError):
            return False
    shape = tuple(getattr(value, "shape", ()))
    if shape in ([(grid.ndim,)] if count is None else [(count,), (count, grid.ndim)]):
        return False
    return shape == grid.shape or len(shape) == grid.ndim > 1


@dataclasses.dataclass
class CoefficientReader:
    """Reads the coefficients of one call. Kernels get `args` if they have parameters for them."""

    grid: Grid
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    hints: Array | None = None
    #: The status of a field among them that had stopped short.
    failure: str | None = None
    _known: list[tuple[Any, Coefficient]] = dataclasses.field(default_factory=list)

    def read(self, name: str, value: Any) -> complex | Coefficient:
        """Return a coefficient, as a number if it is constant."""
        if isinstance(value, (list, tuple)):
            value = checks.numeric_array(name, value)
        shape = getattr(value, "shape", ())
        if not (callable(value) or shape or hasattr(value, "tensor")):
            return checks.number(name, value)
        coefficient = next((c for given, c in self._known if given is value), None)
        if coefficient is None:
            self.failure = self.failure or inherited_failure([(name, value)])
            coefficient = self._compress(name, value)
            self._known.append((value, coefficient))
            self._warn_of_jumps(name, coefficient)
        return coefficient if coefficient.value is None else checks.number(name, coefficient.value)

    def _compress(self, name: str, value: Any) -> Coefficient:
        grid, source, converged = self.grid, None, True
        most = _MOST_RANK.get(grid.ndim, _MOST_RANK_BEYOND)
        if isinstance(value, (Tucker, Field)) or hasattr(value, "tensor"):
            tensor = as_tensor(name, on_nodes_of(value, grid), grid)
        else:
            try:
                source = self._source(name, value)
                outcome = self._cross(source, most)
            except KernelError as error:
                error.args = (f"{error} (in {name})",)
                raise
            tensor, converged = outcome.tensor, outcome.converged or outcome.error <= _USABLE
            if not converged and outcome.stop is Status.NOISE:
                raise ValueError(f"{name} is not of low rank, or noisy: {outcome.status}")
        coefficient = Coefficient.of(tensor, source)
        if (
            converged
            and name != "shift"
            and coefficient.error > _MISSED
            and coefficient.least.real > 0
        ):
            self.failure = f"not converged: the samples of {name} miss a part of it; use Field.box"
        if not converged or (coefficient.runs is None and max(coefficient.compressed.ranks) > most):
            raise ValueError(
                f"{name} is not of low rank: it needs ranks beyond {most}, as a jump along a "
                "curved or slanted surface does; build it from boxes, or smooth the jump"
            )
        return coefficient

    def _source(self, name: str, value: Any) -> Source:
        domain, args = domain_of(self.grid), ()
        if callable(value):
            choices = fitting_arguments(value, self.grid.ndim, self.args)
            args = choices[-1 if choices[1:] and needs_args(value, domain, self.args) else 0]
        elif isinstance(value, np.ndarray):
            value = checks.numeric_array(name, value)
            if value.shape != self.grid.shape:
                raise ValueError(f"{name} must have shape {self.grid.shape}, got {value.shape}")
            if value.ndim == 1:
                return Entries(
                    [Operand([assemble(np.ones(1), [value[:, None]], False)])], value.shape
                )
        return kernel_source(value, domain, args, self.vectorized, name=name)

    def _cross(self, source: Source, most: int) -> Outcome:
        """Cross again, with hints, while a block between the breaks of the axes is missed."""
        shape, marks = self.grid.shape, [line.interval_nodes for line in self.grid.lines]
        caps = shape if few_blocks(shape) else (most + 1,) * len(shape)
        options = CrossOptions(_RTOL, 0.0, caps, checks.generator(0), hints=self.hints, rank_step=8)
        true = source.read(Block(marks))
        for _ in range(_ATTEMPTS):
            outcome = approximate(source, options)
            errors = np.abs(Coefficient(outcome.tensor, None).at(marks) - true)
            size = max(np.abs(true).max(), outcome.tensor.norm() / outcome.tensor.size**0.5)
            missed = np.argwhere(errors > _USABLE * size)[:_HINTS]
            if not (len(missed) and outcome.converged):
                return outcome
            hints = np.transpose([rows[i] for rows, i in zip(marks, missed.T)])
            hints = hints if options.hints is None else np.vstack([hints, options.hints])
            options = dataclasses.replace(options, hints=np.ascontiguousarray(hints))
        return outcome._replace(converged=False, error=1.0)

    def _warn_of_jumps(self, name: str, coefficient: Coefficient) -> None:
        """Warn of a jump that a polynomial or a Fourier series has to follow."""
        for k, line in enumerate(self.grid.lines):
            if line.bandwidth == 1 or line.n < 4:
                continue
            rows = slices(coefficient.compressed, k)
            steps = np.linalg.norm(rows - np.roll(rows, 1, axis=0), axis=1)
            slopes = steps / ((line.nodes - np.roll(line.nodes, 1)) % line.length)
            # A jump is in its place on an edge, and between the walls there is no slope.
            cuts = line.staggering.cuts
            edges = np.r_[0, cuts] if len(cuts) or not line.periodic else cuts
            slopes[edges] = np.minimum(slopes[edges - 1], slopes[(edges + 1) % line.n])
            steps[edges] = 0.0
            # A cell that a box cuts spreads the jump over two steps.
            around = np.maximum(np.roll(slopes, 2), np.roll(slopes, -2))
            if not line.periodic:  # beside a wall, a slope that merely grows has no neighbour
                around[[1, 2, -2, -1]] *= _STEEPER
            sizes = _SLIGHT * np.linalg.norm(rows, axis=1)
            if (jumps := (slopes > _STEEPER * around) & (steps > sizes)).any():
                place = max(line.cell_edges[np.argmax(steps * jumps)], line.bounds[0])
                warn(
                    f"{name} jumps near {place:.4g} on axis {k}, inside an element or on a "
                    "spectral axis, where the error falls slowly with n; pass the jump's "
                    "coordinate in the breaks of nodes=Elements(breaks)"
                )
                return
