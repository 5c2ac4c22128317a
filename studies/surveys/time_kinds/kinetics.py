"""The standard test sets for ordinary differential equations, on a few cells.

The equations are those of Hairer, Nørsett and Wanner's books and of Hull's DETEST.
"""

import numpy as np

from .cases import Case, cells, kind, varied

RADAU = {"method": "Radau", "rtol": 1e-9, "atol": 1e-16}


@kind("DETEST A2: cubic decay")
def cubic_decay(rng):
    return Case(lambda u, x, t: -(u**3) / 2, cells(), varied(rng, 1), [1, 20], diffusion=0)


@kind("DETEST A3: oscillating rate")
def oscillating_rate(rng):
    return Case(lambda u, x, t: u * np.cos(t), cells(), varied(rng, 1), [7, 20], diffusion=0)


@kind("DETEST A5: spiral")
def spiral(rng):
    return Case(lambda u, x, t: (u - t) / (u + t), cells(), varied(rng, 4), [15], diffusion=0)


@kind("DETEST B5: rigid body")
def rigid_body(rng):
    def source(a, b, c, x, t):
        return b * c, -a * c, -0.51 * a * b

    return Case(source, cells(), (0.0, varied(rng, 1), 1.0), [6], diffusion=0)


@kind("DETEST D: Kepler's orbit")
def kepler(rng):
    def source(p, q, u, v, x, t):
        cube = (p * p + q * q) ** 1.5
        return u, v, -p / cube, -q / cube

    e = rng.uniform(0.1, 0.5)
    start = 1 - e, 0.0, 0.0, varied(rng, np.sqrt((1 + e) / (1 - e)), 0.01)
    return Case(source, cells(2), start, [4.5], diffusion=0)


@kind("DETEST E3: Duffing's oscillator")
def duffing(rng):
    def source(u, v, x, t):
        return v, u**3 / 6 - u + (2 + 0.1 * x[0]) * np.sin(2.78535 * t)

    return Case(source, cells(), (0.0, 0.0), [rng.uniform(4, 6)], diffusion=0)


@kind("van der Pol, mild")
def van_der_pol(rng):
    mu, start = rng.uniform(0.5, 2), (varied(rng, 2), 0.0)
    return Case(
        lambda u, v, x, t: (v, mu * (1 - u * u) * v - u), cells(), start, [5], diffusion=0.1
    )


@kind("van der Pol, stiff, by BDF")
def stiff_van_der_pol(rng):
    def source(u, v, x, t):
        return v, 1e4 * ((1 - u * u) * v - u)

    start = varied(rng, 2, 0.01), -0.66
    return Case(source, cells(2), start, [0.5], "bdf2", 1e-4, RADAU, diffusion=0)


@kind("Lorenz")
def lorenz(rng):
    def source(a, b, c, x, t):
        return 10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c

    return Case(source, cells(2), (varied(rng, -8), 8.0, 27.0), [1.5], diffusion=0)


@kind("Robertson, by BDF")
def robertson(rng):
    def source(a, b, c, x, t):
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b

    start = varied(rng, 1), 0.0, 0.0
    return Case(source, cells(2), start, [0.4], "bdf2", 1e-4, RADAU, diffusion=0)


@kind("Prothero–Robinson, by BDF")
def prothero_robinson(rng):
    rate = 10 ** rng.uniform(3, 7)

    def source(u, x, t):
        return -rate * (u - np.sin(t + x[0])) + np.cos(t + x[0])

    return Case(source, cells(), lambda x, y: np.sin(x + 0 * y), [3], "bdf2", 0, RADAU, diffusion=0)


@kind("Michaelis–Menten")
def michaelis_menten(rng):
    def source(s, c, x, t):
        return -s + (s + 0.5) * c, 10 * (s - (s + 1) * c)

    return Case(source, cells(4), (varied(rng, 1, 0.3), 0.0), [0.1, 4], diffusion=(0.1, 0))


@kind("a decay chain")
def decay_chain(rng):
    def source(a, b, c, x, t):
        return -3 * a, 3e-9 * a - b, 1e-6 * b - 0.1 * c

    start, scipy = (varied(rng, 1e20, 0.5), 0.0, 0.0), {"atol": 1e-12}
    return Case(source, cells(4), start, [0.01, 5], scipy=scipy, diffusion=(0, 0.1, 1))


@kind("Oregonator, by BDF")
def oregonator(rng):
    def source(a, b, c, x, t):
        return 77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)

    start = varied(rng, 1), 2.0, 3.0
    return Case(source, cells(2), start, [10], "bdf2", 1e-4, RADAU, diffusion=0)


@kind("Hénon–Heiles")
def henon_heiles(rng):
    def source(a, b, p, q, x, t):
        return p, q, -a - 2 * a * b, -b - a * a + b * b

    return Case(source, cells(2), (varied(rng, 0.1), 0.0, 0.0, 0.4), [8], diffusion=0)


@kind("Mathieu's parametric resonance")
def mathieu(rng):
    def source(u, v, x, t):
        return v, -(1 + (0.5 + 0.2 * x[1]) * np.cos(2 * t)) * u

    return Case(source, cells(2), (varied(rng, 1e-12), 0.0), [9], scipy={"atol": 1e-26})


@kind("Gompertz growth")
def gompertz(rng):
    start = varied(rng, 10 ** rng.uniform(-12, -6), 0.9)
    return Case(lambda u, x, t: -u * np.log(u), cells(), start, [1, 6], scipy={"atol": 1e-26})
