"""What the public functions return. Pickles name this module, also for the records."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .approximation.outcome import Outcome
from .fields.field import Field, field_of, inherited_failure
from .fluxes import Fluxes
from .grids.grid import Grid
from .records import CrossRecord, SolveRecord, warn_if_short
from .step_files import save_step
from .tucker import files, modes
from .tucker.tensor import Tucker


@dataclass(frozen=True, repr=False, eq=False)
class _Result:
    tensor: Any
    converged: bool
    status: str
    grid: Grid | None = dataclasses.field(default=None, kw_only=True)
    #: As for a `Field`.
    wraps: bool = dataclasses.field(default=True, kw_only=True)
    #: A pickle that is older than this attribute has the default.
    route: str = dataclasses.field(default="unknown", kw_only=True)
    #: One for each unknown, if the run stated its diffusion.
    _fluxes: tuple[Fluxes, ...] = dataclasses.field(default=(), kw_only=True)

    def flux(self, axis: int, unknown: int = 0) -> Field:
        """Return the field `−diffusion·∂u/∂x` along an axis, right on both sides of a jump."""
        fluxes, u = self._stated(unknown)
        return field_of(fluxes.at_nodes(u, axis), fluxes.grid, self)

    def outflow(self, face: tuple[int, str], unknown: int = 0) -> Any:
        """Return the total flux out of a face, such as `(2, "high")`. These balance the sources."""
        fluxes, u = self._stated(unknown)
        return fluxes.outflow(u, face)

    def _stated(self, unknown: int) -> tuple[Fluxes, Tucker]:
        if not isinstance(self.tensor, Tucker):
            raise TypeError(
                "a tensor train's result has no flux; use -diffusion * field.diff(axis)"
            )
        if not self._fluxes:
            raise ValueError(
                "this result knows no diffusion, so it has no flux; those of Poisson, "
                "solve_semilinear and evolve do, though not their files"
            )
        unknown = modes.axis("unknown", unknown, len(self._fluxes))
        return self._fluxes[unknown], getattr(self, "tensors", [self.tensor])[unknown]

    @property
    def field(self) -> Field:
        """The tensor with its grid."""
        return self._on_grid(self.tensor, self.grid)

    def _on_grid(self, tensor: Tucker, grid: Grid | None) -> Field:
        if grid is None:
            raise AttributeError(
                "this result has no grid; use fastcross.Field(result.tensor, grid)"
            )
        return field_of(tensor, grid, self)


@dataclass(frozen=True, repr=False, eq=False)
class CrossResult(_Result):
    """The result of `cross`, `apply`, `stencil` and `Poisson.solve`.

    Attributes
    ----------
    tensor : Tucker or Train
        The approximation, or the best one so far.
    field : Field
        The tensor with its grid, if the run was given a `Grid` or a `Field`.
    converged : bool
        Whether independent entries confirmed the tolerance, and all the input fields had converged.
    status : str
        Why the run stopped.
    route : str
        The method: "cross"; "convolution" in free space; or for `Poisson.solve`, "transform" with
        constant coefficients and else "galerkin".
    error : float
        The estimated relative error in the Frobenius norm; of a train on a grid, in the L² norm.
    iterations, evaluations : int
        Rounds, and entries sampled.
    history : list of CrossRecord
    """

    error: float
    iterations: int
    evaluations: int
    history: list[CrossRecord]

    def __repr__(self) -> str:
        return (
            f"{self.status}\n  {self.tensor}\n  error {self.error:.2e}, "
            f"{self.iterations} iterations, {self.evaluations:,} evaluations"
        )


@dataclass(frozen=True, repr=False, eq=False)
class SolveResult(_Result):
    """The result of `anderson`, `solve` and `solve_semilinear`.

    Attributes
    ----------
    tensor : Tucker or Train
        The solution, or the best iterate if the run stopped short; in a system, the first unknown.
    field : Field
        The tensor with its grid.
    tensors, fields : tuple
        One per unknown.
    converged : bool
    status : str
        Why the run stopped.
    route : str
        The method that finished the run: "anderson", "galerkin" or "direct". With `times`, `evolve`
        names its scheme.
    residual : float
        The length of the last full step, `‖H(X) − X‖` or Newton's, in the Frobenius norm, or a
        bound on it. It is absolute; `status` gives it relative to the solution.
    iterations : int
    history : list of SolveRecord
    """

    residual: float
    iterations: int
    history: list[SolveRecord]
    #: The unknowns of a system after the first.
    others: tuple[Tucker, ...] = dataclasses.field(default=(), kw_only=True)
    #: Their grids, if they have walls of their own.
    other_grids: tuple[Grid, ...] = dataclasses.field(default=(), kw_only=True)

    @property
    def tensors(self) -> tuple[Tucker, ...]:
        """One tensor per unknown."""
        return self.tensor, *self.others

    @property
    def fields(self) -> tuple[Field, ...]:
        """One field per unknown."""
        grids = self.grid, *(self.other_grids or [self.grid] * len(self.others))
        return tuple(map(self._on_grid, self.tensors, grids))

    def __repr__(self) -> str:
        tensors = "".join(f"\n  {tensor}" for tensor in self.tensors)
        weighted = self.grid is not None and not isinstance(self.tensor, Tucker)
        norm = math.hypot(*[item.norm() for item in (self.fields if weighted else self.tensors)])
        return (
            f"{self.status}{tensors}\n  norm {norm:.2e}, residual {self.residual:.2e}, "
            f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        )


@dataclass(frozen=True, repr=False, eq=False)
class StepResult(SolveResult):
    """The state at one time of `evolve`. Pass it back as `start` to resume.

    With `times`, `residual` is the estimated error, and `history` has one record for each step
    since the result before.

    Attributes
    ----------
    time : float
        The time that the last step reached.
    dt : float
        Its length, or 0 if no step was taken.
    previous : Tucker
        The field at its beginning, which BDF2 needs to resume at second order.
    steps : int
        The steps so far, with those of the run that this one resumed.
    """

    time: float
    dt: float
    previous: Tucker
    steps: int = dataclasses.field(default=0, kw_only=True)
    #: Like `previous`, for all the unknowns of a system; empty if the run is not of a system.
    previous_tensors: tuple[Tucker, ...] = dataclasses.field(default=(), kw_only=True)
    #: Whether the steps succeeded, though an input or the tolerance denies it `converged`.
    _resumable: bool = dataclasses.field(default=False, kw_only=True)

    def save(self, path: files.Target) -> None:
        """Write the step with its grid for `load`, whose result `evolve` resumes from."""
        save_step(self, path)

    def __repr__(self) -> str:
        return f"{super().__repr__()}, time {self.time:g}"


def report_cross(
    outcome: Outcome,
    grid: Grid | None,
    inputs: Sequence[tuple[str, Any]] = (),
    wraps: bool = True,
    route: str = "cross",
    fluxes: tuple[Fluxes, ...] = (),
) -> CrossResult:
    """Return the public form of an outcome, with a warning if it or a named input stopped short."""
    if outcome.converged:
        outcome = outcome.failing(inherited_failure(inputs))
    warn_if_short(outcome)
    return CrossResult(
        outcome.tensor,
        outcome.converged,
        outcome.status,
        outcome.error,
        len(outcome.history),
        outcome.evaluations,
        outcome.history,
        grid=grid,
        wraps=wraps,
        route=route,
        _fluxes=fluxes,
    )
