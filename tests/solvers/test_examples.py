"""The examples that solve equations."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_critical_lambda():
    names = run("critical_lambda")
    assert names["below"] < 9.900594425 < names["above"] < names["below"] + 1e-2


def test_allen_cahn():
    assert run("allen_cahn")["rms"] == pytest.approx(0.9279467, abs=1e-6)


def test_hydrogen():
    names = run("hydrogen")
    assert names["energy"] == pytest.approx(5 / 16, abs=1e-5) and names["error"] < 1e-5


def test_the_well():
    names = run("well")
    assert names["drawdown"](300, 0, 8) == pytest.approx(names["de_glee"](300), rel=1e-3)


def test_the_package_on_one_grid():
    names = run("package")
    sensor = names["solve"](names["coarse"].refined(2)).field(15e-3, 7e-3, 1.2e-3)
    assert sensor == pytest.approx(58.077, rel=1e-3)
