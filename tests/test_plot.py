import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker, truth

TENSOR = random_tucker((4, 5, 6), (2, 3, 2))
CROSS = [fc.CrossRecord(1, np.inf, (1, 1), 9), fc.CrossRecord(2, 0.1, (2, 3), 99)]
SOLVE = [fc.SolveRecord(0, 2.0, (1, 1), 1), fc.SolveRecord(1, 0.0, (2, 3), 1)]


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_slice_has_the_right_orientation_and_place(ax):
    grid = fc.Grid(TENSOR.shape, [(0, 1), (0, 5), (2, 3)], "neumann")
    assert fc.plot.field(TENSOR, grid, axes=(2, 0), index=-1, ax=ax) is ax
    assert_close(ax.images[0].get_array().data, truth(TENSOR)[:, -1, :])
    assert ax.images[0].get_extent() == pytest.approx([2, 3, 0, 1])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x2", "x0", "x1 = 4.5")
    fc.plot.field(TENSOR * 1j, ax=ax)
    assert_close(ax.images[1].get_array().data, np.abs(truth(TENSOR)[:, :, 3].T))


def test_a_large_slice_is_subsampled(ax):
    fc.plot.field(random_tucker((2**20, 2**16), (1, 1)), ax=ax)
    assert ax.images[0].get_array().shape == (512, 512)


@pytest.mark.parametrize("history", [CROSS, SOLVE, SOLVE[1:]])
def test_histories(history):
    left, right = Figure().subplots(1, 2)
    assert list(fc.plot.convergence(history, ax=left).lines[0].get_ydata()) == [
        r[1] for r in history
    ]
    assert [line.get_ydata()[-1] for line in fc.plot.ranks(history, ax=right).lines] == [2, 3]
    left.figure.savefig(io.BytesIO())


def test_singular_values_on_a_new_figure():
    matplotlib.use("agg")
    ax = fc.plot.singular_values(TENSOR)
    pyplot.close(ax.figure)
    assert_close(ax.lines[1].get_ydata(), TENSOR.singular_values()[1] / TENSOR.norm())
    assert ax.get_yscale() == "log"


def test_matplotlib_is_optional(monkeypatch):
    code = "import sys, fastcross; fastcross.plot.field; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"fastcross\[plot\]"):
        fc.plot.field(TENSOR)


@pytest.mark.parametrize(
    ("name", "value"),
    [("axes", (0,)), ("index", 6), ("index", (1, 2)), ("resolution", 0), ("ax", 1), ("grid", 1)],
)
def test_bad_input(name, value):
    with pytest.raises((TypeError, ValueError), match=f"{name} must"):
        fc.plot.field(TENSOR, **{name: value})


def test_a_tensor_has_no_history():
    with pytest.raises(TypeError, match="result must be"):
        fc.plot.ranks(TENSOR)
