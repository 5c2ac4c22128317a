"""Orthonormal bases of long vectors. Vectors are the *rows* of C-ordered arrays here.

Short vectors go through pivoted Gram–Schmidt. Long ones go through repeated Gram matrices in
cache-sized chunks on all threads, which is many times faster than a tall Householder QR.
"""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place, subroutine
from ..runtime.threads import chunks, thread_map
from .dense import EPSILON, column_squares
from .sweeps import sweep

_SHORT = 2048
_CACHED = 2**14  # the length up to which one plain product is as fast as a sweep
_FEW_PRODUCTS = 2**20  # are not worth threads


def inner_products(left: Array, right: Array) -> Array:
    """Return `conj(left) @ right.T`."""
    if left.shape[1] <= _SHORT or len(left) * right.size <= _FEW_PRODUCTS:
        return left.conj() @ right.T
    parts = thread_map(lambda s: left[:, s].conj() @ right[:, s].T, chunks(left.shape[1]))
    return np.sum(parts, axis=0)


def combine(matrix: Array, vectors: Array, *, overwrite: bool = False) -> Array:
    """Return `matrix @ vectors`. With `overwrite`, the result may reuse the vectors' memory."""
    if vectors.shape[1] <= _CACHED:
        return matrix @ vectors
    vectors = np.ascontiguousarray(vectors, np.result_type(matrix, vectors))
    if overwrite and len(vectors) >= len(matrix):
        result = vectors[: len(matrix)]
    else:
        result = np.empty((len(matrix), vectors.shape[1]), vectors.dtype)
    sweep(matrix, vectors, (result,))
    return result


def leverage(vectors: Array) -> Array:
    """Return the squared norm of each column: for orthonormal vectors, the leverage scores."""
    vectors = np.ascontiguousarray(vectors)
    total = np.empty(vectors.shape[1])
    thread_map(
        lambda part: np.copyto(total[part], column_squares(vectors[:, part])),
        chunks(len(total), 2**14),
    )
    return total


@subroutine
def project_out(unit: Array, vector: Array) -> float:
    """Remove the part of `vector` along `unit`, and return the squared norm of the rest."""
    weight, square = 0.0, 0.0
    for i in range(len(unit)):
        weight += unit[i].conjugate() * vector[i]
    for i in range(len(unit)):
        vector[i] = rest = vector[i] - weight * unit[i]
        square += rest.real * rest.real + rest.imag * rest.imag
    return square


@in_place
def _gram_schmidt(
    basis: Array, rank: int, vectors: Array, floors: Array, squares: Array, chosen: Array
) -> int:
    """Fill `basis` from row `rank` on, and return how many of `vectors` joined it."""
    size, removed = rank, 0
    while size < len(basis):
        best, largest = -1, 0.0
        for j in range(len(vectors)):
            square, floor = squares[j], floors[j]
            if square > floor:
                for a in range(removed, size):
                    square = project_out(basis[a], vectors[j])
                squares[j] = square
                if square > floor and square > largest:
                    best, largest = j, square
        removed = size
        if best < 0:
            break
        # Cancellation leaves a pivot slightly inside the span, so it is projected out again.
        pivot, floor, before = vectors[best], floors[best], np.inf
        while floor < largest < 0.25 * before:
            before = largest
            for a in range(size):
                largest = project_out(basis[a], pivot)
        squares[best] = 0.0
        if largest > floor:
            scale = 1 / math.sqrt(largest)
            for i in range(len(pivot)):
                basis[size, i] = pivot[i] * scale
            chosen[size - rank] = best
            size += 1
    return size - rank


def extend(basis: Array, vectors: Array, floors: Array | None, cap: int) -> tuple[Array, Array]:
    """Extend an orthonormal basis by pivoted Gram–Schmidt, to at most `cap` vectors.

    Afterwards each of `vectors`, which are overwritten, is within its floor, or 1, of the span.
    Returns the new basis and the places of the vectors that joined it, in order.
    """
    rank = len(basis)
    room = max(min(rank + len(vectors), cap, vectors.shape[1]), rank)
    grown = np.empty((room, vectors.shape[1]), vectors.dtype)
    grown[:rank] = basis
    chosen = np.empty(room - rank, np.int64)
    squares = np.empty(len(vectors))
    # Projecting out a basis finds the squared norms on the way.
    squares[...] = np.inf if rank else np.vecdot(vectors, vectors).real
    limits = np.empty(len(vectors))
    limits[...] = 1.0 if floors is None else floors * floors + 1e-290
    count = _gram_schmidt(grown, rank, vectors, limits, squares, chosen)
    return grown[: rank + count], chosen[:count]


def orthonormalize(vectors: Array, floors: Array) -> tuple[Array, Array, Array]:
    """Return `spanning, rotation, coordinates` for a span that holds each vector to its floor.

    `rotation @ spanning` is an orthonormal basis, and `coordinates.T` times that basis gives the
    vectors back. The product is left to the caller, who usually has a rotation to merge with it.
    `vectors` must have norms of about 1, or 0, and is overwritten.
    """
    if vectors.shape[1] <= _SHORT:
        basis, _ = extend(vectors[:0], vectors / floors[:, None], None, len(floors))
        if len(basis):
            return basis, np.eye(len(basis)), basis.conj() @ vectors.T
    else:
        coordinates, gram = np.eye(len(vectors)), sweep(None, vectors, (), len(vectors))
        while True:
            values, axes = np.linalg.eigh(gram.conj())
            # Directions lost in the Gram matrix's rounding are magnified for the next pass.
            lengths = np.sqrt(np.maximum(values, 64 * EPSILON * values[-1]))
            coordinates = lengths[:, None] * (axes.conj().T @ coordinates)
            keep = (np.abs(coordinates) > floors / np.sqrt(len(floors))).any(axis=1)
            if not keep.any():
                break
            rotation, coordinates = (axes[:, keep] / lengths[keep]).T, coordinates[keep]
            if values[keep][0] > values[-1] / 16:
                return vectors, rotation, coordinates
            gram = sweep(rotation, vectors, (vectors[: len(rotation)],), len(rotation))
            vectors = vectors[: len(rotation)]
    return np.eye(1, vectors.shape[1], dtype=vectors.dtype), np.eye(1), np.zeros((1, len(floors)))
