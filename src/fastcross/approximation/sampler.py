"""The cross's view of a source: counted, checked, and scaled so that squares stay in range."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..checks import Array
from ..errors import NonFiniteError
from ..progress import Monitor
from ..runtime.threads import chunks, thread_map
from ..sampling.arrays import ArraySource
from ..sampling.source import Block, Request, Source, size

_RANGE = 1e40  # samples up to this many times the scale are safe to weight and square
_PART = 2**20
_UNDERFLOW = 1e-290  # the most that a sum of squares can have lost


class OutOfEvaluations(Exception):
    """The next samples would pass `max_evaluations`."""


class CheaperWhole(Exception):
    """The next samples would pass the share of a stored array up to which sampling pays."""


class StartOver(Exception):
    """A sample at `index` outgrew the scale, or was the first complex one."""

    def __init__(self, index: tuple[int, ...]) -> None:
        self.index = index


def _peak(values: Array) -> float:
    """Return the largest magnitude of a real or an imaginary part; NaN if any is NaN."""
    parts = values.reshape(-1).view(float)
    return float(max(parts.max(initial=0.0), -parts.min(initial=0.0)))


def _squared_norm(values: Array) -> float:
    if values.size <= _PART:
        return float(np.vdot(values, values).real)
    flat = values.reshape(-1)
    return sum(thread_map(lambda part: _squared_norm(flat[part]), chunks(len(flat), _PART)))


def require_finite(request: Request, values: Array) -> None:
    """Raise `NonFiniteError` for the first of a request's values that is NaN or infinite."""
    if not (finite := np.isfinite(values)).all():
        place = int(finite.argmin())
        index, value = request.as_fibers().index(place), values.flat[place]
        kind = "NaN" if np.isnan(value) else "infinity"
        raise NonFiniteError(f"the kernel gave {kind} ({value}) at index {index}", index)


class Sampler:
    """Reads from a source in units of `scale`, a power of two."""

    def __init__(self, source: Source, budget: int | None, monitor: Monitor) -> None:
        self.source, self.monitor = source, monitor
        self.shape = source.shape
        self.budget = math.inf if budget is None else budget
        self.evaluations = 0
        #: How many more entries may be sampled before `CheaperWhole` is raised.
        self.allowance = math.inf
        self.loaded = False  # whether `source` is a copy in memory, whose entries are paid for
        #: Gives the evaluations to hold back, so that a run can still return something.
        self.reserve: Callable[[], int] = int
        self.scale = 0.0  # until a sample is not zero
        self.dtype: np.dtype[np.generic] = np.dtype(float)
        self._rows = np.empty(0, np.int64)

    @property
    def remaining(self) -> float:
        """How many more entries may be sampled."""
        return math.inf if self.loaded else self.budget - self.evaluations

    def load(self) -> None:
        """Read all the entries of a stored array, and answer from that copy from now on."""
        if not self.loaded:
            self.allowance = math.inf
            self.reserve = int
            self.source = ArraySource(self._fetch([self._everything()], 0)[0])
            self.loaded = True

    def read_whole(self) -> Array:
        """Return all the entries."""
        self.allowance = math.inf
        return self.read(self._everything())

    def _everything(self) -> Block:
        return Block([np.arange(n) for n in self.shape])

    def all_rows(self, mode: int) -> Array:
        """Return the indices of a whole mode, in memory that the modes share."""
        if len(self._rows) < self.shape[mode]:
            self._rows = np.arange(self.shape[mode])
        return self._rows[: self.shape[mode]]

    def read(self, request: Request) -> Array:
        """Answer one request."""
        return self.read_all([request])[0]

    def read_all(self, requests: Sequence[Request]) -> list[Array]:
        """Answer several requests at once."""
        return self._vetted(requests, self._fetch(requests, 0))

    def read_long(self, request: Request, reserved: int) -> Array:
        """Answer a request of which `reserved` entries are in the reserve, sparing a pass.

        The values may be unchecked: a caller that finds them out of range must call `explain`.
        """
        answers = self._fetch([request], reserved)
        plain = self.scale == 1.0 and answers[0].dtype == self.dtype
        return answers[0] if plain else self._vetted([request], answers)[0]

    def explain(self, request: Request) -> None:
        """Read a request again, to raise for the entry that is not finite or out of range."""
        self._vetted([request], self._fetch([request], size(request)))

    def _fetch(self, requests: Sequence[Request], reserved: int) -> list[Array]:
        count = sum(map(size, requests))
        if count > self.allowance:
            raise CheaperWhole
        if self.budget < math.inf and count + max(self.reserve() - reserved, 0) > self.remaining:
            raise OutOfEvaluations
        answers = self.source.read_all(requests) if requests else []
        self.allowance -= count
        self.evaluations += 0 if self.loaded else count
        self.monitor.show(evaluations=self.evaluations)
        return answers

    def _in_range(self, square: float) -> bool:
        """Say whether values of this squared norm are sure to be finite and to fit the scale."""
        return math.sqrt(square + _UNDERFLOW) < _RANGE * self.scale

    def _vetted(self, requests: Sequence[Request], answers: list[Array]) -> list[Array]:
        """Return the answers in the run's units and number type, if they are finite and fit."""
        fresh, outlier = self.scale == 0, None
        for request, values in zip(requests, answers):
            # The norm bounds the peak, at a fraction of the cost.
            if values.dtype == self.dtype and self._in_range(_squared_norm(values)):
                continue
            peak = _peak(values)
            if not math.isfinite(peak):
                require_finite(request, values)
            rescale = peak / _RANGE > self.scale or (peak > 0 and self.scale == 0)
            if rescale:
                exponent = min(max(math.frexp(peak)[1], -1000), 1000)
                self.scale = 1.0 if 1e-10 < peak < 1e10 else math.ldexp(1.0, exponent)
            if rescale or values.dtype.itemsize > self.dtype.itemsize:
                self.dtype = np.result_type(self.dtype, values)
                outlier = request.as_fibers().index(int(np.abs(values).argmax()))
        if outlier is not None and not fresh:
            raise StartOver(outlier)
        answers = [values.astype(self.dtype, copy=False) for values in answers]
        if self.scale not in (0.0, 1.0):
            for values in answers:
                values *= 1 / self.scale
        return answers
