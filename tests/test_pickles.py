"""The pickles that the releases wrote open whole, and their objects still work."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import dense
import numpy as np
import pickled
import pytest
from pickled import GRID, VALUES, decay

import fastcross as fc

DATA = Path(__file__).parent / "data"


def load(release, again):
    things = pickle.loads((DATA / f"{release}.pickle").read_bytes())
    return pickle.loads(pickle.dumps(things)) if again else things


@pytest.fixture(params=[False, True], ids=["as written", "written again"])
def old(request):
    return load("7401c1b", request.param)


@pytest.fixture(params=[False, True], ids=["as written", "written again"])
def second(request):
    return load("e914d80", request.param)


@pytest.fixture(scope="module")
def today():
    return pickled.things()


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
    (step,) = fc.evolve(decay, GRID, old["step"], dt=0.1, steps=1, method="bdf2")
    assert dense.error(step.tensor, dense.evolve(decay, GRID, VALUES, 0.1, 3, "bdf2")) < 1e-7


def test_a_poisson_solver(old):
    truth = dense.poisson(GRID, VALUES, [1.0, 2.0], 3.0)
    assert dense.error(old["poisson"].solve(old["tucker"]).tensor, truth) < 1e-8


def test_a_pickle_may_be_the_first_to_import_the_library():
    names = {name for things in DATA.glob("*.pickle") for name in modules_in(things)}
    for name in (min(names, key=len), "fastcross.solvers.free_space.convolution"):
        code = f"import {name}, sys; [__import__(name) for name in sys.argv[1:]]"
        subprocess.run([sys.executable, "-c", code, *names], check=True)


def modules_in(path):
    words = (word for _, word, _ in pickletools.genops(path.read_bytes()))
    return {word for word in words if isinstance(word, str) and word.startswith("fastcross.")}


def test_public_classes_and_functions(second):
    assert all(thing is getattr(fc, name) for name, thing in second["names"].items())


def test_each_thing_has_the_attributes_of_one_made_today(second, today):
    for name, thing in second.items():
        assert type(thing) is type(today[name]) and repr(thing)
        if hasattr(thing, "status"):
            public = [key for key in vars(today[name]) if not key.startswith("_")]
            assert all(hasattr(thing, key) for key in public), name
            assert thing.converged == today[name].converged == thing.status.startswith("converged")
        if hasattr(thing, "history"):
            assert list(map(type, thing.history[-1:])) == list(map(type, today[name].history[-1:]))


def test_each_result_holds_its_fields(second, today):
    results = [name for name, thing in second.items() if hasattr(thing, "history")]
    for name in set(results) - {"short", "anderson"}:
        pairs = (getattr(r, "fields", [r.field]) for r in (second[name], today[name]))
        for then, now in zip(*pairs, strict=True):
            assert then.grid == now.grid
            assert dense.error(then.tensor, now.tensor.full()) < 1e-4, name
    assert dense.error(second["anderson"].tensor, 2 * VALUES) < 1e-7
    np.testing.assert_allclose(second["eigenstates"].values, today["eigenstates"].values, 1e-6)


def test_every_kind_of_axis(second):
    for name, grid in pickled.grids().items():
        then, field = second["grids"][name], second["fields"][name]
        assert then == grid == field.grid and hash(then) == hash(grid)
        solution = fc.Poisson(grid).solve(fc.Field(lambda *x: 1 + x[0], grid)).tensor
        assert dense.error(fc.Poisson(then).solve(field).tensor, solution.full()) < 1e-7
    assert second["Robin"] == fc.Robin(2.0)


def test_solvers_go_on_from_old_things(second):
    truth = dense.poisson(GRID, VALUES, [1.0, 2.0], 3.0)
    assert dense.error(second["poisson"].solve(second["tucker"]).tensor, truth) < 1e-8
    test_a_run_resumes_from_a_step(second)
    assert next(fc.evolve(decay, GRID, second["adaptive step"], times=[0.2])).time == 0.2
    assert (
        next(fc.evolve(pickled.exchange, GRID, second["system step"], dt=0.1, steps=1)).steps == 2
    )
    again = fc.solve_semilinear(lambda u, v, x: (1 - u * v, u - v), GRID, start=second["system"])
    assert again.converged and len(again.fields) == 2
    assert fc.eigenstates(pickled.well, GRID, 2, start=second["eigenstates"]).converged


def test_errors(second):
    kernel, non_finite, large, warning = second["errors"]
    assert isinstance(non_finite, fc.KernelError) and kernel.index == non_finite.index == (1, 2)
    assert isinstance(large, fc.TooLargeError) and isinstance(warning, fc.ConvergenceWarning)
