"""The peers for problems with materials reach the errors that their settings are chosen for."""

import pytest

from studies.harness import finite_elements, finite_volumes
from studies.harness.materials import CHECKERBOARD, CHIP, CHIP_IN_TIME, INCLUSION, layered_rise

TARGETS = [(CHECKERBOARD, 1e-5), (CHIP, 1e-3)]


def test_the_series_gives_the_references_of_the_chip():
    assert layered_rise() == pytest.approx(CHIP.reference, rel=1e-5)
    assert layered_rise(CHIP_IN_TIME.crossing, 300) == pytest.approx(CHIP_IN_TIME.level, rel=1e-5)
    rises = [layered_rise(time, 300) for time in CHIP_IN_TIME.times]
    assert rises == pytest.approx(CHIP_IN_TIME.rises, rel=3e-5)


def test_dense_cg():
    assert INCLUSION.error(finite_volumes.uniform_mean(INCLUSION, 63)) < 1e-3


@pytest.mark.parametrize(("problem", "target"), TARGETS)
def test_pyamg(problem, target):
    pytest.importorskip("pyamg")
    assert problem.error(finite_volumes.steady(problem, finite_volumes.CELLS[problem])[0]) <= target


def test_pyamg_in_time():
    pytest.importorskip("pyamg")
    cells, steps = finite_volumes.CELLS[CHIP], finite_volumes.Steps(1e-4, 8, 0.1)
    rises, _, _ = finite_volumes.transient(CHIP_IN_TIME, cells, steps)
    assert rises == pytest.approx(CHIP_IN_TIME.rises, rel=1e-2)


@pytest.mark.parametrize(("problem", "target"), [*TARGETS, (INCLUSION, 1e-4)])
def test_ngsolve(problem, target):
    pytest.importorskip("ngsolve")
    value, _ = finite_elements.steady(problem, finite_elements.ELEMENTS[problem])
    assert problem.error(value) <= target
