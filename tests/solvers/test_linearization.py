"""A linearization solves for any right side, also after later ones were taken."""

import dense
import numpy as np
import pytest

import fastcross as fc
from fastcross.acceleration.fixed_point import AndersonOptions
from fastcross.progress import Monitor
from fastcross.solvers.nonlinear.newton.direct import DirectSolver
from fastcross.solvers.nonlinear.newton.galerkin import GalerkinSolver
from fastcross.solvers.nonlinear.newton.residuals import RightSide
from fastcross.solvers.nonlinear.root_problem import RootProblem
from fastcross.solvers.problem import Settings, check_equation

GRID = fc.Grid((40, 33))


@pytest.mark.parametrize("kind", [DirectSolver, GalerkinSolver])
def test_a_linearization_is_reused(kind):
    options = AndersonOptions(4, None, 1e-8, 0.0, 0.0, 10, (64, 64), 1e-12)
    absent = dict.fromkeys(["radius", "hints", "boundary_values", "boundary_flux"])
    stated = {"diffusion": 1.0, "shift": 0.0, "may_vanish": False, "fields": (), "args": ()}
    equation = check_equation(
        lambda u, x: -(u**2), (GRID,), None, options, rng=0, vectorized=True, **stated, **absent
    )
    states = {level: (fc.Field(level, GRID).tensor.orthonormalize(),) for level in (1.0, 30.0)}
    solver = kind(RootProblem(equation, Settings(options), Monitor(), states[1.0], None, [False]))
    linear = {level: solver.linearize(state) for level, state in states.items()}
    assert solver.linearize(states[30.0]).solve is linear[30.0].solve is not linear[1.0].solve
    x, y = dense.mesh(GRID)
    for values in (np.exp(x * y), np.sin(9 * x + y)):
        rhs = RightSide([[fc.hosvd(values)]])
        for level in linear:
            truth = dense.poisson(GRID, values, shift=2 * level)
            (step,) = linear[level].solve(rhs, np.array([1e-7 * np.linalg.norm(truth)])).step
            assert dense.error(step, truth) <= 1e-5
