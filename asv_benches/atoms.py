"""Hydrogen's ground state, and the potential of its density, against n.

The errors are those against the continuum, so they fall like 1/n² down to the tolerance.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from . import QUICK
from .scaling import Records, _Scaling, _tracked


def _record(call: Callable[[], Any], error: Callable[[Any], float]) -> dict[str, float]:
    from studies.harness import measuring

    seconds, result = measuring.best_time(call, 0.0 if QUICK else 0.5)
    if not result.converged:
        raise RuntimeError(result.status)
    return {
        "time": seconds,
        "peak_memory": float(measuring.peak_memory()),
        "rank": max(result.tensor.ranks),
        "iterations": result.iterations,
        "true_error": error(result),
    }


class Hydrogen(_Scaling):
    track_iterations = _tracked("iterations", "rounds")

    def setup_cache(self) -> Records:
        from studies.harness import atoms

        atoms.hydrogen(1024)  # compiles
        return {
            n: _record(lambda n=n: atoms.hydrogen(n), lambda result: abs(2 * result.value + 1))
            for n in (2**power for power in self.params)
        }

    setup_cache.timeout = 1800  # type: ignore[attr-defined]


class Coulomb(_Scaling):
    def setup_cache(self) -> Records:
        import fastcross as fc
        from studies.harness import atoms

        fc.coulomb(atoms.density(1024))  # compiles
        return {
            density.grid.shape[0]: _record(
                lambda density=density: fc.coulomb(density, rtol=1e-6),
                lambda result: atoms.hartree_error(atoms.diagonal(result.tensor)),
            )
            for density in (atoms.density(2**power) for power in self.params)
        }
