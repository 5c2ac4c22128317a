"""From a sketch to the whole mode: each chosen fiber is sampled once in full.

The fibers are multiplied by the matrix that makes them orthonormal on the sketch. If the sketch
stood for the mode, they are then nearly orthonormal, and one Cholesky factor finishes the job. If
it did not, their Gram matrix shows it, or a few spare fibers do, which the sketch predicts to lie
in their span. The rows at fault then get into the next sketch.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from ..checks import Array
from ..runtime.compiling import in_place
from ..sampling.source import Fibers
from ..tucker import bases, dense
from ..tucker.sweeps import sweep
from .model import Basis
from .probes import ProbeRows, draw_probes, spiky, worst
from .skeleton import Skeleton

_JUMPS = 0.2  # of a row's importance
_STRETCH = 16.0  # the squared norm that a unit vector of the sketch may have on the whole mode


def lift(skeleton: Skeleton, k: int, target: float | None) -> Basis | None:
    """Return the basis of mode `k` on all its rows.

    If spare fibers miss the span by more than `target` on rows that the sketch lacks, or the
    sketch misjudged the basis, the mode gets a better sketch and None is returned. With no
    `target` the basis is returned whatever its quality.
    """
    mode, rank = skeleton.modes[k], skeleton.modes[k].rank
    places = _spare_places(skeleton, 0 if target is None else max(2, 5 - rank))
    spares = np.stack([m.rows[p] for m, p in zip(skeleton.modes, places.T)], axis=1)
    anchors = np.concatenate([mode.anchors, spares])
    request = Fibers(k, anchors, skeleton.sampler.all_rows(k))
    fibers = skeleton.sampler.read_long(request, rank * mode.n)
    with np.errstate(all="ignore"):
        coordinates = (fibers[:, mode.rows] * mode.weights) @ mode.basis.conj().T
        mix = skeleton.rng.normal(size=rank)
        gram, leverage, profile = _precondition(fibers, coordinates, mix)
        values, misses = fibers[:rank], fibers[rank:]
        errors = [dense.norm(miss) for miss in misses]
    if not gram.trace().real + sum(errors) < 1e60:
        skeleton.sampler.explain(request)

    stretch = np.linalg.eigvalsh(gram)
    faithful = stretch[0] > 1e-2 and stretch[-1] < _STRETCH
    if not faithful:
        lengths = np.sqrt(gram.diagonal().real)[:, None]
        spanning, rotation, _ = bases.orthonormalize(values / lengths, np.full(rank, dense.EPSILON))
        values, gram = bases.combine(rotation, spanning), np.eye(len(rotation))
        leverage = bases.leverage(values)

    spikes = spiky(leverage)
    importance = _importance(leverage, gram.trace().real, profile)
    points = []
    if target is not None:
        weights = skeleton.fiber_weights(k, places)
        for miss, error, weight, spare in zip(misses, errors, weights, spares):
            if error * weight > target and error > 3 * dense.norm(miss[mode.rows] * mode.weights):
                squares = np.abs(miss) ** 2
                capped = np.minimum(squares, (0.1 * target / weight) ** 2)
                importance = importance + capped / capped.sum()
                for row in worst(squares, skeleton.options.step):
                    points.append([*spare[:k], row, *spare[k + 1 :]])
        if points or (stretch[-1] >= _STRETCH):
            if mode.importance is not None:
                importance += mode.importance / max(mode.importance.sum(), 1e-300)
            mode.importance, mode.density = importance, 2 * mode.density
            found = np.array(points, np.int64).reshape(-1, skeleton.ndim)
            skeleton.resketch(k, found[:, k])
            skeleton.add_points(found)
            return None
    cholesky = np.linalg.cholesky(gram)
    return Basis(values, ProbeRows(mode.n, None, importance), None, cholesky, spikes)


def _spare_places(skeleton: Skeleton, count: int) -> Array:
    """Return places for spare fibers: anywhere, and where the approximation has its mass."""
    axes = [mode.axis() for mode in skeleton.modes]
    return draw_probes(axes, count - count // 2, count // 2, skeleton.rng).places


def _importance(leverage: Array, total: float, profile: Array) -> Array:
    """Turn the leverage scores, in place, into shares that also favour both sides of a jump.

    Other fibers may jump a few rows away, which leaves a sliver that no sketch would hold.
    """
    jumps = _squared_steps(profile[:-1], profile[1:])
    share = _JUMPS if jumps > 1e-250 else 0.0
    gain, weight = (1 - share) / total, 0.5 * share / max(jumps, 1e-250)
    _add_steps(profile[:-2], profile[1:-1], profile[2:], gain, weight, leverage[1:-1])
    for end, inner in (0, 1), (-1, -2):
        leverage[end] = gain * leverage[end] + weight * abs(profile[end] - profile[inner]) ** 2
    return leverage


@in_place
def _squared_steps(before: Array, after: Array) -> float:
    total = 0.0
    for i in range(len(before)):
        step = after[i] - before[i]
        total += step.real * step.real + step.imag * step.imag
    return total


@in_place
def _add_steps(
    before: Array, here: Array, after: Array, gain: float, weight: float, scores: Array
) -> None:
    for i in range(len(scores)):
        up, on = here[i] - before[i], after[i] - here[i]
        steps = up.real * up.real + up.imag * up.imag + on.real * on.real + on.imag * on.imag
        scores[i] = gain * scores[i] + weight * steps


def _precondition(fibers: Array, coordinates: Array, mix: Array) -> tuple[Array, Array, Array]:
    """Turn the chosen fibers into the basis and the spares into their misses, in place.

    `coordinates` holds each fiber's coefficients in the sketch's basis. Returns the basis's Gram
    matrix, its leverage scores and its combination by `mix`, from one pass over the memory.
    """
    rank = coordinates.shape[1]
    inverse = solve_triangular(coordinates[:rank], np.eye(rank), lower=True, check_finite=False)
    matrix = np.eye(len(fibers) + 1, len(fibers), dtype=fibers.dtype)
    matrix[:, :rank] = np.concatenate([inverse, -coordinates[rank:] @ inverse, [mix @ inverse]])
    leverage, profile = np.empty(fibers.shape[1]), np.empty((1, fibers.shape[1]), fibers.dtype)
    return sweep(matrix, fibers, (fibers, profile), rank, leverage), leverage, profile[0]
