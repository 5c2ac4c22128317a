"""`evolve` with `times` against Runge–Kutta steps on full arrays, and against py-pde."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Callable

import numpy as np

import fastcross as fc
from examples import laser
from studies.harness import evolutions, measuring, runge_kutta, sources
from studies.harness.evolutions import Evolution

from .rows import Reading, Row, Scale, Section

_COUNTING_SIZE = 32  # the error of a time step hardly depends on n
_TRIAL_STEPS, _EXACT_STEPS = 40, 400
_TIMED_STEPS = 2
_EULER_STEP = 4e-4  # just stable for the Brusselator at n = 128
_EULER_STEPS = 30


def _error(unknowns: np.ndarray, truth: np.ndarray) -> float:
    return max(float(np.linalg.norm(u - v) / np.linalg.norm(v)) for u, v in zip(unknowns, truth))


def _name(problem: Evolution) -> str:
    return f"{problem.source.__name__.strip('_')}-{problem.grid.shape[0]}"


def _exact(problem: Evolution) -> np.ndarray:
    steps = runge_kutta.integrating_factor(problem, _EXACT_STEPS)
    return sources.remembered(f"{_name(problem)}-dense", lambda: runge_kutta.last(steps))


def _ours(problem: Evolution, scale: Scale, error: Callable[[fc.StepResult], float]) -> Reading:
    seconds, result = scale.best_time(problem.run, least=2)
    return Reading("", seconds, error(result), ranks=result.tensor.ranks)


def _against_tighter(problem: Evolution) -> Callable[[fc.StepResult], float]:
    def error(result: fc.StepResult) -> float:
        truth = sources.remembered(
            f"{_name(problem)}-tighter", lambda: problem.run(1e-3 * evolutions.RTOL).tensors
        )
        return max((u - v).norm() / v.norm() for u, v in zip(result.tensors, truth))

    return error


def _step_time(steps: runge_kutta.Steps) -> float:
    next(steps)  # plans, compiles and touches the memory
    return min(measuring.timed(lambda: next(steps))[0] for _ in range(_TIMED_STEPS))


def _pointwise(
    name: str, make: Callable[[int], Evolution], n: int, scale: Scale, key: str = ""
) -> Row:
    """Count on a coarse grid the dense steps that reach our error, and time a few at full size."""
    problem, coarse = make(n), make(_COUNTING_SIZE)
    ours, truth = _ours(problem, scale, _against_tighter(problem)), _exact(coarse)

    def error(steps: int) -> float:
        return _error(runge_kutta.last(runge_kutta.integrating_factor(coarse, steps)), truth)

    steps = math.ceil(_TRIAL_STEPS * (error(_TRIAL_STEPS) / ours.error) ** 0.25)
    seconds = steps * _step_time(runge_kutta.integrating_factor(problem, steps))
    other = Reading(f"dense, scaled to {steps} steps", seconds, error(steps))
    return Row(f"{name}, n = {n}, to t = {problem.end:g}", ours, other, "speed-up", 50, key)


def _py_pde(n: int, scale: Scale) -> Row:
    from . import py_pde  # only if it is installed

    problem, small = evolutions.brusselator(n), evolutions.brusselator(_COUNTING_SIZE // 2)
    seconds, _ = scale.best_time(py_pde.compiled_steps(n, _EULER_STEP, _EULER_STEPS), least=3)
    steps = round(problem.end / _EULER_STEP)

    def coarse_error() -> float:
        return _error(py_pde.solve(small.grid.shape[0], _EULER_STEP, small.end), _exact(small))

    error = sources.remembered("py-pde-error", coarse_error)
    other = Reading(f"py-pde, scaled to {steps:,} steps", seconds * steps / _EULER_STEPS, error)
    ours = _ours(problem, scale, _against_tighter(problem))
    return Row(f"Brusselator, n = {n}, to t = {problem.end:g}", ours, other, "speed-up")


def _stability_margin() -> tuple[float, float]:
    """Return the least factor on the steps that the drift asks for in 3-D, and the error then."""
    problem, margin = evolutions.fokker_planck(3), 1.0
    while True:
        steps = math.ceil(margin * runge_kutta.stable_steps(problem))
        (values,) = runge_kutta.last(runge_kutta.explicit(problem, steps))
        if (error := evolutions.density_error(values, problem.grid, problem.end)) < evolutions.RTOL:
            return margin, error
        margin *= 1.15


def _fokker_planck(ndim: int, scale: Scale) -> list[Row]:
    """Time dense steps in `ndim` dimensions. One more has 48 times the entries and another term."""
    timed = evolutions.fokker_planck(ndim)
    step = _step_time(runge_kutta.explicit(timed, runge_kutta.stable_steps(timed)))
    margin, error = sources.remembered("stability-margin", _stability_margin)

    def row(d: int, seconds: float, target: float | None, key: str = "") -> Row:
        problem = evolutions.fokker_planck(d)
        ours = _ours(problem, scale, lambda r: evolutions.density_error(r.tensor, r.grid, r.time))
        steps = math.ceil(margin * runge_kutta.stable_steps(problem))
        name = f"dense, scaled{f' from d = {ndim}' if d > ndim else ''} to {steps} steps"
        other = Reading(name, steps * seconds, error)
        return Row(f"Fokker–Planck, n = 48, d = {d}", ours, other, "speed-up", target, key)

    wider = step * timed.grid.shape[0] * (ndim + 1) / ndim
    return [row(ndim, step, None), row(ndim + 1, wider, 10, "fokker-planck")]


def _laser(scale: Scale) -> Row:
    """No dense solver can hold this grid: one field takes 4 TiB."""
    seconds, last = scale.solved(laser.solve, least=2)
    ours = Reading("", seconds, laser.error(last.field), ranks=last.tensor.ranks)
    return Row(f"A moving laser spot, n = {laser.N}, rtol 1e-3", ours, key="laser")


def against_dense(scale: Scale) -> Section:
    n = 48 if scale.quick else 256
    rows = [
        _pointwise("Allen–Cahn", evolutions.allen_cahn, n - 1, scale),
        _pointwise("Brusselator", evolutions.brusselator, n, scale, "brusselator"),
    ]
    if importlib.util.find_spec("pde") and not scale.quick:
        rows.append(_py_pde(n // 2, scale))
    return Section([*rows, *_fokker_planck(2 if scale.quick else 4, scale), _laser(scale)])
