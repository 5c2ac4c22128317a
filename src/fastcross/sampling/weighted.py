"""A source with its rows weighted, so that a cross spends its tolerance where it matters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..tucker.tensor import Tucker, assemble
from .source import Block, Request, Source

#: One positive weight per row of each mode; None leaves a mode as it is.
Weights = Sequence[Array | None]


class _Weighted(Source):
    def __init__(self, source: Source, weights: Weights) -> None:
        self.source, self.shape, self.zero_search = source, source.shape, source.zero_search
        self.stored_bytes, self.chunks = source.stored_bytes, source.chunks
        self.weights = {k: own for k, own in enumerate(weights) if own is not None}

    def read(self, request: Request) -> Array:
        values = self.source.read(request)
        if isinstance(request, Block):
            for k, weights in self.weights.items():
                values *= weights[request.rows[k]].reshape(-1, *[1] * (values.ndim - k - 1))
            return values
        mode, anchors, rows = request.as_fibers()
        across = np.ones(len(anchors))
        for k, weights in self.weights.items():
            if k == mode:
                values *= weights[rows]
            else:
                across *= weights[anchors[:, k]]
        values *= across.reshape(-1, *[1] * (values.ndim - 1))
        return values

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return self.source.guides(mode)


def weighted(source: Source, weights: Weights) -> Source:
    """Return `source` times the outer product of `weights`."""
    return source if all(own is None for own in weights) else _Weighted(source, weights)


def unweighted(tensor: Tucker, weights: Weights) -> Tucker:
    """Undo `weighted` on its approximation, leaving factors that are not orthonormal."""
    if all(own is None for own in weights):
        return tensor
    factors = [f if w is None else f / w[:, None] for f, w in zip(tensor.factors, weights)]
    return assemble(tensor.core, factors, orthonormal=False)
