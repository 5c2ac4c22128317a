"""Problems from applications, written from the manual alone, on grids that a sparse LU can take.

Quantities with units are in SI. A nonlinear wall is a source in the cells along a Neumann face.
"""

from __future__ import annotations

import numpy as np

import fastcross as fc

from .. import dense
from .cases import (
    Case,
    box,
    bump,
    conduction,
    kind,
    patch,
    plate,
    reaction,
    steady,
    step,
    towards_low,
    towards_walls,
)

THERMAL_VOLTAGE = 0.02585


@kind("second: p-n junction in SI units")
def junction(rng):
    """The charge falls as the potential rises, so the root is unique."""
    grid = fc.Grid((56, 48), (0, 2e-6), ["neumann", ("dirichlet", "neumann")])
    well = box((0, 2e-6), rng.uniform(0.5e-6, 1e-6, 2))
    intrinsic, acceptors, donors = 1e16, 1e22, 10 ** rng.uniform(23, 25)

    def doping(x):
        return donors * well(x) - acceptors

    def charge(u, x):
        return 1.602e-19 * (doping(x) - 2 * intrinsic * np.sinh(u / THERMAL_VOLTAGE))

    def neutral(doping):
        return THERMAL_VOLTAGE * np.arcsinh(doping / (2 * intrinsic))

    options = {"diffusion": 1.04e-10, "boundary_values": neutral(-acceptors)}
    guess = neutral(doping(np.ix_(*grid.axes)))
    return Case(
        reaction(charge, grid, **options).run,
        reaction(charge, grid, start=guess, **options).reference,
    )


@kind("second: galvanic couple with Butler-Volmer walls")
def galvanic(rng):
    """Two metals share a wall, and only their kinetics fix the level of the potential."""
    grid = fc.Grid((64, 40), [(0, 0.02), (0, 0.01)], "neumann")
    edge, exchange, depth = rng.uniform(2e-3, 1e-2), 10 ** rng.uniform(-4, -1), grid.spacing[1]

    def current(u, x):
        anode = x[0] < edge
        overpotential = np.where(anode, 0.76, 0.2) - u
        density = np.where(anode, 1.0, exchange) * np.sinh(overpotential / (2 * THERMAL_VOLTAGE))
        return (x[1] < depth) * 2 * density / depth

    return reaction(current, grid, diffusion=5.0)


@kind("second: infiltration into a dry soil")
def infiltration(rng):
    """Richards' equation with Gardner's conductivity, for the total head above a water table."""
    grid = fc.Grid((40, 48), [(0, 1), (0, 2)], ["neumann", ("dirichlet", "neumann")])
    alpha, rain, width = rng.uniform(2, 5), rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.4)

    def richards(u, x, h):
        def conductivity(head, y):
            return 1e-6 * np.exp(alpha * (head - y[1]))

        wetted = (x[1] > 2 - h[1]) * (x[0] < width)
        return conduction(u, x, h, conductivity) + 1e-6 * rain * wetted / h[1]

    return Case(steady(richards, grid).run, steady(richards, grid, start=1.0).reference)


@kind("second: thermal explosion just short of ignition")
def explosion(rng):
    """The fold is at 6.807 on this grid, and zero leads to the lower branch."""
    heat = 6.806 - 10 ** rng.uniform(-3, -1)
    return reaction(lambda u, x: heat * np.exp(u), fc.Grid((47, 47)))


@kind("second: eddy currents in a steel bar")
def eddy_currents(rng):
    grid = fc.Grid((56, 56), (0, 0.1), [("neumann", "dirichlet")] * 2, nodes=towards_low(2))
    bar, coil = box((0, 0), rng.uniform(0.01, 0.03, 2)), box((0.05, 0.02), 0.008)
    induction = 2 * np.pi * 10 ** rng.uniform(2, 5) * 6e6

    def current(u, x):
        return 1e6 * coil(x) - 1j * induction * bar(x) * u

    return reaction(current, grid, diffusion=1 / (4e-7 * np.pi))


@kind("second: oxygen in a hypoxic tissue")
def hypoxia(rng):
    """Michaelis-Menten uptake has a pole just below zero, and one positive root."""
    grid = fc.Grid((48, 48), (0, 4e-4), [("dirichlet", "neumann")] * 2)
    uptake, half = rng.uniform(0.005, 0.03), 10 ** rng.uniform(-5, -3)

    def respiration(u, x):
        return -uptake * u / (half + u)

    options = {"diffusion": 2e-9, "boundary_values": 0.13}
    return Case(
        reaction(respiration, grid, start=0.13, **options).run,
        reaction(respiration, grid, **options).reference,
    )


@kind("second: Joule heating of a metal strip")
def joule(rng):
    """Millivolts beside hundreds of kelvins; the sides leak both current and heat."""
    grid = fc.Grid((32, 24), [(0, 1e-3), (0, 2e-4)], ["dirichlet", fc.Robin(500.0)])
    voltage = rng.uniform(0.05, 0.2)

    def strip(v, t, x, h):
        sigma = 6e7 * 300 / t.value
        charge = v.laplacian() - (t.d(0) * v.d(0) + t.d(1) * v.d(1)) / t.value
        return sigma * charge, 400 * t.laplacian() + sigma * (v.d(0) ** 2 + v.d(1) ** 2)

    walls = {"boundary_values": ({(0, "high"): voltage}, 300.0), "boundary_flux": (0.0, 1.5e5)}
    x, y = (1e3 * own for own in np.ix_(*grid.axes))
    guess = (voltage * x * (1 - y**2), 300 + 400 * x * (1 - x) * (1 - y**2))
    return Case(
        steady(strip, grid, start=(0.0, 300.0), **walls).run,
        steady(strip, grid, start=guess, **walls).reference,
    )


@kind("second: calcium and a fast buffer")
def buffered(rng):
    """Free and bound calcium near a channel; `bound` saturates at `total`."""
    grid = fc.Grid((32, 32), (0, 2e-6), [("neumann", "dirichlet"), "neumann"])
    channel = box((0, rng.uniform(0.5e-6, 1.5e-6)), 1.3e-7)
    influx, total, on, off, rest = 10 ** rng.uniform(1.5, 3), 0.1, 5e5, 100.0, 1e-4
    loaded = total * on * rest / (on * rest + off)

    def binding(free, bound, x):
        rate = on * free * (total - bound) - off * bound
        return influx * channel(x) - rate, rate

    def reference():
        """The sum of the equations is Poisson's, which leaves a convex one for the free part."""
        both = dense.poisson(
            grid, -influx * channel(dense.mesh(grid)), 2e-10, 0, rest + loaded / 10
        )

        def alone(free, x):
            return binding(free, 10 * (both - free), x)[0]

        free = dense.semilinear(alone, grid, diffusion=2e-10, start=both, values=rest)
        return np.array([free, 10 * (both - free)])

    level = (rest, loaded)
    case = reaction(binding, grid, start=level, diffusion=(2e-10, 2e-11), boundary_values=level)
    return Case(case.run, reference)


@kind("second: nearly incompressible rubber block")
def rubber(rng):
    ratio, press = 10 ** rng.uniform(2, 4), bump(rng, 2, 0.15)

    def navier(u, v, x, h):
        return (
            1e6 * (u.laplacian() + ratio * (u.d(0, 0) + v.d(0, 1))),
            1e6 * (v.laplacian() + ratio * (u.d(0, 1) + v.d(1, 1))) - 1e4 * press(x),
        )

    return steady(navier, fc.Grid((30, 30)), start=(0.0, 0.0))


@kind("second: inflated soap film on Chebyshev nodes")
def soap_film(rng):
    pressure = rng.uniform(1.5, 2.6)

    def curvature(u, x, h):
        p, q = u.d(0), u.d(1)
        bending = (1 + q * q) * u.d(0, 0) - 2 * p * q * u.d(0, 1) + (1 + p * p) * u.d(1, 1)
        return bending / (1 + p * p + q * q) ** 1.5 + pressure

    return steady(curvature, fc.Grid((16, 16), nodes="spectral"))


@kind("second: gas slider bearing")
def bearing(rng):
    """The compressible Reynolds equation, with a layer at the trailing edge."""
    grid = fc.Grid((64, 28), nodes=[towards_walls(2.5), towards_walls(1.5)])
    speed, taper = 10 ** rng.uniform(1, 2.5), rng.uniform(0.5, 2)

    def reynolds(p, x, h):
        gap, value, slope = 1 + taper * (1 - x[0]), p.value, p.d(0)
        leak = gap**3 * (value * p.laplacian() + slope**2 + p.d(1) ** 2)
        return leak - 3 * taper * gap**2 * value * slope - speed * (gap * slope - taper * value)

    # The reference cannot difference the kernel at a constant, whose slopes are only rounding.
    x, y = np.ix_(*grid.axes)
    return Case(
        steady(reynolds, grid, start=1.0, boundary_values=1.0).run,
        steady(reynolds, grid, start=1 + x * (1 - x) * y * (1 - y), boundary_values=1.0).reference,
    )


@kind("second: slab on a hardening pile")
def slab(rng):
    grid = fc.Grid((44, 44), (0, 1))
    pile, stiffness = patch(rng, grid), 10 ** rng.uniform(11, 15)

    def balance(w, x, h):
        sag = w[0, 0]
        return 2e5 * plate(w, x, h) + stiffness * pile(x) * sag * (1 + (sag / 1e-7) ** 2) - 1e4

    return steady(balance, grid, radius=2)


@kind("second: step of a wave packet at a barrier")
def wave_packet(rng):
    grid = fc.Grid((48, 24), (-6, 6), "periodic", nodes=["uniform", "spectral"])
    height, dt = 10 ** rng.uniform(1, 4), 10 ** rng.uniform(-2, 0)

    def packet(x):
        return np.exp(-((x[0] + 1) ** 2) - x[1] ** 2 / 2 + 3j * x[0])

    def potential(u, x, t):
        return -1j * (height * (np.abs(x[0] - 1) < 0.3) + 0.1 * x[1] ** 2) * u

    return step(potential, grid, packet, dt, diffusion=0.5j)


@kind("second: step of a quench, from 1500 K by radiation")
def quench(rng):
    grid = fc.Grid((56, 56), (0, 0.05), "neumann")
    dt, cell = 10 ** rng.uniform(0, 5), grid.spacing[0]

    def radiation(u, x, t):
        faces = 1.0 * (x[0] < cell) + 1.0 * (x[1] < cell)
        return -faces * 5.67e-8 * (u**4 - 77.0**4) / (3.6e6 * cell)

    return step(radiation, grid, lambda x: 1500 - 2e3 * x[0], dt, diffusion=1e-6)
