"""The other cross approximations, each tuned until its true error is within the tolerance.

A peer is told whatever helps it: the tensor's norm, and in teneva's case the ranks. Only the run
with the setting that is finally chosen counts towards its time.
"""

from __future__ import annotations

import contextlib
import functools
import io
import resource
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import threadpoolctl

from studies.harness import measuring, truth
from studies.harness.problems import RTOL, Formula

from . import baseline
from .rows import Reading, Scale

Attempt = Callable[[], truth.Blocks]

_LONG = 3.0  # seconds, above which a run is not repeated
_TUNING = 15.0  # seconds, after which no finer setting is tried


def _train_blocks(cores: Sequence[np.ndarray]) -> truth.Blocks:
    def block(rows: truth.Rows) -> np.ndarray:
        values = np.ones(1)
        for core, chosen in zip(cores, rows):
            values = np.tensordot(values, core[:, chosen], 1)
        return values[..., 0]

    return block


def _baseline(formula: Formula, ranks: Sequence[int]) -> list[Attempt]:
    def attempt(atol: float) -> truth.Blocks:
        return truth.tucker_blocks(*baseline.c2d(formula.entries, formula.shape, atol)[0])

    atol = RTOL * truth.norm(formula.block, formula.shape)
    return [functools.partial(attempt, share * atol) for share in (1, 0.5, 0.1)]


def _tntorch(formula: Formula, ranks: Sequence[int]) -> list[Attempt]:
    import tntorch
    import torch

    torch.set_default_dtype(torch.float64)
    domain = [torch.tensor(axis, dtype=torch.float64) for axis in formula.axes]

    def function(*points: Any) -> Any:
        return torch.from_numpy(formula.kernel.py_func(*[x.numpy() for x in points]))

    def attempt(eps: float) -> truth.Blocks:
        torch.manual_seed(0)
        np.random.seed(0)  # noqa: NPY002  (tntorch draws from the global generator)
        with contextlib.redirect_stdout(io.StringIO()):  # advice on maxvolpy, at every call
            train = tntorch.cross(function, domain, eps=eps, verbose=False, suppress_warnings=True)
        return _train_blocks([core.numpy() for core in train.cores])

    return [functools.partial(attempt, share * RTOL) for share in (1, 0.1, 0.01)]


def _teneva(formula: Formula, ranks: Sequence[int]) -> list[Attempt]:
    import teneva

    def attempt(extra: int, sweeps: int) -> truth.Blocks:
        # In three dimensions a train's ranks are the Tucker ranks of its outer modes.
        start = teneva.rand(formula.shape, [1, ranks[0] + extra, ranks[2] + extra, 1], seed=0)
        options = {"nswp": sweeps, "dr_min": 0, "dr_max": 0}
        return _train_blocks(teneva.cross(lambda i: formula.entries(*i.T), start, **options))

    settings = [(0, 1), (1, 1), (2, 1), (4, 1), (2, 2), (4, 2), (8, 2), (8, 4)]
    return [functools.partial(attempt, *setting) for setting in settings]


@contextlib.contextmanager
def _threads(count: int) -> Iterator[None]:
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)
    with threadpoolctl.threadpool_limits(count):
        yield


@contextlib.contextmanager
def _limits(seconds: int) -> Iterator[None]:
    """Raise `TimeoutError` after `seconds`, and `MemoryError` before the machine runs out."""

    def expire(*_: Any) -> None:
        raise TimeoutError

    previous = signal.signal(signal.SIGALRM, expire)
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    with contextlib.suppress(ValueError):  # a lower limit is in force, or the system has none
        resource.setrlimit(resource.RLIMIT_AS, (2 * measuring.physical_memory() // 3, hard))
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
        signal.signal(signal.SIGALRM, previous)


@dataclass(frozen=True)
class Peer:
    name: str
    attempts: Callable[[Formula, Sequence[int]], list[Attempt]]
    """Gives the runs to try, from the cheapest to the most accurate."""
    limit: int
    """Seconds that one run may take."""

    def measure(
        self, formula: Formula, ranks: Sequence[int], threads: Sequence[int], scale: Scale
    ) -> tuple[Reading, int]:
        """Return the first setting that is accurate enough, at the best of `threads`."""
        chosen, spent, failure = None, 0.0, ""
        for attempt in self.attempts(formula, ranks):
            try:
                with _threads(threads[0]), _limits(self.limit):
                    seconds, found = measuring.timed(attempt)
            except (TimeoutError, MemoryError) as cause:
                failure = "out of memory" if isinstance(cause, MemoryError) else f"{self.limit} s"
                break
            error = truth.relative_error(found, formula.block, formula.shape)
            if chosen is None or error < 0.9 * chosen[2] or error <= RTOL:
                chosen = attempt, seconds, error
            spent += seconds
            if error <= RTOL or spent > _TUNING:
                break
        if chosen is None:
            return Reading(f"{self.name} ({failure})", None), threads[0]
        attempt, seconds, error = chosen
        times = {threads[0]: seconds}
        for count in threads[1:] if seconds > _LONG else threads:
            with _threads(count):
                times[count] = min(scale.best_time(attempt)[0], times.get(count, np.inf))
        best = min(times, key=times.__getitem__)
        return Reading(f"{self.name} on {best} thread{'s' * (best > 1)}", times[best], error), best


BASELINE = Peer("NumPy baseline", _baseline, 600)
TNTORCH = Peer("tntorch", _tntorch, 120)
TENEVA = Peer("teneva", _teneva, 15)
PEERS = (BASELINE, TNTORCH, TENEVA)
