"""A part of the survey of `eigenstates` and `ground_state`, and a check of its references."""

import numpy as np
import pytest

import fastcross as fc
from studies.surveys import eigen_dense
from studies.surveys.eigen_kinds import KINDS
from studies.surveys.eigenstates import TOLERANCES, trial

SAMPLE = [(name, j % len(TOLERANCES)) for j, name in enumerate(sorted(KINDS)[::6])]
# At rtol=1e-8, these need corrections that end at the walls, and bases that keep them.
WALLS = [("hard walls: crossed wires", seed) for seed in (2, 20, 62)]
# Here every fiber has a wall, which the preconditioner must not extend across the box.
WALLS += [("hard walls: triangle", 5)]


@pytest.mark.parametrize(("name", "seed"), SAMPLE + WALLS)
def test_a_kind_converges_within_its_tolerance(name, seed):
    result = trial(name, seed)
    assert result.kept_promise(), result


def test_the_references_agree_on_a_degenerate_level():
    grid = fc.Grid((12,) * 3, (-4, 4))
    terms = [x * x for x in grid.axes]
    whole = eigen_dense.lowest(grid, sum(np.ix_(*terms)), 2)
    products = eigen_dense.separable(grid, terms, 2)
    assert len(products.values) == 4 and whole.values[:4] == pytest.approx(products.values)
