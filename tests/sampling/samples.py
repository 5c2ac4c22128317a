"""A smooth array to store, and the check of its approximation."""

import numpy as np

from studies.surveys.dense import error

SMOOTH = 1 / (1 + sum(np.ix_(*[np.linspace(0, 1, n) for n in (50, 60, 70)])))


def assert_close(tensor, array, rtol):
    assert error(tensor, array) <= rtol
