"""Where a run begins: at given fields, or at a result of an earlier run."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...fields.field import as_tensor
from ...grids.grid import Grid
from ...records import collect_shortfalls
from ...results import SolveResult, StepResult
from ...tucker.tensor import Tucker
from ..equation import Equation, State
from ..problem import starts_on_grids, unknowns_of


class InitialState(NamedTuple):
    """The first state, and the step of length `dt` that led to it from `previous`, if any."""

    time: float
    state: State
    system: bool
    dt: float = 0.0
    previous: State = ()
    steps: int = 0
    failure: str | None = None
    """The status of a start whose cross stopped short."""

    def step(
        self, result: SolveResult, time: float, dt: float, previous: State, steps: int
    ) -> StepResult:
        """Return `result` as the state at `time`, so many steps after the start."""
        return StepResult(
            **vars(result),
            time=time,
            dt=dt,
            previous=previous[0],
            steps=self.steps + steps,
            previous_tensors=previous if self.system else (),
        )


def resumed(start: Any) -> Any:
    """Return `start` as one field, or as a tuple of them if it is the result of a system."""
    if isinstance(start, StepResult) and not (start.converged or start._resumable):
        raise ValueError(
            f"start is the step to time {start.time:g}, which failed; resume from the step "
            "before it"
        )
    if unknowns_of(start) is not start:
        return start.tensors
    return start.tensor if isinstance(start, StepResult) else start


def compress_start(
    start: Any, time: float, equation: Equation, args: tuple[Any, ...], rtols: tuple[float, ...]
) -> InitialState:
    """Compress the start to the first of `rtols` that it allows."""
    system, given = equation.formula.outputs is not None, starts_on_grids(resumed(start), equation)
    failures: list[str] = []

    def compress(name: str, value: Any, grid: Grid) -> Tucker:
        for rtol in rtols:
            with collect_shortfalls() as shortfalls:
                tensor = as_tensor(
                    name,
                    value,
                    grid,
                    rtol,
                    args,
                    equation.formula.vectorized,
                    equation.hints,
                )
            if not shortfalls:
                break
        failures.extend(shortfall.status for shortfall in shortfalls)
        return tensor.orthonormalize()

    state = tuple(
        compress(f"start[{j}]" if system else "start", *item) for j, item in enumerate(given)
    )
    initial = InitialState(time, state, system, failure=next(iter(failures), None))
    if not isinstance(start, StepResult):
        return initial
    previous = start.previous_tensors or (start.previous,)
    return initial._replace(dt=start.dt, previous=previous, steps=start.steps)
