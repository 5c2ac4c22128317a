"""Sources that change suddenly, with the time or because the state passes a threshold."""

import numpy as np

from .cases import Case, box, bump, cells, kind, varied


@kind("a laser that fires once")
def laser(rng):
    moment, spot = rng.uniform(3, 9), bump(rng, 0.2)

    def source(u, x, t):
        return 50 * np.exp(-(((t - moment) / 0.02) ** 2)) * spot(*x) - 0.1 * u

    return Case(source, box(rng, 14), 1.0, [10], scipy={"max_step": 0.01}, diffusion=0.01)


@kind("a heater with a duty cycle")
def duty_cycle(rng):
    spot = bump(rng, 0.3)
    problem = lambda u, x, t: (t % 1 < 0.3) * spot(*x) - u, box(rng, 12), 0.0, [1.9]
    return Case(*problem, scipy={"max_step": 0.05}, diffusion=0.05)


@kind("doses of a drug")
def doses(rng):
    def source(gut, blood, x, t):
        return 20 * (np.abs(t - 6) < 0.05) - 2 * gut, 2 * gut - (0.2 + 0.1 * x[0]) * blood

    start = varied(rng, 2), 0.0
    return Case(source, cells(), start, [3, 8], scipy={"max_step": 0.02}, diffusion=0)


@kind("latent heat")
def latent_heat(rng):
    heat = rng.uniform(5, 80)

    def source(u, x, t):
        return 1 / (1 + heat * np.exp(-u * u) / np.sqrt(np.pi))

    return Case(source, cells(2), varied(rng, -20), [200], scipy={"max_step": 0.2}, diffusion=0)


@kind("a spillway that opens for a while")
def spillway(rng):
    opens = rng.uniform(50, 70)

    def source(u, x, t):
        return 0.05 - (np.abs(t - opens) < 5) * np.maximum(u - 2, 0)

    return Case(source, cells(), varied(rng, 0.1), [100], scipy={"max_step": 0.5})


@kind("a thermostat")
def thermostat(rng):
    def source(u, x, t):
        return 2 / (1 + np.exp(20 * (u - 1))) - 0.5 * u

    return Case(source, box(rng, 12), bump(rng, 0.4, 0, 0.3), [2], diffusion=0.1)


@kind("a reaction in a narrow range of temperature")
def narrow_reaction(rng):
    level = rng.uniform(30, 70)

    def source(heat, cured, x, t):
        return 1 + 0 * heat, np.exp(-(((heat - level) / 0.3) ** 2)) * (2 - cured)

    start = varied(rng, 1, 0.3), 1.0
    return Case(source, cells(2), start, [100], scipy={"max_step": 0.1}, diffusion=0)


@kind("a particle that crosses a thin barrier")
def barrier(rng):
    def source(q, p, x, t):
        return p, 3 * q * np.exp(-4 * q * q)

    start = -rng.uniform(30, 50), varied(rng, 1.2, 0.002)
    return Case(source, cells(2), start, [70], scipy={"max_step": 0.1}, diffusion=0)


@kind("a tank that runs dry")
def tank(rng):
    def source(u, x, t):
        return 0.05 - np.sqrt(np.maximum(u, 0))

    return Case(source, cells(), varied(rng, 1, 0.2), [1, 3], diffusion=0)


@kind("a neuron that is kicked over its threshold")
def neuron(rng):
    moment = rng.uniform(60, 90)

    def source(u, v, x, t):
        return u - u**3 / 3 - v + 8 * (np.abs(t - moment) < 0.1), 0.08 * (u + 0.7 - 0.8 * v)

    start = -1.1994080352440348, -0.6242600440550437
    return Case(source, cells(2), start, [moment + 6], scipy={"max_step": 0.05})


@kind("a wave of heat that passes a threshold and recedes")
def scorching(rng):
    level = rng.uniform(0.15, 0.2)

    def source(heat, damage, x, t):
        return 0 * heat, (x[0] < 0.3) * np.maximum(heat - level, 0) ** 2

    start = lambda x, y: 2 * np.exp(-60 * (x - 0.5) ** 2) + 0 * y, 1e-3
    grid, scipy = box(rng, 16, ["dirichlet", "neumann"]), {"max_step": 0.02}
    return Case(source, grid, start, [20], scipy=scipy, diffusion=(0.05, 0))
