"""The seam between a tensor's definition and the cross: requests, and sources that answer them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array


class Fibers(NamedTuple):
    """The fibers of `mode` through the (B, d) indices `anchors`, at L `rows` of that mode."""

    mode: int
    anchors: Array
    rows: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the answer, (B, L)."""
        return len(self.anchors), len(self.rows)

    def as_fibers(self) -> Fibers:
        """Return fibers that hold the same entries in the same order."""
        return self

    def indices(self) -> Array:
        """Return the (m, d) indices of the entries, in the C order of the answer."""
        indices = np.repeat(self.anchors, len(self.rows), axis=0)
        if self.mode >= 0:
            indices[:, self.mode] = np.tile(self.rows, len(self.anchors))
        return indices

    def index(self, place: int) -> tuple[int, ...]:  # type: ignore[override]
        """Return the index of the entry at `place` in the flattened answer."""
        fiber, row = divmod(place, len(self.rows))
        single = Fibers(self.mode, self.anchors[fiber : fiber + 1], self.rows[row : row + 1])
        return tuple(single.indices()[0].tolist())


class Block(NamedTuple):
    """The subtensor on one array of rows per mode."""

    rows: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the answer."""
        return tuple(map(len, self.rows))

    def as_fibers(self) -> Fibers:
        """Return fibers that hold the same entries in the same order."""
        last = len(self.rows) - 1
        anchors = np.zeros((*self.shape[:-1], last + 1), np.int64)
        for mode in range(last):
            anchors[..., mode] = self.rows[mode].reshape(-1, *[1] * (last - mode - 1))
        return Fibers(last, anchors.reshape(-1, last + 1), self.rows[last])


class Points(NamedTuple):
    """The entries at the (m, d) indices `points`."""

    points: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the answer, (m,)."""
        return (len(self.points),)

    def as_fibers(self) -> Fibers:
        """Return fibers of length 1 along no mode, which is written -1."""
        return Fibers(-1, self.points, np.zeros(1, np.int64))


class Junction(NamedTuple):
    """The fibers of `mode` that join each point of `before` to each point of `after`.

    Both are (·, d) indices. A fiber takes the earlier modes from one and the later from the other.
    """

    mode: int
    before: Array
    after: Array
    rows: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the answer, (after, before, rows)."""
        return len(self.after), len(self.before), len(self.rows)

    def as_fibers(self) -> Fibers:
        """Return fibers that hold the same entries in the same order."""
        mode, ndim = self.mode, self.before.shape[1]
        anchors = np.empty((len(self.after), len(self.before), ndim), np.int64)
        anchors[:, :, :mode] = self.before[:, :mode]
        anchors[:, :, mode:] = self.after[:, None, mode:]
        return Fibers(mode, anchors.reshape(-1, ndim), self.rows)


Request = Fibers | Block | Points | Junction


def size(request: Request) -> int:
    """Return the number of entries that `request` asks for."""
    return math.prod(request.shape)


class Source(ABC):
    """A tensor that can only be sampled.

    Index arrays in requests are C-contiguous int64. An answer is a new C-contiguous float64 or
    complex128 array of the request's shape; the cross checks that it is finite.
    """

    shape: tuple[int, ...]
    #: How many entries to search before a tensor whose samples are all zero is taken for zero.
    zero_search = 2**22
    #: For a stored array, which may be read whole instead: the bytes that an entry then takes.
    stored_bytes = 0
    #: How many scattered entries cost as much as reading all: one from each chunk of the storage.
    chunks = math.inf
    #: The (m, d) indices of entries that the source knows to matter.
    hints: Array | None = None

    @abstractmethod
    def read(self, request: Request) -> Array:
        """Answer one request."""

    def read_all(self, requests: Sequence[Request]) -> list[Array]:
        """Answer requests that do not depend on each other."""
        return [self.read(request) for request in requests]

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        """Return what is known beforehand about which rows of `mode` matter.

        Each guide is an r x N array with orthonormal rows, and an offset: row i of the tensor
        depends on its column i + offset.
        """
        return []
