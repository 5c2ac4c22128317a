"""Element axes, with their breaks in the right places and in the wrong ones."""

import numpy as np

import fastcross as fc

from .cases import Case, kind, sampled, torsion


def _shape(rng, ndim=2):
    return (int(rng.integers(12, 25)),) * ndim


@kind("elements: torsion, graded towards the walls")
def bar(rng, rtol):
    point = rng.uniform(0.02, 0.5, 2)
    grid = fc.Grid(_shape(rng), nodes=fc.Elements(toward=[0, 1]))
    return Case(lambda g: fc.Poisson(g).solve(-1.0, rtol=rtol).field(*point), grid, torsion(*point))


@kind("elements: hydrogen's energy")
def hydrogen(rng, rtol):
    def potential(x, y, z):
        return -1 / np.sqrt(x * x + y * y + z * z)

    def model(grid):
        options = {"diffusion": 0.5, "rtol": 0.1 * rtol**0.5, "vectorized": True}
        return fc.eigenstates(potential, grid, **options).value

    return Case(model, fc.Grid(_shape(rng, 3), (-20, 20), nodes=fc.Elements([0])), -0.5)


@kind("elements: a power of the distance from a corner")
def power(rng, rtol):
    p = rng.uniform(0.3, 1.5)

    def model(grid):
        return sampled(lambda x, y: (x + y) ** -p, grid, rtol * 1e-3).integral()

    limit = (2 ** (2 - p) - 2) / (1 - p) / (2 - p)
    return Case(model, fc.Grid(_shape(rng), nodes=fc.Elements(toward=[0])), limit)


@kind("elements: a jump at a break", offsets=(0.0, 0.0))
@kind("elements: a jump that misses its break", offsets=(0.002, 0.1))
def heater(rng, rtol, offsets):
    a = rng.uniform(0.2, 0.8)
    nodes = fc.Elements([a + rng.uniform(*offsets)])

    def model(grid):
        return fc.Poisson(grid).solve(-sampled(lambda x: 1.0 * (x < a), grid, rtol)).field.mean()

    return Case(model, fc.Grid(_shape(rng, 1), nodes=nodes), a * a / 4 - a**3 / 6)


@kind("elements: the field of a point source", elements=True)
@kind("cusp: the field of a point source off the nodes", elements=False)
def point_source(rng, rtol, elements):
    (a, b), (x, y), k = rng.uniform(0.2, 0.4, 2), rng.uniform(0.5, 0.9, 2), np.pi * np.arange(1, 99)
    green = np.sinh(k * b) * np.sinh(k * (1 - y)) / np.sinh(k) / k

    def model(grid):
        return fc.Poisson(grid).solve(-fc.Field.delta(grid, (a, b)), rtol=rtol).field(x, y)

    nodes = [fc.Elements([a]), fc.Elements([b])] if elements else "uniform"
    limit = np.sum(2 * np.sin(k * a) * np.sin(k * x) * green)
    return Case(model, fc.Grid(_shape(rng), nodes=nodes), limit)


@kind("jump: a box that is averaged over its cut cells")
def averaged(rng, rtol):
    a = rng.uniform(0.1, 0.9)

    def model(grid):
        return fc.Poisson(grid).solve(-fc.Field.box(grid, (0,), (a,)), rtol=rtol).field.mean()

    return Case(model, fc.Grid(_shape(rng, 1)), a * a / 4 - a**3 / 6)
