"""Adaptive Cross²-DEIM in plain NumPy, as a reader of the paper would write it.

This is the speed baseline. It departs from the paper only where it must to converge: the
oversampled rows include the main ones, and random indices fill up the growth step. Time it with
BLAS held to one thread.
"""

import numpy as np
import scipy.linalg


def qdeim(basis):
    return scipy.linalg.qr(basis.T, pivoting=True, mode="r", check_finite=False)[1][
        : basis.shape[1]
    ]


def gpode(basis, count):
    """QDEIM rows, then greedily those that most raise the smallest singular value."""
    rows = list(qdeim(basis))
    while len(rows) < min(count, len(basis)):
        _, sigma, right = np.linalg.svd(basis[rows], full_matrices=False)
        rotated = basis @ right.T
        score = (rotated * rotated).sum(axis=1)
        if len(sigma) > 1:
            gap = sigma[-2] ** 2 - sigma[-1] ** 2
            score += gap
            score -= np.sqrt(np.maximum(score**2 - 4 * gap * rotated[:, -1] ** 2, 0))
        score[rows] = -np.inf
        rows.append(int(score.argmax()))
    return np.array(rows)


def multiply(core, matrices):
    for matrix in matrices:
        core = np.tensordot(core, matrix, (0, 1))
    return core


def unfold(core, mode):
    return np.moveaxis(core, mode, 0).reshape(core.shape[mode], -1)


def distance(first, second):
    joint = [np.linalg.qr(np.hstack(pair), mode="r") for pair in zip(first[1], second[1])]
    left = [r[:, :k] for r, k in zip(joint, first[0].shape)]
    right = [r[:, k:] for r, k in zip(joint, first[0].shape)]
    return np.linalg.norm(multiply(first[0], left) - multiply(second[0], right))


def truncate(core, factors, atol):
    kept = []
    for mode, factor in enumerate(factors):
        left, sigma, _ = np.linalg.svd(unfold(core, mode), full_matrices=False)
        tails = np.sqrt(np.cumsum(sigma[::-1] ** 2))
        left = left[:, : max(1, int((tails > atol / np.sqrt(core.ndim)).sum()))]
        core = np.moveaxis(np.tensordot(left.T, core, (1, mode)), 0, mode)
        kept.append(factor @ left)
    return core, kept


def sample_factor(function, shape, rows, block, mode):
    others = [k for k in range(len(shape)) if k != mode]
    columns = qdeim(np.linalg.svd(unfold(block, mode).T, full_matrices=False)[0])
    index = [np.arange(shape[mode])[:, None]] * len(shape)
    for k, chosen in zip(others, np.unravel_index(columns, [len(rows[k]) for k in others])):
        index[k] = rows[k][chosen][None, :]
    return np.linalg.svd(function(*index), full_matrices=False)[0]


def c2d(function, shape, atol, factors=None, step=4, max_iter=40, seed=0):
    """Return (core, factors), converged, evaluations. `function` takes broadcastable indices."""
    rng = np.random.default_rng(seed)
    modes = range(len(shape))
    if factors is None:
        factors = [np.linalg.qr(rng.standard_normal((n, 1)))[0] for n in shape]
    rows, previous, evaluations = [[] for _ in modes], None, 0
    for _ in range(max_iter):
        for k in modes:
            candidates = [*qdeim(factors[k]), *rows[k], *rng.integers(0, shape[k], 20 * step)]
            rows[k] = np.array(list(dict.fromkeys(candidates))[: factors[k].shape[1] + step])
        extra = [np.union1d(rows[k], gpode(factors[k], factors[k].shape[1] + 3)) for k in modes]
        block, wide_block = function(*np.ix_(*rows)), function(*np.ix_(*extra))
        factors = [sample_factor(function, shape, rows, block, k) for k in modes]
        evaluations += block.size + wide_block.size + sum(factor.size for factor in factors)
        core = multiply(wide_block, [np.linalg.pinv(factors[k][extra[k]]) for k in modes])
        smallest = max(np.linalg.svd(unfold(core, k), compute_uv=False)[-1] for k in modes)
        if previous is not None and max(distance((core, factors), previous), smallest) < atol:
            return truncate(core, factors, atol), True, evaluations
        previous = core, factors
    return previous, False, evaluations
