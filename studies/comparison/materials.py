"""Boxes of blocks on element axes, beside pyamg, NGSolve and dense solves on the same nodes."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import fastcross as fc
from studies.harness import atoms, dense_elements, elements, finite_elements, finite_volumes
from studies.harness.materials import CHECKERBOARD, CHIP, CHIP_IN_TIME, INCLUSION, PACKAGE, Problem

from .rows import Reading, Row, Scale, Section

_UNGRADED = ((), (), ())  # the chip's sensor lies far from every corner


def _name(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def _ours(scale: Scale, problem: Problem, shape: Any, rtol: float, toward: Any = None) -> Reading:
    """Time all from the grid to the number, as for the peers."""
    seconds, (value, result) = scale.best_time(
        lambda: elements.solve(problem, elements.make_grid(problem, shape, toward), rtol), 3
    )
    if not result.converged:
        raise RuntimeError(result.status)
    return Reading("", seconds, problem.error(value), ranks=result.tensor.ranks)


def _peer(module: str, measure: Callable[[], Reading]) -> Reading:
    return measure() if importlib.util.find_spec(module) else Reading(module, None)


def _pyamg(scale: Scale, problem: Problem, cells: Any = None) -> Reading:
    def measure() -> Reading:
        chosen = cells or finite_volumes.CELLS[problem]
        seconds, (value, shape) = scale.best_time(lambda: finite_volumes.steady(problem, chosen), 3)
        how = ", extrapolated" * (len(chosen.splits) > 1)
        return Reading(f"pyamg, {_name(shape)}{how}", seconds, problem.error(value))

    return _peer("pyamg", measure)


def _ngsolve(scale: Scale, problem: Problem) -> Reading:
    def measure() -> Reading:
        chosen = finite_elements.ELEMENTS[problem]
        seconds, (value, _) = scale.best_time(lambda: finite_elements.steady(problem, chosen), 3)
        return Reading(f"NGSolve, degree {chosen.degree}", seconds, problem.error(value))

    return _peer("ngsolve", measure)


def _dense(scale: Scale, problem: Problem, shape: Any, toward: Any = None) -> Reading:
    seconds, value = scale.best_time(
        lambda: dense_elements.steady(problem, elements.make_grid(problem, shape, toward), 1e-3), 3
    )
    return Reading("dense, the same nodes", seconds, problem.error(value))


def _inclusion(scale: Scale) -> list[Row]:
    fine, coarse = (_ours(scale, INCLUSION, (n,) * 3, 1e-4) for n in (64, 32))
    n = 31 if scale.quick else 127
    seconds, mean = scale.best_time(lambda: finite_volumes.uniform_mean(INCLUSION, n), 3)
    uniform = Reading(f"dense CG, {n}³ uniform nodes", seconds, INCLUSION.error(mean))
    work = "The inclusion's mean to 1e-4, {}³"
    return [
        Row(work.format(64), fine, uniform, "speed-up", 1),
        Row(work.format(64), fine, _dense(scale, INCLUSION, (64,) * 3), "speed-up"),
        Row(work.format(32), coarse, _ngsolve(scale, INCLUSION), "speed-up", 5),
        Row(work.format(32), coarse, _pyamg(scale, INCLUSION), "speed-up"),
        Row(work.format(32), coarse, _dense(scale, INCLUSION, (32,) * 3), "speed-up"),
    ]


def _checkerboard(scale: Scale) -> list[Row]:
    ours = _ours(scale, CHECKERBOARD, (128, 128), 1e-6)
    work = "The checkerboard's conductance to 1e-5, 128²"
    return [Row(work, ours, peer(scale, CHECKERBOARD), "speed-up") for peer in (_ngsolve, _pyamg)]


def _chip(scale: Scale) -> list[Row]:
    large, small = (256, 256, 48), (30, 30, 12)
    fine, coarse = _ours(scale, CHIP, large, 1e-5), _ours(scale, CHIP, small, 1e-4, _UNGRADED)
    work = f"The chip's sensor to 1e-3, {_name(small)}"
    return [
        Row(f"The chip's sensor, {_name(large)}", fine, _dense(scale, CHIP, large), "speed-up"),
        Row(work, coarse, _pyamg(scale, CHIP), "speed-up", 10),
        Row(work, coarse, _pyamg(scale, CHIP, finite_volumes.CHIP_ON_ONE_MESH), "speed-up"),
        Row(work, coarse, _ngsolve(scale, CHIP), "speed-up"),
        Row(work, coarse, _dense(scale, CHIP, small, _UNGRADED), "speed-up"),
    ]


def _chip_in_time(scale: Scale) -> list[Row]:
    def ours(shape: tuple[int, ...], toward: Any) -> Reading:
        seconds, found = scale.best_time(
            lambda: elements.warm_up(CHIP_IN_TIME, elements.make_grid(CHIP, shape, toward), 1e-3)
        )
        return Reading("", seconds, CHIP_IN_TIME.error(*found))

    def measure() -> Reading:
        settings = CHIP_IN_TIME, *finite_volumes.IN_TIME
        seconds, (*found, shape) = scale.best_time(lambda: finite_volumes.transient(*settings))
        name = f"pyamg with BDF2, {_name(shape)}, extrapolated"
        return Reading(name, seconds, CHIP_IN_TIME.error(*found))

    work = "The chip to 1 s, and the time to 70 K, to 1e-3, {}"
    return [
        Row(
            work.format("80×80×24"),
            ours((80, 80, 24), _UNGRADED),
            _peer("pyamg", measure),
            "speed-up",
            20,
        ),
        Row(work.format("160×160×40"), ours((160, 160, 40), None), target=5),
    ]


def _package(scale: Scale) -> list[Row]:
    def study() -> fc.RefineResult:
        first = elements.make_grid(PACKAGE, (20, 20, 16))
        return fc.refine(lambda grid: elements.solve(PACKAGE, grid, 1e-4)[0], first, rtol=1e-3)

    seconds, result = scale.solved(study, 1)
    refined = Reading("", seconds, PACKAGE.error(result.value))
    peers = [peer(scale, PACKAGE) for peer in (_pyamg, _ngsolve)]
    faster, shape = min(peers, key=lambda peer: peer.value or 1e9), (60, 60, 42)
    ours, work = _ours(scale, PACKAGE, shape, 1e-4), f"The package to 1e-3, {_name(shape)}"
    return [
        Row("The package to 1e-3 by `refine`, from 20×20×16", refined, faster, "speed-up", 5),
        *[Row(work, ours, peer, "speed-up") for peer in (*peers, _dense(scale, PACKAGE, shape))],
    ]


def _hydrogen(scale: Scale) -> list[Row]:
    grid, n = fc.Grid((192,) * 3, (-20, 20), nodes=fc.Elements([0])), scale.n(13)
    seconds, result = scale.solved(lambda: fc.eigenstates(atoms.nucleus, grid, diffusion=0.5), 2)
    ours = Reading("", seconds, abs(result.value + 0.5), ranks=result.tensor.ranks)
    seconds, result = scale.solved(lambda: atoms.hydrogen(n), 2)
    uniform = Reading(f"fastcross, {n}³ uniform nodes", seconds, abs(result.value + 0.5))
    return [Row("Hydrogen's energy to 1e-8, 192³", ours, uniform, "cost", 3)]


def against_peers(scale: Scale) -> Section:
    parts = [_inclusion, _checkerboard, _chip, _chip_in_time, _package, _hydrogen]
    return Section([row for part in parts[: 3 if scale.quick else None] for row in part(scale)])
