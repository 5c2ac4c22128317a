"""Boxes, point sources, sections, peaks, and fields of one axis."""

import io

import matplotlib
import numpy as np
import pytest

import fastcross as fc

KINDS = ["uniform", "spectral", lambda s: s * (1 + s) / 2, fc.Elements([0.3])]
every_axis = pytest.mark.parametrize("nodes", KINDS, ids=["uniform", "spectral", "stretched", "hp"])


@every_axis
@pytest.mark.parametrize("seed", range(4))
def test_boxes_and_deltas_have_exact_integrals(nodes, seed):
    rng = np.random.default_rng(seed)
    grid = fc.Grid((17, 12, 20), boundary=["dirichlet", "periodic", "neumann"], nodes=nodes)
    low, high = np.sort(rng.uniform(-0.1, 1.1, (2, 3)), axis=0).clip([[-1], [0.01]], [[0.99], [2]])
    box = fc.Field.box(grid, low, high)
    assert box.integral() == pytest.approx(np.prod(high.clip(0, 1) - low.clip(0, 1)), rel=1e-12)
    assert box.min() >= -1e-15 and box.max() <= 1 + 1e-14
    point = rng.uniform([0.3, 0, 0], [0.7, 1, 1]).round([1, 2][seed % 2])
    delta, ramp = fc.Field.delta(grid, point), fc.Field(lambda x, y, z: x + 2 * z, grid)
    assert delta.integral() == pytest.approx(1) and delta.inner(ramp) == pytest.approx(ramp(*point))


@pytest.mark.parametrize("x", [0.004, 0.01, 0.02, 0.025, 0.985])
def test_a_point_source_beside_a_dirichlet_wall_has_its_strength(x):
    grid = fc.Grid((99,))
    delta = fc.Field.delta(grid, [x])
    assert delta.integral() == pytest.approx(1)
    assert fc.Poisson(grid).solve(-delta).field(0.5) == pytest.approx(min(x, 1 - x) / 2)


def test_a_box_on_the_breaks_cuts_no_cell():
    grid = fc.Grid((400,), (0, 1e-2), nodes=fc.Elements([3e-3]))
    values = fc.Field.box(grid, [0.1 * 3 * 1e-2], [np.inf]).tensor.full()
    assert np.allclose(values, grid.axes[0] > 3e-3, rtol=1e-15, atol=0)


def test_a_tiny_box_on_a_huge_grid_is_not_missed():
    box = fc.Field.box(fc.Grid((2**18,) * 3), (0.5,) * 3, (0.5 + 1e-7,) * 3)
    assert box.integral() == pytest.approx(1e-21, rel=1e-6)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda g: fc.Field.box(g, (0.5, 0), (0.2, 1)), "below"),
        (lambda g: fc.Field.box(g, (2, 0), (3, 1)), "outside"),
        (lambda g: fc.Field.box(g, (0, 0, 0), (1, 1)), "2 coordinates"),
        (lambda g: fc.Field.box(g, (np.nan, 0), (1, 1)), "real"),
        (lambda g: fc.Field.delta(g, (0.5, 1.5)), "outside"),
        (lambda g: fc.Field(1.0, g).section({0: 2.0}), "outside"),
        (lambda g: fc.Field(1.0, g).section({0: 0.5, 1: 0.5}), "leave an axis"),
        (lambda g: fc.Field(1.0, g).section(0), "dict"),
        (lambda g: fc.Field(1j, g).peak(), "complex"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(fc.Grid((8, 8)))


@every_axis
def test_sections_and_peaks_lie_between_the_nodes_and_on_walls(nodes):
    def ridge(x, y, z):
        return 2 - (x - 0.4137) ** 2 - 5 * (x - y + 0.1) ** 2 + z

    u = fc.Field(ridge, fc.Grid((20, 21, 22), nodes=nodes), rtol=1e-13)
    value, point = u.peak()
    assert value == pytest.approx(3, abs=1e-10) and point == pytest.approx(
        (0.4137, 0.5137, 1), abs=1e-5
    )
    assert u.section({1: 0.123})(0.3, 0.9) == pytest.approx(ridge(0.3, 0.123, 0.9))
    line = u.section({-1: 0.0, 0: 1.0})
    assert line.grid == u.grid.select(1) and line(0.25) == pytest.approx(ridge(1, 0.25, 0))


def test_a_field_of_one_axis():
    matplotlib.use("agg")
    u = fc.Field(np.sin, fc.Grid((24,), (0, 2), nodes="spectral"), rtol=1e-13)
    assert (u * u + np.exp(u).diff(0))(0.7) == pytest.approx(0.41501643 + 1.45663930)
    assert u.integral() == pytest.approx(1 - np.cos(2)) and u.peak()[1] == pytest.approx(
        (np.pi / 2,)
    )
    x, y = u.plot().lines[0].get_data()
    assert np.allclose(y, np.sin(x))
    for item in (u, u.tensor):
        item.save(file := io.BytesIO())
        found = fc.load(io.BytesIO(file.getvalue()))
        assert type(found) is type(item)
        assert np.array_equal(getattr(found, "tensor", found).full(), u.tensor.full())


@pytest.mark.parametrize("method", ["auto", "anderson", "galerkin", "direct"])
def test_the_solvers_on_one_axis(method):
    line = fc.Grid((30,), nodes="spectral")
    bratu = fc.solve_semilinear(lambda u, x: np.exp(u), line, method=method)
    assert bratu.converged and bratu.field(0.5) == pytest.approx(0.14053921440, rel=1e-7)


def test_eigenstates_and_steps_on_one_axis():
    line = fc.Grid((30,), (0, np.pi), nodes="spectral")
    assert fc.eigenstates(0.0, line, 3).values == pytest.approx([1, 4, 9])
    (last,) = fc.evolve(lambda u, x, t: -u, line, np.sin, times=[1])
    assert last.field(1.0) == pytest.approx(np.exp(-2) * np.sin(1))
