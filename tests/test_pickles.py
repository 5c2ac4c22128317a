"""A pickle written by release 7401c1b opens whole, and its objects still work."""

import pickle
from pathlib import Path

import dense
import numpy as np
import pytest

import fastcross as fc

GRID = fc.Grid((5, 4), [(0, 1), (-1, 2)], ["dirichlet", "neumann-dirichlet"])
VALUES = np.arange(20.0).reshape(5, 4)


@pytest.fixture(params=["as written", "written again"])
def old(request):
    things = pickle.loads((Path(__file__).parent / "data" / "7401c1b.pickle").read_bytes())
    return things if request.param == "as written" else pickle.loads(pickle.dumps(things))


def test_tensors_and_grids(old):
    assert dense.error(old["tucker"], VALUES) < 1e-14
    np.testing.assert_array_equal(old["plain"].full(), [[0, 2j]] * 3)
    assert old["grid"] == GRID and isinstance(old["grid"], fc.Grid)


def test_results(old):
    assert isinstance(old["cross"], fc.CrossResult) and isinstance(old["solve"], fc.SolveResult)
    assert dense.error(old["cross"].tensor, sum(dense.mesh(GRID))) < 1e-8
    assert dense.error(old["solve"].tensor, dense.poisson(GRID, -np.ones(GRID.shape))) < 1e-7
    assert isinstance(old["cross"].history[-1], fc.CrossRecord)
    assert isinstance(old["solve"].history[-1], fc.SolveRecord)
    assert all(repr(old[name]).startswith("converged") for name in ("cross", "solve", "step"))


def test_a_run_resumes_from_a_step(old):
    def decay(u, x, t):
        return -u

    (step,) = fc.evolve(decay, GRID, old["step"], dt=0.1, steps=1, method="bdf2")
    assert dense.error(step.tensor, dense.evolve(decay, GRID, VALUES, 0.1, 3, "bdf2")) < 1e-7


def test_a_poisson_solver(old):
    truth = dense.poisson(GRID, VALUES, [1.0, 2.0], 3.0)
    assert dense.error(old["poisson"].solve(old["tucker"]).tensor, truth) < 1e-8
