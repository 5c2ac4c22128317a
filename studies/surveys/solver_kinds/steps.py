"""Single steps of `evolve`."""

import numpy as np

import fastcross as fc

from .cases import Case, bump, kind, patch, speck, step, towards_low


@kind("evolve: uptake with a pole beside its root")
def pole(rng):
    grid, hill = fc.Grid((40, 40), boundary="neumann"), bump(rng, 2, 0.3)
    # The source is convex, so from zero Newton's method rises to the positive root.
    return step(lambda u, x, t: -10 * u / (0.01 + u), grid, lambda x: 1 - 0.3 * hill(x), 0.2, 0.0)


@kind("evolve: a wall that takes args")
def wall_argument(rng):
    grid, wall, start = fc.Grid((40, 36)), rng.uniform(1, 5), bump(rng, 2, 0.3)
    given = step(
        lambda u, x, t, wall: -(u**3),
        grid,
        start,
        0.1,
        args=(wall,),
        boundary_values=lambda x, y, wall: wall,
    )
    constant = step(lambda u, x, t: -(u**3), grid, start, 0.1, boundary_values=wall)
    return Case(given.run, constant.reference)


@kind("evolve: heater on 8 nodes, with a hint, 56³", large=True, n=56)
@kind("evolve: heater on 8 nodes, with a hint, 3-D", n=28)
def heater(rng, n):
    grid = fc.Grid((n,) * 3, boundary="neumann")
    region, hints = speck(rng, grid, 2)
    return step(lambda u, x, t: n**3 * region(x), grid, lambda x: 1.0, 0.01, hints=hints)


@kind("evolve: radiating hot spot")
def hot_spot(rng):
    spot = bump(rng, 2, 0.02)
    return step(
        lambda u, x, t: 1000 * spot(x) - u**4,
        fc.Grid((63, 63)),
        lambda x: 5 * spot([x[0] + 0.02, x[1]]) ** 0.25,
        0.02,
        diffusion=0.01,
    )


@kind("evolve: landing near zero")
def landing(rng):
    grid, hill = fc.Grid((32, 32), boundary="neumann"), bump(rng, 2, 0.3)
    return step(lambda u, x, t: -1 + 0 * u, grid, lambda x: 0.1 + 1e-3 * hill(x), 0.1)


@kind("evolve: Allen–Cahn, 3-D", shape=(24, 20, 22), nodes="uniform")
@kind("evolve: Allen–Cahn, Fourier", shape=(24, 25), nodes="spectral")
def allen_cahn(rng, shape, nodes):
    grid, phases = fc.Grid(shape, (0, 2 * np.pi), "periodic", nodes=nodes), rng.uniform(0, 6, 3)

    def start(x):
        return np.prod([np.sin(y + phase) for y, phase in zip(x, phases)], axis=0)

    return step(lambda u, x, t: u - u**3, grid, start, 0.8, diffusion=0.01)


@kind("evolve: small region of fast decay")
def fast_decay(rng):
    grid = fc.Grid((80, 80), boundary="neumann")
    region = patch(rng, grid)
    return step(lambda u, x, t: -1e6 * region(x) * u, grid, lambda x: 1 + x[0], 0.1, diffusion=0.01)


@kind("evolve: small region spared by a fast decay")
def spared(rng):
    grid = fc.Grid((80, 80), boundary="neumann")
    region = patch(rng, grid)
    return step(
        lambda u, x, t: 1e4 * (1 - region(x)) * (1 - u), grid, lambda x: 5.0, 1.0, diffusion=1e-5
    )


@kind("evolve: ignition")
def ignition(rng):
    return step(lambda u, x, t: 5 * np.exp(u), fc.Grid((56, 56)), bump(rng, 2, 0.3), 0.05)


@kind("evolve: Schrödinger, complex")
def schrodinger(rng):
    packet = bump(rng, 2, 0.12)
    return step(
        lambda u, x, t: -200j * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) * u,
        fc.Grid((56, 56)),
        lambda x: packet(x) * np.exp(15j * x[0]),
        0.01,
        diffusion=0.5j,
    )


@kind("evolve: quench, Robin, stretched × Chebyshev")
def quench(rng):
    walls = [(fc.Robin(10 ** rng.uniform(0, 3)), "neumann"), "dirichlet"]
    return step(
        lambda u, x, t: -(u**4),
        fc.Grid((60, 14), boundary=walls, nodes=[towards_low(6), "spectral"]),
        lambda x: 2.0,
        0.01,
        boundary_values=lambda x, y, t: 2 - t * x,
        boundary_flux=lambda x, y, t: t * y,
    )
