"""Kinds of the survey of tensor trains from sensitivity analysis, optimization and reliability."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from .train_kinds import Case, bumps, cube, dot, kind, noise, product, spectral, squared_distance


@kind("Sobol's g-function")
def _g_function(rng: np.random.Generator) -> Case:
    a = rng.uniform(0, 9, 25)
    return Case(
        lambda x: product((abs(4 * v - 2) + c) / (1 + c) for v, c in zip(x, a)), cube(21, 25), 1e-9
    )


@kind("the weight of a wing")
def _wing(rng: np.random.Generator) -> Case:
    def weight(x: Any) -> Any:
        area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
        main = 0.036 * area**0.758 * fuel**0.0035 * (aspect / np.cos(sweep) ** 2) ** 0.6
        rest = pressure**0.006 * taper**0.04 * (100 * thickness / np.cos(sweep)) ** -0.3
        return main * rest * (load * gross) ** 0.49 + area * paint

    lows = [150, 220, 6, -0.17, 16, 0.5, 0.08, 2.5, 1700, 0.025]
    highs = [200, 300, 10, 0.17, 45, 1, 0.18, 6, 2500, 0.08]
    return Case(weight, spectral(12, 10, list(zip(lows, highs))), 1e-8, options={"probes": 256})


@kind("a robot arm's squared reach")
def _arm(rng: np.random.Generator) -> Case:
    def reach(x: Any) -> Any:
        angles = np.cumsum(np.broadcast_arrays(*x[1::2]), axis=0)
        return abs(dot(x[::2], np.exp(2j * np.pi * angles))) ** 2

    return Case(reach, cube(12, 16), 1e-8)


@kind("Ackley's function")
def _ackley(rng: np.random.Generator) -> Case:
    def ackley(x: Any) -> Any:
        radius = np.sqrt(dot(x, x) / len(x))
        return (
            20
            + np.e
            - 20 * np.exp(-0.2 * radius)
            - np.exp(sum(np.cos(2 * np.pi * v) for v in x) / len(x))
        )

    return Case(ackley, [np.linspace(-3, 4, 30)] * 14, 1e-6)


@kind("Rosenbrock's function")
def _rosenbrock(rng: np.random.Generator) -> Case:
    def valley(x: Any) -> Any:
        return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(x))

    return Case(valley, spectral(9, 80, (-2, 2)), 1e-10)


@kind("a logistic ridge of mixed signs")
def _logistic(rng: np.random.Generator) -> Case:
    a = rng.standard_normal(20)
    return Case(lambda x: 1 / (1 + np.exp(dot(a, x) - a.sum() / 2)), cube(14, 20), 1e-7)


@kind("a softened maximum")
def _soft_maximum(rng: np.random.Generator) -> Case:
    return Case(lambda x: np.log(sum(np.exp(6 * v) for v in x)), cube(20, 18), 1e-7)


@kind("a kink in an alternating sum")
def _alternating(rng: np.random.Generator) -> Case:
    return Case(lambda x: np.maximum(dot([1, -1] * 5, x) - 0.5, 0), cube(7, 10), 1e-7)


@kind("the range of the coordinates")
def _range(rng: np.random.Generator) -> Case:
    def spread(x: Any) -> Any:
        return functools.reduce(np.maximum, x) - functools.reduce(np.minimum, x)

    return Case(spread, cube(7, 11), 1e-6)


@kind("k of n parts working")
def _reliability(rng: np.random.Generator) -> Case:
    return Case(lambda x: 1.0 * (sum(x) >= 17), (2,) * 30, 1e-8)


@kind("a switch between two models")
def _switch(rng: np.random.Generator) -> Case:
    def model(x: Any) -> Any:
        return np.where((x[2] > 0.8) & (x[11] < 0.15), np.cos(2 * sum(x)), np.sqrt(1 + sum(x)))

    return Case(model, cube(16, 14), 1e-7)


@kind("three peaks of both signs")
def _signed_peaks(rng: np.random.Generator) -> Case:
    peaks = [(rng.uniform(0.15, 0.85, 30), a) for a in (7.0, 8.0, 9.0)]
    return Case(lambda x: bumps(x, peaks, [1, -2, 3j]), cube(14, 30), 1e-6, peaks)


@kind("two peaks with heavy tails")
def _heavy_tails(rng: np.random.Generator) -> Case:
    centres = rng.uniform(0.2, 0.8, (2, 10))

    def density(x: Any) -> Any:
        return sum((1 + 4 * squared_distance(x, centre)) ** -6.0 for centre in centres)

    return Case(density, cube(16, 10), 1e-5, [(centre, 10.0) for centre in centres])


@kind("a solver's error of 1e-8, to 1e-5")
def _solver_error(rng: np.random.Generator) -> Case:
    return Case(lambda x: np.tanh(dot(x, x[1:]) / 4) + 1e-8 * noise(x), spectral(10, 11), 1e-5)
