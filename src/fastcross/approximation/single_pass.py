"""One pass at fixed ranks: the paper's C2Di, line by line."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..progress import Monitor
from ..runtime.threads import serial_blas
from ..sampling.source import Block, Fibers, Source
from ..tucker import dense
from ..tucker.tensor import Tucker, assemble
from . import selection
from .sampler import Sampler, StartOver

_OVERSAMPLING = 3


@serial_blas
def single_pass(source: Source, start: Tucker) -> Tucker:
    """Return the cross of `source` whose indices come from the factors of `start`."""
    bases = [f.T if start._orthonormal else np.linalg.qr(f)[0].T for f in start.factors]
    sampler = Sampler(source, None, Monitor())
    while True:
        try:
            return _c2di(sampler, bases)
        except StartOver:
            continue


def _c2di(sampler: Sampler, bases: list[Array]) -> Tucker:
    rows = [selection.qdeim(basis) for basis in bases]
    wide_rows = [
        np.concatenate([r, selection.cover(basis / _peak(basis), r, np.inf, _OVERSAMPLING)])
        for basis, r in zip(bases, rows)
    ]
    wide_block = sampler.read(Block(wide_rows))
    block = wide_block[tuple(slice(len(r)) for r in rows)]
    requests = []
    for mode, n in enumerate(sampler.shape):
        right = np.linalg.svd(dense.unfold(block, mode), full_matrices=False)[2]
        columns = np.resize(selection.qdeim(right), len(rows[mode]))
        places = np.unravel_index(columns, (*block.shape[:mode], 1, *block.shape[mode + 1 :]))
        anchors = np.stack([r[p] for r, p in zip(rows, places)], axis=1)
        requests.append(Fibers(mode, anchors, np.arange(n)))
    factors = [np.linalg.svd(f.T, full_matrices=False)[0] for f in sampler.read_all(requests)]
    core = dense.multiply(wide_block, [np.linalg.pinv(f[r]) for f, r in zip(factors, wide_rows)])
    return assemble(core * (sampler.scale or 1.0), factors)


def _peak(basis: Array) -> float:
    return float(np.abs(basis).max())
