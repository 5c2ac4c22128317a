"""Rounds that solve a projected problem, and widen its bases by the residual.

The residual of each block is divided by that block's operator, with its faces insulated. That
overstates the correction at any contrast, so it bounds the error, and shows where that lies.
"""

from __future__ import annotations

import math

import numpy as np

from .. import limits
from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome
from ..checks import Array
from ..convergence import RateMonitor
from ..errors import TooLargeError
from ..progress import Monitor
from ..records import CrossRecord
from ..status import Status
from ..tucker import dense
from ..tucker.tensor import Tucker, assemble
from .galerkin import FACTORED, WIDE, Basis, GalerkinProblem
from .operator import Inverse
from .segments import BrokenBasis, SegmentBasis
from .sketching import banded_sketch
from .subspace import unit_rows
from .substructures import outer, spread

_SHARE = 0.3  # of the tolerance, for the error before the truncation
_AHEAD = 1e-2  # of a round's error: the accuracy that the next works to
_FINER = 16.0 ** np.arange(1, 4)  # times the largest shift: those that a round looks ahead to
_WHOLE = 2**18  # nodes, up to which one solve on all of them is quicker than the rounds
_CORES = 24  # arrays of a core's size that a round holds
_PATIENCE = 6  # rounds without gain
_NOISY = 1e-9  # an error that stalls below this is put down to rounding


def solve_in_rounds(problem: GalerkinProblem, options: CrossOptions, monitor: Monitor) -> Inverse:
    """Return the solution to the tolerance in `options`, or the best one so far."""
    history: list[CrossRecord] = []
    basis, progress, stop = _first_basis(problem, options.start), RateMonitor(gain=0.7), None
    relative, bound, floor = 1.0, 0.0, math.inf
    while stop is None:
        try:
            entries = math.prod(axis.rank for axis in basis)
            limits.require_memory("the cores of the projected problem", 8 * _CORES * entries)
        except TooLargeError:
            if not history:
                raise
            stop = Status.MEMORY
            break
        # The first bases may be all that is needed, if they are whole or hold a start.
        final = all(axis.whole for axis in basis) or not (history or options.start is None)
        ahead = 0.0 if final else _AHEAD**2 * relative

        def allowance(norm: float, ahead: float = ahead) -> float:
            return max(_SHARE / 3 * options.tolerance(norm), ahead * norm)

        unsolved, change = problem.solve(basis, allowance)
        norm, before, left_out = dense.norm(problem.core * problem.model.lengths), bound, floor
        basis, bound, floor = _widened(problem, allowance(norm), options.rng)
        # The bound can be far too high. The last change is about the error before it.
        rate = bound / before if before else 1.0
        likely = left_out + change * max(3 * rate / (1 - min(rate, 0.8)), 1.0)
        error = unsolved + (min(bound, likely) if problem.definite or not bound else likely)
        relative = _relative(error, norm)
        history.append(CrossRecord(len(history) + 1, relative, problem.core.shape, 0))
        progress.record(error / (norm or 1.0))
        if error <= _SHARE * options.tolerance(norm):
            stop = Status.CONVERGED
        elif monitor.report(history[-1]):
            stop = Status.CALLBACK
        elif len(history) >= options.max_iter:
            stop = Status.ITERATIONS
        elif progress.idle >= _PATIENCE:
            stop = Status.NOISE if relative < _NOISY else Status.STALLED
    tensor, lost, stop = _truncated(problem, error, stop, options)
    relative = _relative(error + lost, tensor.norm())
    history[-1] = history[-1]._replace(error=relative, ranks=tensor.ranks)
    if stop.converged:
        monitor.report(history[-1])
    status = _WORDING.get(stop, stop.value).format(
        measure="error", size=f"{relative:.1e}", detail=""
    )
    outcome = Outcome(tensor, stop.converged, status, relative, 0, history, stop, error + lost)
    return Inverse(outcome, tensor, None, problem.flux)


_WORDING = {
    Status.STALLED: (
        "not converged: the error stalled at {size}; the problem may be nearly singular, or its "
        "coefficients may change by decades within an element or along a spectral axis"
    )
}


def _relative(error: float, norm: float) -> float:
    return error / norm if error < norm else float(error != 0)


def _first_basis(problem: GalerkinProblem, start: Tucker | None) -> Basis:
    """Return bases that hold the right side and the start."""
    partition, basis = problem.partition, []
    most = _WHOLE if problem.exact else FACTORED if partition.contrast > WIDE else _WHOLE**0.5
    whole = math.prod(partition.grid.shape) <= most
    for k, segments in enumerate(partition.segments):
        short = whole and partition.grid.shape[k] ** 2 <= _WHOLE
        axis = BrokenBasis([s.whole if short else s.least for s in segments])
        for factor in problem.loads.factors(k) + ([] if start is None else [start.factors[k]]):
            lengths = np.array([dense.norm(column) or 1.0 for column in factor.T])
            axis = axis.extended((factor / lengths).T, 4 * dense.EPSILON)
        basis.append(axis)
    return basis


def _widened(
    problem: GalerkinProblem, floor: float, rng: np.random.Generator
) -> tuple[Basis, float, float]:
    """Return bases that hold the corrections, the size of those, and that of what was left out."""
    basis, modes = list(problem.basis), range(problem.core.ndim)
    open_modes = [k for k in modes if not basis[k].whole]
    corrections = {k: _corrections(problem, k, rng) for k in open_modes}
    size = math.hypot(*[dense.norm(rows) for parts in corrections.values() for rows in parts])
    floor = max(floor, _AHEAD * min(size, dense.norm(problem.core * problem.model.lengths)))
    floor *= 1.0 if problem.definite else _AHEAD
    for k, parts in corrections.items():
        least = floor / math.sqrt(sum(map(len, parts)) * len(modes))
        pairs = zip(basis[k].parts, parts)
        basis[k] = BrokenBasis(
            [part.extended(part.segment.distinct(rows, least), 0.0) for part, rows in pairs]
        )
    # A residual that leaves the bases in two modes at once shows only when they hold these.
    for k in open_modes if not problem.exact else ():
        products = problem.products(k)
        if len(open_modes) > 1:
            size = max(size, problem.basis[k].distance(products))
        basis[k] = basis[k].extended(products, floor / 4)
    return basis, size, floor


def _corrections(problem: GalerkinProblem, mode: int, rng: np.random.Generator) -> list[Array]:
    """Return rows on each segment that sketch the correction outside one basis."""
    basis, axis = problem.basis, problem.basis[mode]
    shape = problem.core.shape
    diffusion = np.broadcast_to(spread(problem.tables.diffusion[mode], basis), shape)
    lengths = outer([np.ones(1) if k == mode else b.lengths for k, b in enumerate(basis)]).ravel()
    sketches, shifts = [], []
    for part, first in zip(axis.parts, axis.firsts):
        own = diffusion.take(first, mode).ravel()
        across = problem.model.diagonal.take(first, mode).ravel() / own
        sketch, means, _ = banded_sketch(across + part.segment.length**-2, rng)
        sketches.append(sketch * (problem.partition.contrast * lengths / own)[:, None])
        shifts.append(means)
    return list(map(_correction, axis.parts, problem.images(mode, sketches), shifts))


def _correction(part: SegmentBasis, loads: Array, shifts: Array) -> Array:
    segment, vectors = part.segment, part.pairs[1]
    if len(part.stack) == segment.size:
        return loads.T[:0]
    for _ in range(2):
        loads = loads - segment.mass @ (vectors @ (vectors.T @ loads))
    rows, top = segment.solve(loads, shifts).T, shifts.argmax()
    # At a corner, each axis needs the finer scales that the others have yet to reach.
    finer = segment.solve(loads[:, [top] * len(_FINER)], shifts[top] * _FINER).T
    return np.vstack([rows, dense.norm(rows[top]) * unit_rows(finer.real + finer.imag)])


def _truncated(
    problem: GalerkinProblem, error: float, stop: Status, options: CrossOptions
) -> tuple[Tucker, float, Status]:
    """Spend the rest of the tolerance on the ranks."""
    core = dense.multiply(problem.core, [axis.rotation for axis in problem.basis])
    room = (1 - _SHARE) * options.tolerance(dense.norm(core))
    core, rotations, lost = dense.truncate(core, _SHARE * room, options.caps)
    factors = [axis.combined(rotation) for axis, rotation in zip(problem.basis, rotations)]
    return assemble(core, factors), lost, Status.RANK if stop.converged and lost > room else stop
