"""The train cross's view of a source: counted against the budget, and checked."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..approximation.sampler import OutOfEvaluations, require_finite
from ..checks import Array
from ..progress import Monitor
from ..sampling.source import Request, Source, size


class Reader:
    """Reads values as they are. Their range is too wide for one scale, so each step has its own."""

    def __init__(self, source: Source, budget: int | None, monitor: Monitor) -> None:
        self.source, self.monitor, self.shape = source, monitor, source.shape
        self.budget, self.evaluations = math.inf if budget is None else budget, 0

    @property
    def remaining(self) -> float:
        """How many more entries may be sampled."""
        return self.budget - self.evaluations

    def read(self, request: Request) -> Array:
        """Answer one request."""
        return self.read_all([request])[0]

    def read_all(self, requests: Sequence[Request]) -> list[Array]:
        """Answer several requests at once, or raise `OutOfEvaluations`."""
        count = sum(map(size, requests))
        if count > self.remaining:
            raise OutOfEvaluations
        answers = self.source.read_all(requests)
        for request, values in zip(requests, answers):
            require_finite(request, values)
        self.evaluations += count
        self.monitor.show(evaluations=self.evaluations)
        return answers
