"""A part of the survey of materials, and a check of its references."""

import numpy as np
import pytest

import fastcross as fc
from studies.surveys.material_kinds.cases import HELD, Linear, Transient, layers
from studies.surveys.materials import trial


@pytest.mark.parametrize(
    "name", ["Poisson: a floating conductor, 1e8", "evolve: a hot conductor, 1e8, in a sealed box"]
)
def test_a_kind_converges_within_its_tolerance(name):
    result = trial(name, 1)
    assert result.kept_promise(), result


@pytest.mark.parametrize("nodes", ["uniform", fc.Elements([0.5])])
def test_the_reference_is_exact_for_layers_in_series(nodes):
    grid = fc.Grid((40,), boundary=[(fc.Transfer(0), fc.Transfer(4))], nodes=nodes)
    (x,) = grid.axes
    truth = Linear(grid, layers(0, [0.5], [1e8, 1.0]), {(0, "low"): 1.0}).truth()
    exact = 0.25 + np.where(x < 0.5, 0.5 + (0.5 - x) / 1e8, 1 - x)
    assert truth == pytest.approx(exact, rel=1e-11)


def test_the_reference_in_time_follows_a_decaying_wave():
    grid = fc.Grid((30,), boundary=[HELD], nodes=fc.Elements())
    case = Transient(grid, 2.0, capacity=4.0, start=lambda x: np.sin(np.pi * x[0]), times=[0.1])
    exact = np.exp(-0.05 * np.pi**2) * np.sin(np.pi * grid.axes[0])
    assert case.truth(1e-8)[0] == pytest.approx(exact, abs=1e-10)
