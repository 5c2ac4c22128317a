"""A sum of transformed tensors over the eigenvalues of a Laplacian, and its cross."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..approximation.adaptive import approximate
from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome
from ..checks import Array
from ..progress import Monitor
from ..sampling.operands import Operand, OperandSource
from ..sampling.source import Block, Fibers, Request
from ..tucker import dense
from ..tucker.tensor import Tucker
from .bands import LONG, Band

_BAND_SHARE = 0.1  # of the tolerance, for the fast waves that are left out
_SLOWEST = 4096  # entries, whose norm is a lower bound on the quotient's


def eigenvalue_sums(values: Sequence[Array], shift: complex, request: Request) -> Array:
    """Return `shift` plus each mode's `values` at the entries of `request`."""
    if isinstance(request, Block):
        parts = [part[rows] for part, rows in zip(values, request.rows)]
        return functools.reduce(np.add.outer, parts[1:], parts[0] + shift)
    mode, anchors, rows = request.as_fibers()
    total: Any = shift
    for k, part in enumerate(values):
        total = total if k == mode else total + part[anchors[:, k]]
    return total[:, None] + values[mode][rows] if isinstance(request, Fibers) else total


class Quotient(OperandSource):
    """If the operator is `singular`, the entry whose eigenvalue is zero is zero."""

    def __init__(
        self, terms: Sequence[Tucker], values: Sequence[Array], shift: complex, singular: bool
    ) -> None:
        super().__init__([Operand(terms)], terms[0].shape)
        self.terms, self.values, self.shift, self.singular = terms, values, shift, singular

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        divisors = eigenvalue_sums(self.values, self.shift, request).reshape(-1)
        if self.singular:
            divisors = np.where(divisors == 0, np.inf, divisors)
        values = planes[0][0]
        return np.divide(values, divisors, out=values if values.dtype == divisors.dtype else None)

    def cross(self, options: CrossOptions, monitor: Monitor | None) -> tuple[Outcome, Band]:
        """Return the quotient on the band of rows that matter, and that band."""
        allowed = 0.0
        if max(self.shape) >= LONG:
            side = round(_SLOWEST ** (1 / len(self.shape)))
            least = dense.norm(self.read(Block([np.arange(min(n, side)) for n in self.shape])))
            allowed = _BAND_SHARE * options.tolerance(least) if least < math.inf else 0.0
        band = Band(self.terms, self.values, self.shift, allowed)
        if band.whole:
            return approximate(self, options, monitor), band
        # The errors inside and outside the band are orthogonal.
        rest = math.sqrt(1 - _BAND_SHARE**2)
        narrow = dataclasses.replace(
            options,
            rtol=rest * options.rtol,
            atol=rest * options.atol,
            start=None if options.start is None else band.narrowed(options.start).orthonormalize(),
            hints=None if options.hints is None else band.places(options.hints),
        )
        terms = list(map(band.narrowed, self.terms))
        source = Quotient(terms, band.take(self.values), self.shift, self.singular)
        outcome = approximate(source, narrow, monitor)
        tensor, absolute = outcome.tensor, math.hypot(outcome.absolute_error, band.lost)
        error = math.hypot(outcome.error, band.lost / (max(tensor.norm(), band.lost) or 1.0))
        restated = outcome.restated(tensor, error, outcome.stop, options)
        return restated._replace(absolute_error=absolute), band
