"""Problems from applications, written from the manual alone, on grids too large for a sparse LU."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_banded

import fastcross as fc

from .. import dense
from .cases import Case, bump, conduction, kind, patch, reaction, speck, steady, step, towards_low


def tabulated(grid, table):
    """Return the function of the coordinates that reads an array at the nearest node."""
    faces = [(axis[1:] + axis[:-1]) / 2 for axis in grid.axes]
    return lambda x: table[tuple(map(np.searchsorted, faces, x))]


def manufactured(operator, grid, exact, **options):
    """Return the case of `operator(u) = load`, with the load that makes `exact` the solution."""
    walls = {"values": options.get("boundary_values"), "flux": options.get("boundary_flux")}
    load = tabulated(grid, dense.stencil(operator, grid, exact, **walls))
    case = steady(lambda u, x, h: operator(u, x, h) - load(x), grid, **options)
    return Case(case.run, lambda: exact)


def arch(x):
    """Return the lowest Dirichlet mode of the unit box."""
    return np.prod([np.sin(np.pi * y) for y in x], axis=0)


@kind("second: radiator in space", large=True)
def radiator(rng):
    """A chip heats a block that loses heat only by radiation from one face."""
    grid = fc.Grid((28, 28, 28), (0, 1), "neumann")
    chip, power, cell = patch(rng, grid), 10 ** rng.uniform(5, 6.5), grid.spacing[2]

    def heating(u, x):
        return power * chip(x) - (x[2] < cell) * 5e-8 * (u**4 - 3.0**4) / cell

    return reaction(heating, grid, near=(150.0, 5.0), diffusion=150.0, start=300.0)


@kind("second: cell with one weak leak", large=True)
def weak_leak(rng):
    """Only a leak on 0.1% of the nodes holds the level, which is far above the variation."""
    grid = fc.Grid((30, 30, 30), boundary=["neumann", "periodic", "neumann"])
    leak, inflow, rate = patch(rng, grid), bump(rng, 3, 0.2), 10 ** rng.uniform(-3, 0)

    def balance(u, x):
        return inflow(x) - rate * leak(x) * u

    return reaction(balance, grid, near=(1.0, 1e-3 * rate))


@kind("second: two hinted wells in an aquifer", large=True)
def wells(rng):
    grid = fc.Grid((32, 32, 24), [(0, 1000), (0, 1000), (0, 50)], ["dirichlet", *["neumann"] * 2])
    (injector, first), (producer, second) = speck(rng, grid, 1), speck(rng, grid, 1)
    index = 10 ** rng.uniform(-13, -8)

    def flow(p, x):
        return index * (injector(x) * (3e7 - p) + producer(x) * (1e7 - p))

    mobility = [1e-10, 1e-10, 1e-12]
    options = {"diffusion": mobility, "boundary_values": 2e7, "hints": first + second}
    return reaction(flow, grid, near=(mobility, 0.0), **options)


@kind("second: heated tumour, with perfusion in fields", large=True)
def hyperthermia(rng):
    grid = fc.Grid((28, 28, 28), boundary=[(fc.Robin(3.0), "dirichlet"), "neumann", "neumann"])
    x = dense.mesh(grid)
    perfusion = 30 + 10 ** rng.uniform(2, 4) * patch(rng, grid)(x)
    power = 2e3 * bump(rng, 3, 0.15)(x)

    def pennes(u, perfusion, power, x):
        return power - perfusion * (u - 37) * (1 + np.exp((u - 43) / 2))

    walls = {"boundary_values": 37.0, "boundary_flux": {(0, "low"): 60.0}}
    return reaction(pennes, grid, near=(1.0, 60.0), fields=(perfusion, power), **walls)


@kind("second: catalyst pellet with a trace product", large=True)
def pellet(rng):
    """The product, 1e-12 of the reactant, forms on one small grain and does not act back."""
    grid = fc.Grid((27, 27, 27))
    grain, thiele = patch(rng, grid), 10 ** rng.uniform(1, 2.5)

    def rates(c, trace, x):
        return -thiele * c * (1 + c * c), 1e-9 * grain(x) * c * c - 5 * trace

    near = [(1.0, 2 * thiele), (0.1, 5.0)]
    options = {"start": (1.0, 0.0), "diffusion": (1.0, 0.1), "boundary_values": (1.0, 0.0)}
    return reaction(rates, grid, near=near, **options)


@kind("second: step of a nanosecond laser pulse", large=True)
def laser(rng):
    grid = fc.Grid(
        (26, 26, 32),
        [(-1e-4, 1e-4), (-1e-4, 1e-4), (0, 2e-5)],
        ["neumann", "neumann", ("neumann", "dirichlet")],
        nodes=["uniform", "uniform", towards_low(5)],
    )
    dt, offset = 10 ** rng.uniform(-9, -7), rng.uniform(-3e-5, 3e-5)

    def absorption(u, x, t):
        spot = np.exp(-((x[0] - offset) ** 2 + x[1] ** 2) / 9e-10 - x[2] / 1e-6)
        return 600 * t / dt**2 * spot * (1 + np.tanh((u - 300) / 1000))

    # The reference cannot difference the kernel at a constant, whose slopes are only rounding.
    guess = 300 + 1e9 * sum(y**2 for y in dense.mesh(grid))
    options = {"diffusion": 9e-5, "boundary_values": 300.0}
    return step(absorption, grid, lambda x: 300.0, dt, guess, **options)


@kind("second: void that stores its own heat", large=True)
def void(rng):
    """The void is much hotter than the rest, yet that barely shows in the residual."""
    grid = fc.Grid((30, 30, 30))
    x, hole, weak = dense.mesh(grid), patch(rng, grid), 10 ** rng.uniform(-9, -4)
    inside = hole(x)
    sides = [grid.axes[k][np.unique(own)] for k, own in enumerate(np.nonzero(inside))]
    reach = 0.75 * grid.spacing[0]

    def conductivity(_, y):
        near = [(z > own[0] - reach) & (z < own[-1] + reach) for z, own in zip(y, sides)]
        return np.where(near[0] & near[1] & near[2], weak, 1.0)

    exact = arch(x) + 5 * inside
    return manufactured(lambda u, x, h: conduction(u, x, h, conductivity), grid, exact)


@kind("second: sealing fault in a closed reservoir", large=True)
def fault(rng):
    """The pressure jumps across one plane of faces, and has mean zero."""
    grid = fc.Grid((400, 360), boundary="neumann")
    x, place, seal = dense.mesh(grid), rng.integers(100, 300) / 400, 10 ** rng.uniform(-8, -4)

    def permeability(_, y):
        return 1e-13 * np.where(np.abs(y[0] - place) < 1e-4, seal, 1.0)

    exact = np.cos(np.pi * x[0]) * (1 + np.cos(2 * np.pi * x[1])) + 3.0 * (x[0] > place)
    exact = 1e6 * (exact - exact.mean())
    return manufactured(
        lambda u, x, h: conduction(u, x, h, permeability), grid, exact, remove_mean=True
    )


@kind("second: reacting plume in a channel", large=True)
def plume(rng):
    grid = fc.Grid((420, 340), boundary=[("dirichlet", "neumann"), "neumann"])
    peclet, centre, (x, y) = 10 ** rng.uniform(2, 4), rng.uniform(0.3, 0.7), dense.mesh(grid)

    def transport(u, x, h):
        upwind = 4 * x[1] * (1 - x[1]) * (u[0, 0] - u[-1, 0]) / h[0]
        return u.laplacian() / peclet - upwind - u.value * (1 + u.value**2)

    exact = np.tanh(10 * x) * np.exp(-x - (y - centre) ** 2 / (0.003 + 0.01 * x))
    return manufactured(transport, grid, exact)


@kind("second: heat along a magnetic field", large=True)
def magnetised(rng):
    """Closed field lines conduct far better than the rest, and the more so the hotter."""
    grid = fc.Grid((368, 368), boundary=["periodic", "dirichlet"])
    ratio, (x, y) = 10 ** rng.uniform(3, 7), dense.mesh(grid)

    def spitzer(t, x, h):
        east, here, west = (np.abs(t[k, 0]) ** 2.5 * t[k, 0] for k in (1, 0, -1))
        return ratio * (east - 2 * here + west) / h[0] ** 2 + t.d(1, 1)

    exact = 1 + np.sin(np.pi * y) * (3 + np.cos(2 * np.pi * x) / ratio)
    return manufactured(spitzer, grid, exact, start=1.0, boundary_values=1.0)


@kind("second: Kerr medium with two-photon absorption", large=True)
def kerr(rng):
    """The term in |u|²·u is not analytic. It is monotone for a ratio below √3."""
    grid = fc.Grid((28, 28, 28))
    strength, x = 10 ** rng.uniform(1, 3.5) * (1 + 1.5j), dense.mesh(grid)

    def envelope(u, x, h):
        return u.laplacian() + (40j - strength * np.abs(u.value) ** 2) * u.value

    return manufactured(envelope, grid, arch(x) * np.exp(5j * x[0] + 3j * x[1] * x[2]))


@kind("second: sound in a room with an absorbing panel", large=True)
def room(rng):
    """The operator is indefinite, and only the panel damps it."""
    grid = fc.Grid((28, 28, 28), boundary="neumann")
    wavenumber, x = rng.uniform(5, 11), dense.mesh(grid)

    def helmholtz(p, x, h):
        panel = (x[2] < h[2]) * (x[0] < 0.6) * (x[1] < 0.7)
        return p.laplacian() + (wavenumber**2 + 0.5j * wavenumber * panel / h[2]) * p.value

    modes = np.cos(2 * np.pi * x[0]) * np.cos(np.pi * x[1]) + 1j * np.cos(3 * np.pi * x[2])
    return manufactured(helmholtz, grid, modes + bump(rng, 3, 0.2)(x))


@kind("second: rotating annulus on three kinds of axis", large=True)
def annulus(rng):
    grid = fc.Grid(
        (48, 24, 16),
        [(0.02, 1), (0, 2 * np.pi), (0, 1)],
        [("dirichlet", fc.Robin(2.0)), "periodic", "dirichlet"],
        nodes=[towards_low(3), "spectral", "spectral"],
    )
    spin, (r, angle, z) = 10 ** rng.uniform(0, 2.5), dense.mesh(grid)

    def heat(u, x, h):
        spread = u.d(0, 0) + u.d(0) / x[0] + u.d(1, 1) / x[0] ** 2 + u.d(2, 2)
        return spread - spin * (1 - x[0]) * u.d(1) - u.value**3

    exact = np.log(r / 0.02) * np.sin(np.pi * z) * np.exp(r * np.cos(angle) * (1 - r) - r)
    return manufactured(heat, grid, exact)


@kind("second: optimal control in four dimensions", large=True)
def control(rng):
    """A discounted Hamilton-Jacobi-Bellman equation for two coupled oscillators."""
    grid = fc.Grid((13, 13, 13, 13), (-1, 1), "neumann")
    noise, discount, x = rng.uniform(0.2, 0.5), 10 ** rng.uniform(-2, 0), dense.mesh(grid)

    def bellman(v, x, h):
        drift = x[1] * v.d(0) + x[3] * v.d(2) + (x[2] / 2 - x[0]) * v.d(1) - x[2] * v.d(3)
        return noise * v.laplacian() + drift - (v.d(1) ** 2 + v.d(3) ** 2) / 2 - discount * v.value

    waves = [np.sin(np.pi * y / 2) for y in x]
    exact = 1 + sum(own**2 for own in waves) / 4 + (waves[0] * waves[1] - waves[1] * waves[2]) / 5
    return manufactured(bellman, grid, exact)


@kind("second: exponential conductivity on a fine plate", large=True)
def kirchhoff(rng):
    """By Kirchhoff's transform, expm1(u) is the lowest mode of the discrete Laplacian."""
    grid, peak = fc.Grid((1300, 1100)), 10 ** rng.uniform(0, 2)
    eigenvalue = sum((2 * np.sin(np.pi * h / 2) / h) ** 2 for h in grid.spacing)

    def heat(u, x, h):
        twice = 2 * np.exp(u[0, 0])
        along = (np.exp(u[1, 0]) - twice + np.exp(u[-1, 0])) / h[0] ** 2
        across = (np.exp(u[0, 1]) - twice + np.exp(u[0, -1])) / h[1] ** 2
        return along + across + peak * eigenvalue * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    return Case(steady(heat, grid).run, lambda: np.log1p(peak * arch(dense.mesh(grid))))


@kind("second: control blade that coarse grids miss", large=True)
def blade(rng):
    """Two planes of nodes absorb neutrons. Each Fourier mode is a tridiagonal problem."""
    grid = fc.Grid((1500, 128), boundary=["dirichlet", "periodic"])
    (x, y), (dx, dy), first = grid.axes, grid.spacing, rng.integers(300, 1200)
    centre, strength = x[first] + dx / 2, 10 ** rng.uniform(2, 9)

    def absorption(x):
        return 3 + strength * (np.abs(x - centre) < dx)

    def balance(u, x):
        return 1 + np.cos(2 * np.pi * x[1]) - absorption(x[0]) * u

    def mode(m):
        bands = np.full((3, len(x)), -1 / dx**2)
        bands[1] = 2 / dx**2 + absorption(x) + (2 * np.sin(np.pi * m * dy) / dy) ** 2
        return np.outer(solve_banded((1, 1), bands, np.ones(len(x))), np.cos(2 * np.pi * m * y))

    return Case(reaction(balance, grid).run, lambda: mode(0) + mode(1))
