"""Element axes, and the conservative form of every kind of axis."""

import io
import pickle

import numpy as np
import pytest

import fastcross as fc
from fastcross.grids import meshes

WALLS = ["dirichlet", "neumann", "periodic", ("dirichlet", fc.Robin(3.0)), fc.Transfer(2.0)]
KINDS = ["uniform", "spectral", lambda s: s + 0.1 * np.sin(2 * np.pi * s), fc.Elements([0.3])]


@pytest.mark.parametrize("seed", range(30))
def test_any_mesh_has_its_nodes_its_breaks_and_exact_integrals(seed):
    rng = np.random.default_rng(seed)
    lo, length = rng.normal(), 10 ** rng.uniform(-4, 4)
    breaks = lo + length * rng.uniform(size=rng.integers(0, 6))
    toward = [None, [], [lo], [lo + length, *breaks[:1]]][seed % 4]
    n = int(rng.integers(2 * len(breaks) + 2, 2 ** rng.integers(5, 12)))
    grid = fc.Grid((n,), (lo, lo + length), nodes=fc.Elements(breaks, toward=toward))
    (x,), (w,) = grid.axes, grid.weights
    assert len(x) == n and (np.diff(x) > 0).all() and (w > 0).all()
    for place in [*breaks, lo + length]:
        cubic = w[x < place] @ ((x[x < place] - lo) / length) ** 3
        assert cubic == pytest.approx(length * ((place - lo) / length) ** 4 / 4, rel=1e-8)


def test_the_error_falls_exponentially_with_a_kink_on_a_break():
    def kinked(x):
        return np.exp(x) * np.abs(x - 0.3)

    x, errors = np.linspace(0, 1, 101), []
    for n in (8, 16, 24):
        u = fc.Field(kinked, fc.Grid((n,), nodes=fc.Elements([0.3], toward=[])), rtol=1e-14)
        slope = np.exp(x) * (np.abs(x - 0.3) + np.sign(x - 0.3))
        errors.append([abs(u(x) - kinked(x)).max(), abs(u.diff(0)(x) - slope)[x != 0.3].max()])
    assert np.all(np.array(errors) < [[2e-3, 1e-1], [1e-8, 1e-6], [1e-13, 1e-11]])


@pytest.mark.parametrize("n", [60, 700])
def test_the_low_eigenvalues_survive_cells_of_many_sizes(n):
    grid = fc.Grid((n,), nodes=fc.Elements([0.3], toward=[0, 0.3]))
    values = grid.lines[0].eigenbasis.values[:2]
    assert values == pytest.approx(np.pi**2 * np.array([1, 4]), rel=1e-6 if n < 100 else 1e-10)


@pytest.mark.parametrize("wall", ["dirichlet", fc.Robin(1e6), fc.Robin(0.5)])
def test_data_on_a_wall_beside_tiny_elements(wall):
    grid = fc.Grid(
        (300, 12), boundary=[wall, "neumann"], nodes=[fc.Elements(toward=[0]), "spectral"]
    )
    data = (
        {"boundary_values": 2.0}
        if wall == "dirichlet"
        else {"boundary_flux": {(0, "low"): 2 * wall.c, (0, "high"): 2 * wall.c}}
    )
    result = fc.Poisson(grid).solve(0.0, rtol=1e-10, **data)
    assert result.converged and np.abs(result.tensor.full() - 2).max() < 1e-9


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
def test_a_stencil_reads_derivatives(boundary):
    grid = fc.Grid((48, 48), (0, 2 * np.pi), boundary, nodes=fc.Elements([2.0, 4.0], toward=[]))

    def residual(u, x, h):
        s, t = np.sin(x[0]), np.sin(x[1])
        return u.laplacian() - 3 * u.d(0) - u.value + 3 * s * t + 3 * np.cos(x[0]) * t

    u = fc.solve(residual, grid, vectorized=True).tensor.full()
    assert np.abs(u - np.outer(*map(np.sin, grid.axes))).max() < 1e-7


@pytest.mark.parametrize("wall", WALLS, ids=str)
@pytest.mark.parametrize("nodes", KINDS, ids=["uniform", "spectral", "stretched", "elements"])
def test_the_conservative_form_is_symmetric_and_has_the_axis_s_low_modes(nodes, wall):
    line = fc.Grid((24,), (0, 2), [wall], nodes=nodes).lines[0]
    form = line.staggering
    differences = form.differences @ np.eye(24)
    divergence = form.divergence @ np.eye(len(differences))
    assert np.allclose(form.mass @ divergence, -differences.T, atol=1e-12)
    values = np.linalg.eigvals(-divergence @ (line.conductances[:, None] * differences))
    assert np.allclose(np.sort(values.real)[:3], np.sort(line.eigenbasis.values)[:3], atol=1e-9)


def test_files_and_pickles_keep_the_mesh_whatever_a_later_release_chooses(monkeypatch):
    walls = [(fc.Transfer(2.0), "dirichlet"), "periodic"]
    grid = fc.Grid((40, 9), boundary=walls, nodes=[fc.Elements([0.3], toward=[0]), fc.Elements()])
    u, file = fc.Field(lambda x, y: x + np.cos(y), grid), io.BytesIO()
    u.save(file)
    pickled = pickle.dumps(u)
    monkeypatch.setattr(meshes, "_RATIO", 0.4)
    for found in (fc.load(io.BytesIO(file.getvalue())), pickle.loads(pickled)):
        assert found.grid == grid and found(0.2, 0.7) == u(0.2, 0.7)
        assert found.grid.select(0).axes[0].tolist() == grid.axes[0].tolist()
        assert found.grid.with_shape((50, 9)).nodes[0].breaks == (0.3,)


@pytest.mark.parametrize(
    "nodes, message",
    [
        (lambda: fc.Elements([1.5]), "breaks has 1.5, outside the bounds"),
        (lambda: fc.Elements(toward=[-1]), "toward has -1, outside"),
        (lambda: fc.Elements([0.2, 0.4, 0.6, 0.8]), "too few for the breaks"),
        (lambda: fc.Elements([np.nan]), "finite"),
        (lambda: fc.Elements(["a"]), "number"),
        (lambda: fc.Elements, "class itself"),
    ],
)
def test_bad_elements(nodes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fc.Grid((8, 8), nodes=nodes())


def test_offsets_on_uneven_nodes_point_to_diffusion():
    with pytest.raises(fc.KernelError, match="diffusion="):
        fc.solve(lambda u, x, h: u[1, 0] - u[0, 0], fc.Grid((8, 8), nodes=fc.Elements()))


def test_select():
    grid = fc.Grid((3, 4, 5), [(0, 1), (0, 2), (0, 3)], ["periodic", "neumann", fc.Transfer(1)])
    assert grid.select(-1, 0) == fc.Grid((5, 3), [(0, 3), (0, 1)], [fc.Transfer(1), "periodic"])
    for axes in [(), (0, 0), (3,)]:
        with pytest.raises((TypeError, ValueError), match="axes"):
            grid.select(*axes)
