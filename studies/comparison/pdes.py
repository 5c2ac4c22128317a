"""The nonlinear solvers against the same iterations on full arrays."""

from __future__ import annotations

import itertools

import numpy as np

import fastcross as fc
from studies.harness import bratu, dense, kernels, measuring, problems, truth
from studies.harness.problems import ALLEN_CAHN, ALLEN_CAHN_RTOL, CHECKED_STEP, FIXED_STEPS, RTOL

from .rows import Reading, Row, Scale, Section, power

_START_UP = 4  # steps before the extrapolation is cubic
_COUNTING_SIZE = 64


def _dense_bratu(n: int, scale: Scale) -> Reading:
    # The map contracts so fast that a residual above the tolerance can leave an error within it.
    loosest = next(
        rtol
        for rtol in (100 * RTOL, 10 * RTOL, RTOL)
        if truth.bratu_error(dense.bratu(_COUNTING_SIZE - 1, rtol)) <= RTOL
    )
    seconds, u = scale.best_time(lambda: dense.bratu(n, loosest), least=2)
    return Reading(f"dense, n = {n}", seconds, truth.bratu_error(u))


def _bratu(n: int, scale: Scale) -> list[Row]:
    semilinear = scale.measure(problems.bratu_semilinear(n))
    stencil = scale.measure(problems.bratu_stencil(n))
    huge = scale.n(20) - 1
    seconds, result = scale.solved(problems.bratu_semilinear(huge, 1e-9).run, least=2)
    fine = Reading("", seconds, truth.bratu_error(result.tensor), ranks=result.tensor.ranks)
    distance = Reading("", truth.bratu_distance_to_continuum(result.tensor), unit="")

    # Only a fine grid compiles the kernel for extended precision, which the first call does.
    offsets = scale.measure(problems.bratu_stencil(huge), least=2)
    full, work = _dense_bratu(n, scale), f"Bratu, n = {power(huge)}, rtol 1e-9"
    return [
        Row(f"Bratu, n = {n}, `solve_semilinear`", semilinear, full, "speed-up", 50),
        Row(f"Bratu, n = {n}, `solve`", stencil, full, "speed-up", 10),
        Row(f"{work}, `solve_semilinear`", fine, full, "cost", 1, "semilinear"),
        Row(f"{work}: the centre's distance from the continuum's", distance, target=1e-9),
        Row(f"Bratu, n = {power(huge)}, `solve`", offsets, full, "cost", 4, "stencil"),
    ]


def _chebyshev(scale: Scale) -> Row:
    """The small smooth problem, on which a dense spectral solver wins. Both use the same nodes."""
    n, exact = bratu.CHEBYSHEV_NODES, bratu.chebyshev_centre(63, 1e-15)

    def run() -> fc.SolveResult:
        grid = fc.Grid((n,) * 3, nodes="spectral")
        return fc.solve_semilinear(kernels.bratu_source, grid, args=(1.0,), rtol=1e-12)

    ours = scale.measure(problems.Case(run, lambda u: float(abs(u[(n // 2,) * 3] - exact))))
    seconds, centre = scale.best_time(bratu.chebyshev_centre, least=3)
    other = Reading("dense Chebyshev", seconds, abs(centre - exact))
    return Row(f"Bratu's centre, {n}³ Chebyshev nodes, rtol 1e-12", ours, other, key="chebyshev")


def _nonlinear_conduction(scale: Scale) -> Row:
    grid = fc.Grid((scale.n(16) - 1,) * 3)
    exact = fc.Tucker(np.ones((1, 1, 1)), [np.sin(np.pi * x)[:, None] for x in grid.axes])
    case = problems.Case(
        lambda: fc.solve(kernels.nonlinear_conduction, grid),
        lambda tensor: (tensor - exact).norm() / exact.norm(),
    )
    other = scale.measure(problems.bratu_stencil(grid.shape[0]), "Bratu by `solve`", least=2)
    return Row(
        f"∇·((1 + u²)∇u) = f, n = {power(grid.shape[0])}", scale.measure(case, least=2), other
    )


def _dense_allen_cahn(n: int) -> Reading:
    """Time a few steps after the start-up, and scale by the iterations that a whole run takes.

    Those are counted on a coarse grid, since they hardly depend on n.
    """
    steps = dense.allen_cahn(n, rtol=ALLEN_CAHN_RTOL, **ALLEN_CAHN)
    seconds = iterations = 0
    for step in range(CHECKED_STEP):
        elapsed, (u, count) = measuring.timed(lambda: next(steps))
        if step >= _START_UP:
            seconds, iterations = seconds + elapsed, iterations + count
    coarse = dense.allen_cahn(min(n, _COUNTING_SIZE), rtol=ALLEN_CAHN_RTOL, **ALLEN_CAHN)
    total = sum(count for _, count in itertools.islice(coarse, FIXED_STEPS))
    name = f"dense, scaled from steps {_START_UP + 1} to {CHECKED_STEP}"
    error = truth.cosine_error(u, problems.allen_cahn_reference(n))
    return Reading(name, seconds * total / iterations, error)


def _allen_cahn(n: int, scale: Scale) -> Row:
    seconds, steps = scale.best_time(
        lambda: list(problems.allen_cahn_steps(n, FIXED_STEPS)), least=3
    )
    if not steps[-1].converged:
        raise RuntimeError(steps[-1].status)
    error = problems.allen_cahn(n).error(steps[CHECKED_STEP - 1].tensor)
    ours = Reading("", seconds, error, ranks=steps[-1].tensor.ranks)
    work = f"Allen–Cahn, n = {n}, {FIXED_STEPS} steps, rtol {ALLEN_CAHN_RTOL:.0e}"
    return Row(work, ours, _dense_allen_cahn(n), "speed-up", 50)


def against_dense(scale: Scale) -> Section:
    n = 63 if scale.quick else 255
    rows = [*_bratu(n, scale), _chebyshev(scale), _nonlinear_conduction(scale)]
    return Section([*rows, _allen_cahn(n, scale)])
