"""The eigenvectors of a three-point scheme, accurate however much the sizes of its cells differ.

The scheme's energy is the sum of the *conductances* times the squared differences between nodes.
The first and last conductance belong to the walls, or both to the link that closes a *ring*.

Its tridiagonal matrix is never formed: rounding the diagonal acts like a source of relative size
ε/h², and LAPACK's tridiagonal solvers lose the low modes altogether once h is near 1e-10. The
singular values of the differences span half as many orders.
"""

from __future__ import annotations

import ctypes

import numpy as np
import scipy.linalg
from numba.extending import get_cython_function_address

from ..checks import Array
from ..runtime.compiling import compiled
from .energy import polish

_POLISHED = 128  # of the lowest modes; past these an error of ε·σ_max is harmless


def chain_modes(conductances: Array, widths: Array, ring: bool) -> tuple[Array, Array]:
    """Return the eigenvalues, ascending, and as rows eigenvectors orthonormal in `widths`."""
    singular, vectors = (_ring_svd if ring else _chain_svd)(conductances, widths)
    values, vectors = singular[::-1] ** 2, np.divide(vectors.T[::-1], np.sqrt(widths), order="C")
    polish(values, vectors, _slopes(vectors, conductances, ring), min(_POLISHED, len(values)))
    nullity = int(ring or not (conductances[0] or conductances[-1]))
    if nullity:
        values[0], vectors[0] = 0.0, widths.sum() ** -0.5
    _smooth(values[nullity:], vectors[nullity:], conductances, widths, ring)
    return values, vectors


def _chain_svd(conductances: Array, widths: Array) -> tuple[Array, Array]:
    """Return the singular values and vectors of the energy's Cholesky factor, which is bidiagonal.

    SciPy's `svd` would spend ten times as long on reducing the matrix to the form it has.
    """
    n, wall, links = len(widths), conductances[0], conductances[1:]
    # A pivot is the conductance to the next node plus that of the whole way back to the wall.
    roots = np.sqrt(links + wall / (1 + wall * np.r_[0, np.cumsum(1 / links[:-1])]))
    diagonal = roots / np.sqrt(widths)
    above = np.r_[-links[:-1] / roots[:-1] / np.sqrt(widths[1:]), 0.0]
    left, right = np.empty((n, n), order="F"), np.empty((n, n), order="F")
    size, info, unused = np.array([n], np.intc), np.zeros(1, np.intc), np.zeros(1)
    work = np.empty(3 * n * n + 4 * n), np.empty(8 * n, np.intc)
    arrays = size, diagonal, above, left, size, right, size, unused, unused, *work, info
    address = get_cython_function_address("scipy.linalg.cython_lapack", "dbdsdc")
    dbdsdc = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 14)(address)
    dbdsdc(b"U", b"I", *[array.ctypes.data for array in arrays])
    if info[0]:
        raise np.linalg.LinAlgError("the eigenvectors of an axis did not converge")
    return diagonal, right.T


def _ring_svd(conductances: Array, widths: Array) -> tuple[Array, Array]:
    slopes = _slopes(np.diag(widths**-0.5), conductances, True)
    vectors, singular, _ = scipy.linalg.svd(slopes, overwrite_a=True)
    return singular, vectors


def _slopes(vectors: Array, conductances: Array, ring: bool) -> Array:
    """Return for each row the differences whose squares sum to its energy."""
    if ring:
        return np.diff(vectors, axis=1, append=vectors[:, :1]) * np.sqrt(conductances[1:])
    return np.diff(vectors, axis=1, prepend=0.0, append=0.0) * np.sqrt(conductances)


@compiled
def _smooth(values: Array, vectors: Array, conductances: Array, widths: Array, ring: bool) -> None:
    """Replace each v by 2λ·(A + λ)⁻¹·v, which makes its entries in the smallest cells accurate.

    That keeps the mode, damps the traces of higher ones, and at most doubles those of lower ones.
    The elimination never subtracts: in place of a row's diagonal it carries the node's `leak` to
    the ground, and its `bridge` to the last node.
    """
    last = len(widths) - 1
    pivots, bridges = np.empty(last), np.empty(last)
    for value, v in zip(values, vectors):
        leak, bridge = (0.0, conductances[0]) if ring else (conductances[0], 0.0)
        load, last_load, last_leak = 0.0, 0.0, 0.0 if ring else conductances[-1]
        for i in range(last):
            leak += value * widths[i]
            v[i] = load + 2 * value * widths[i] * v[i]
            pivots[i], bridges[i] = 1 / (leak + bridge + conductances[i + 1]), bridge
            last_leak += bridge * pivots[i] * leak
            last_load += bridge * pivots[i] * v[i]
            share = conductances[i + 1] * pivots[i]
            leak, bridge, load = share * leak, share * bridge, share * v[i]
        mass = value * widths[last]
        v[last] = (last_load + load + 2 * mass * v[last]) / (last_leak + leak + mass)
        for i in range(last - 1, -1, -1):
            v[i] = (v[i] + conductances[i + 1] * v[i + 1] + bridges[i] * v[last]) * pivots[i]
