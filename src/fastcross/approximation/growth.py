"""How far each mode of a skeleton grows, and when growing no longer helps."""

from __future__ import annotations

import math

import numpy as np

from .. import limits
from ..status import Status
from ..tucker import dense
from . import stopping
from .mode import ROUNDING
from .outcome import Check
from .skeleton import Skeleton

_AIM = 0.08  # of the tolerance: the error at which the block stops asking for fibers
_ABOVE_NOISE = 1.5
_MOST_NOISE = 0.85  # of the tolerance; probes cannot confirm an error any closer to it
_COPIED_NOISE = 4.0  # the most that a skeleton's error is above the noise's, as a factor
_RESERVE = 2  # rows of the block that must agree with a basis before it counts as settled
_LEAN_EXCESS = 16.0  # one more fiber in each mode gains about this much
_LEAN_FAILURES = 2
_SMALL_BLOCK = 2**22
_FACTOR_COPIES = 4  # of the factors, which the memory budget must hold


class SkeletonGrowth:
    """Runs the rounds of a skeleton."""

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton = skeleton
        self.aim = _AIM / math.sqrt(skeleton.ndim)
        self.tolerance = 0.0  # at the norm that the block suggests
        self.target = 0.0  # the error that each mode is refined to
        self.noise = 0.0  # the relative level of the kernel's noise, once it has shown
        self.quiet_ranks = skeleton.sampler.shape  # the ranks that were left when it showed
        self.at_floor = False  # whether rounding or noise sets the target, not the tolerance
        self.blocked: dict[int, float] = {}  # the error of each mode that is held at its cap
        self.noise_level = 0.0  # the level of what looks like noise, if it is within the tolerance
        self.failures = 0  # checks that failed
        self.strikes = 0  # checks that failed at the floor or at a cap

        rows = sum(skeleton.sampler.shape)
        room = limits.memory_budget() / (8 * _FACTOR_COPIES * rows) if rows > 2**12 else math.inf
        self.reasons = []
        for mode, cap in zip(skeleton.modes, skeleton.options.caps):
            cap += 6 + min(cap // 6, 10)  # so that the truncation has something to choose from
            mode.cap = int(max(min(mode.n, cap, room), 1))
            self.reasons.append(Status.MEMORY if room < cap else Status.RANK)

    def begin(self) -> None:
        """Choose the first block's rows. A warm start knows the ranks, so it needs few spares."""
        skeleton = self.skeleton
        slack = _RESERVE + (skeleton.options.step if skeleton.options.start is None else 1)
        slacks = [slack + len(mode.values) // 6 for mode in skeleton.modes]
        skeleton.grow_rows(slacks, [1] * skeleton.ndim)

    def widen(self) -> None:
        """Give every mode a few spare rows, after something was found outside the block."""
        ndim = self.skeleton.ndim
        self.skeleton.grow_rows([2 * _RESERVE] * ndim, [1] * ndim)

    def round(self) -> tuple[bool, float]:
        """Sample the block and the fibers that it asks for, and choose the next rows.

        Returns whether no row was needed, and a rough relative error.
        """
        skeleton = self.skeleton
        skeleton.extend_block()
        weighted = skeleton.weighted_block()
        norm = dense.norm(weighted)
        self._set_target(norm)
        before = skeleton.ranks
        errors = skeleton.add_fibers(weighted, norm, self.target)
        self.noise_level = self._noise_level(errors, norm)
        if noise := self._noise_floor(before):
            # Most of the latest fibers fit noise. The block knows which ones do not.
            self.noise = noise
            self._set_target(norm)
            for k, mode in enumerate(skeleton.modes):
                skeleton.reselect(k, weighted, self.target)
                mode.levels.clear()
            errors = [min(error, self.target) for error in errors]
            self.quiet_ranks = skeleton.ranks
        for k, mode in enumerate(skeleton.modes):
            if mode.capped and mode.slack >= _RESERVE and errors[k] > self.target:
                if weighted.size <= _SMALL_BLOCK:
                    # Fibers that were chosen early may keep better ones out.
                    errors[k] = skeleton.reselect(k, weighted, self.target)
                self.blocked[k] = errors[k]
        slacks = [self._slack_wanted(k, error, norm) for k, error in enumerate(errors)]
        needs = [self._slack_needed(k, norm) for k in range(skeleton.ndim) if skeleton.lean]
        settled = not skeleton.grow_rows(slacks, needs)
        return settled, min(math.hypot(*errors) / norm, 1.0) if norm else 1.0

    def _set_target(self, norm: float) -> None:
        self.tolerance = tolerance = self.skeleton.tolerance(norm)
        floor = max(ROUNDING, _ABOVE_NOISE * self.noise) * norm
        self.at_floor = self.aim * tolerance < 3 * floor
        # Past the error of a mode that cannot grow, the others need not be refined.
        hopeless = [0.3 * error for error in self.blocked.values() if error > tolerance]
        self.target = max([self.aim * tolerance, floor, *hopeless])

    def _noise_level(self, errors: list[float], norm: float) -> float:
        """Return the error at which the modes have levelled off below the tolerance, or 0."""
        if not (self._may_average(norm) and self.target < max(errors) < self.tolerance):
            return 0.0
        modes = [mode for mode, error in zip(self.skeleton.modes, errors) if error > self.target]
        level = max(stopping.early_plateau(mode.levels) or 0.0 for mode in modes) * norm
        return level if level < _MOST_NOISE * self.tolerance else 0.0

    def _noise_floor(self, before: tuple[int, ...]) -> float:
        """Return the relative level at which a growing mode has stopped improving, or 0."""
        ranks = self.skeleton.ranks
        if any(rank > quiet + 16 for rank, quiet in zip(ranks, self.quiet_ranks)):
            return 2 * self.noise  # the floor was put too low
        modes = zip(self.skeleton.modes, before)
        histories = [mode.levels for mode, old in modes if mode.rank > max(old, 9)]
        if not histories:
            return 0.0
        block = self.skeleton.block
        sample = block.reshape(-1)[:: 1 + block.size // 64] * self.skeleton.sampler.scale
        with np.errstate(over="ignore"):
            single = np.array_equal(sample, sample.astype(np.complex64))
        return max(stopping.plateau(levels, single) or 0.0 for levels in histories)

    def _slack_wanted(self, k: int, error: float, norm: float) -> int:
        """Return how many rows beyond its rank mode `k` needs next, or 0 if it is settled."""
        mode, step = self.skeleton.modes[k], self.skeleton.options.step
        if mode.capped:
            return 0 if mode.slack >= _RESERVE else step + _RESERVE
        if mode.exhausted or norm == 0:
            return 0
        if error <= self.target:
            return 0 if mode.slack >= _RESERVE else _RESERVE + 1
        needed = 1.4 * self._rank_missing(mode.rank, error, norm) - _RESERVE
        most = mode.rank * (1.0 if self.skeleton.ndim <= 3 else 0.5)
        return min(max(step, round(min(needed, most))), mode.cap - mode.rank) + _RESERVE

    def _slack_needed(self, k: int, norm: float) -> int:
        """Return the part of `_slack_wanted` that will not be spare in the end, and one row."""
        mode = self.skeleton.modes[k]
        if mode.capped:
            return _RESERVE
        if mode.slack > 0 or not mode.levels or mode.levels[-1][1] * norm <= self.target:
            return 1
        rank, level = mode.levels[-1]
        missing = rank + self._rank_missing(rank, level * norm, norm) - mode.rank
        return max(1, int(min(missing, 0.5 * mode.rank)))

    def _rank_missing(self, rank: int, error: float, norm: float) -> float:
        """Predict the rank still needed, since singular values tend to fall geometrically."""
        fallen = max(math.log(norm / error), 1e-3)
        return rank * math.log(error / self.target) / fallen

    def obstacle(self, check: Check) -> Status | None:
        """Return why the error that `check` found cannot be lowered, if it cannot."""
        if self.blocked:
            k = max(self.blocked, key=self.blocked.__getitem__)
            if check.error < 10 * self.blocked[k] or self.strikes >= 3:
                return self.reasons[k]
        floor = max(1e-14, 8 * self.noise) * check.model.norm
        return Status.NOISE if self.at_floor and check.error < floor * 2**self.strikes else None

    def floor_below_tolerance(self, check: Check | None) -> float:
        """Return the error that stopped the growth before a plateau could show, if it may be noise.

        Fibers copy their noise into the model, whose error is then a few times the noise's.
        """
        if check is None or not self._may_average(check.model.norm):
            return 0.0
        level = max([self.noise * check.model.norm, *self.blocked.values()])
        near = check.error < _COPIED_NOISE * self.tolerance
        return level if near and level < _MOST_NOISE * self.tolerance else 0.0

    def _may_average(self, norm: float) -> bool:
        return self.skeleton.options.averaging and self.tolerance > stopping.EXACT_DATA * norm > 0

    def after_failed_lift(self) -> Status | None:
        """Return why better sketches will not help: they keep finding rows that a cap shuts out."""
        reasons = [why for mode, why in zip(self.skeleton.modes, self.reasons) if mode.capped]
        self.strikes += bool(reasons)
        return reasons[0] if reasons and self.strikes >= 2 else None

    def tighten(self, excess: float) -> None:
        """Ask more of the block, after probes found `excess` times the error that is accepted."""
        self.strikes += bool(self.blocked) or self.at_floor
        self.failures += 1
        # A lean block suits a smooth tensor, which it misses narrowly and seldom.
        self.skeleton.lean &= excess < _LEAN_EXCESS and self.failures <= _LEAN_FAILURES
        if excess < 100:  # more than that is a missed feature, not a loose aim
            self.aim /= min(max(1.5 * excess, 2.0), 4.0)
