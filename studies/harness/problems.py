"""The table of problems. Each entry of `PROBLEMS` turns a size n into a `Case`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

import fastcross as fc

from . import dense, kernels, truth

RTOL = 1e-8
POISSON_RTOL = {3: 1e-8, 4: 1e-6, 5: 1e-4}
FIELD_RANK = 15
ALLEN_CAHN = {"dt": 0.1, "diffusion": 0.01}
ALLEN_CAHN_RTOL = 1e-6
FIXED_STEPS = 50
#: The step at which Allen–Cahn is checked. Its spectrum is then below 1e-8 past `_MODES`.
CHECKED_STEP = 10
_MODES = 96


@dataclass(frozen=True)
class Case:
    """A call of the library, and the true relative error of the tensor that it returns."""

    run: Callable[[], Any]
    error: Callable[[fc.Tucker], float]


@dataclass(frozen=True)
class Formula:
    """A tensor given by a kernel, on a domain as `fc.cross` takes it."""

    kernel: Any
    domain: tuple[Any, ...]

    @property
    def axes(self) -> list[np.ndarray]:
        return [np.arange(item) if isinstance(item, int) else item for item in self.domain]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(item if isinstance(item, int) else len(item) for item in self.domain)

    def entries(self, *indices: np.ndarray) -> np.ndarray:
        """Evaluate the kernel in NumPy, at broadcastable indices."""
        points = [i if isinstance(item, int) else item[i] for item, i in zip(self.domain, indices)]
        return self.kernel.py_func(*points)

    def block(self, rows: truth.Rows) -> np.ndarray:
        return self.entries(*np.ix_(*rows))

    def case(self) -> Case:
        return Case(
            lambda: fc.cross(self.kernel, self.domain, rtol=RTOL),
            lambda tensor: truth.tucker_error(tensor, self.block),
        )


def hilbert(n: int) -> Formula:
    return Formula(kernels.hilbert, (n,) * 3)


def runge(n: int) -> Formula:
    return Formula(kernels.runge, (np.linspace(-1, 1, n),) * 3)


_COUNTING = tuple(np.arange(1.0, n + 1) for n in (300, 400, 300))
PAPER_TENSORS = {
    "X1": hilbert(100),
    "X2": Formula(kernels.gaussian_of_product, (np.linspace(-1, 1, 100),) * 3),
    "X3": Formula(kernels.inverse_3_norm, _COUNTING),
    "X4": Formula(kernels.inverse_5_norm, _COUNTING),
}


def field_grid(n: int) -> fc.Grid:
    return fc.Grid((n,) * 3, (-1.0, 1.0), "neumann")


def _field(n: int) -> fc.Tucker:
    """Return the Runge function at rank 15, made on a small grid to spare memory."""
    small = field_grid(4096)
    field = fc.cross(kernels.runge, small, rtol=1e-13).tensor.round(max_rank=FIELD_RANK)
    return fc.resample(field, small, field_grid(n), homogeneous=False).orthonormalize()


def apply(n: int) -> Case:
    field = _field(n)
    block = truth.tucker_blocks(field.core, field.factors)
    return Case(
        lambda: fc.apply(kernels.square, field, rtol=RTOL),
        lambda tensor: truth.tucker_error(tensor, lambda rows: block(rows) ** 2),
    )


def stencil(n: int) -> Case:
    field, grid = _field(n), field_grid(n)
    block = truth.tucker_blocks(field.core, field.factors)

    def exact(rows: truth.Rows) -> np.ndarray:
        total = block(rows)
        for k, offset in itertools.product(range(3), (-1, 1)):
            total += block([*rows[:k], np.clip(rows[k] + offset, 0, n - 1), *rows[k + 1 :]])
        return total / 7

    return Case(
        lambda: fc.stencil(kernels.seven_point_mean, grid, field, rtol=RTOL),
        lambda tensor: truth.tucker_error(tensor, exact),
    )


def poisson_grid(d: int, n: int) -> fc.Grid:
    return fc.Grid((n,) * d, (-1.0, 1.0))


def poisson(d: int, n: int) -> Case:
    grid = poisson_grid(d, n)

    def error(solution: fc.Tucker) -> float:
        sides = [np.exp(-36 * (x - (k + 1) / 100) ** 2) for k, x in enumerate(grid.axes)]
        return truth.poisson_error(solution, grid, sides)

    return Case(lambda: fc.Poisson(grid).solve(kernels.poisson_source, rtol=POISSON_RTOL[d]), error)


def bratu_semilinear(n: int, rtol: float = RTOL) -> Case:
    grid = fc.Grid((n,) * 3)
    return Case(
        lambda: fc.solve_semilinear(kernels.bratu_source, grid, args=(1.0,), rtol=rtol),
        truth.bratu_error,
    )


def bratu_stencil(n: int) -> Case:
    grid = fc.Grid((n,) * 3)
    return Case(
        lambda: fc.solve(kernels.bratu_residual, grid, args=(1.0,), rtol=RTOL), truth.bratu_error
    )


def allen_cahn_start(n: int) -> tuple[fc.Grid, fc.Tucker]:
    grid = fc.Grid((n,) * 3, (0.0, 2 * np.pi), "neumann")
    return grid, fc.Tucker(np.ones((1, 1, 1)), [np.sin(x)[:, None] for x in grid.axes])


def allen_cahn_steps(n: int, steps: int) -> Iterator[fc.StepResult]:
    grid, start = allen_cahn_start(n)
    source = kernels.allen_cahn_source
    return fc.evolve(source, grid, start, steps=steps, rtol=ALLEN_CAHN_RTOL, **ALLEN_CAHN)


@functools.lru_cache(maxsize=1)
def allen_cahn_reference(n: int) -> np.ndarray:
    """Return the leading cosine coefficients of the n-point scheme's field at `CHECKED_STEP`."""
    modes = min(n, _MODES)
    steps = dense.allen_cahn(n, rtol=1e-9, modes=modes, **ALLEN_CAHN)
    field, _ = next(itertools.islice(steps, CHECKED_STEP - 1, None))
    return scipy.fft.dctn(field, norm="ortho") * (n / modes) ** 1.5


def allen_cahn(n: int) -> Case:
    def run() -> fc.SolveResult:
        history = []
        for step in allen_cahn_steps(n, CHECKED_STEP):
            history += step.history
        return fc.SolveResult(
            step.tensor, step.converged, step.status, step.residual, len(history), history
        )

    return Case(run, lambda field: truth.cosine_error(field, allen_cahn_reference(n)))


PROBLEMS: dict[str, Callable[[int], Case]] = {
    "hilbert": lambda n: hilbert(n).case(),
    "runge": lambda n: runge(n).case(),
    "apply": apply,
    "stencil": stencil,
    **{f"poisson{d}": functools.partial(poisson, d) for d in POISSON_RTOL},
    "bratu_semilinear": bratu_semilinear,
    "bratu_stencil": bratu_stencil,
    "allen_cahn": allen_cahn,
}
