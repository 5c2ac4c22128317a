"""Trains with their dense twins."""

import itertools

import numpy as np

import fastcross as fc


def dense(cores):
    array = np.ones(1)
    for core in cores:
        array = np.tensordot(array, core, 1)
    return array[..., 0]


def random_cores(rng, shape, rank=3, complex_=False):
    ranks = [1, *rng.integers(1, rank + 1, len(shape) - 1), 1]
    sizes = [(r, n, s) for n, (r, s) in zip(shape, itertools.pairwise(ranks))]
    return [rng.standard_normal((*size, 2)) @ [1, 1j if complex_ else 0] for size in sizes]


def random_pair(seed, shape=(4, 3, 11, 2, 5)):
    """A train, complex for odd seeds, and its dense array."""
    cores = random_cores(np.random.default_rng(seed), shape, complex_=seed % 2)
    return fc.Train(cores), dense(cores)


def distance(a, b):
    return np.linalg.norm(np.asarray(a) - b) / np.linalg.norm(b)


def ridge(x):
    return 1 / (1 + sum(x))


def cube(n, d):
    return [np.linspace(0, 1, n)] * d
