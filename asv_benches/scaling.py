"""Time, memory, effort and true error against n.

Each problem is run in `setup_cache`, in a process of its own, and the benchmarks read off that
record. asv tells caches apart by their line in the source, so each class defines its own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from . import LARGEST, QUICK

Records = dict[int, dict[str, float]]


def _tracked(name: str, unit: str) -> Callable[..., float]:
    def track(self: _Scaling, records: Records, power: int) -> float:
        return records[2**power - self.less][name]

    vars(track).update(unit=unit)
    track.__name__ = f"track_{name}"
    return track


class _Scaling(ABC):
    # The dashboard has no logarithmic x-axis, so the parameter is the exponent.
    params = tuple(range(6, LARGEST + 1, 2))
    param_names = ("log2_n",)
    less = 0
    """n is 2^p less this. The sine transform is fastest where n + 1 is a power of two."""

    track_time = _tracked("time", "seconds")
    track_peak_memory = _tracked("peak_memory", "bytes")
    track_rank = _tracked("rank", "largest rank")
    track_true_error = _tracked("true_error", "relative error")

    @abstractmethod
    def setup_cache(self) -> Records: ...

    def sweep(self, problem: str) -> Records:
        from studies.harness.sweep import sweep

        sizes = [2**power - self.less for power in self.params]
        return sweep(problem, sizes, budget=0.0 if QUICK else 0.5)


class _Cross(_Scaling):
    track_evaluations = _tracked("evaluations", "entries")


class _Transformed(_Cross):
    less = 1


class _Nonlinear(_Scaling):
    less = 1

    track_iterations = _tracked("iterations", "Tucker-AA iterations")
    track_cross_iterations = _tracked("cross_iterations", "rounds of the cross")


class CrossHilbert(_Cross):
    def setup_cache(self) -> Records:
        return self.sweep("hilbert")


class CrossRunge(_Cross):
    def setup_cache(self) -> Records:
        return self.sweep("runge")


class Apply(_Cross):
    def setup_cache(self) -> Records:
        return self.sweep("apply")


class Stencil(_Cross):
    def setup_cache(self) -> Records:
        return self.sweep("stencil")


class Poisson3D(_Transformed):
    def setup_cache(self) -> Records:
        return self.sweep("poisson3")


class Poisson4D(_Transformed):
    def setup_cache(self) -> Records:
        return self.sweep("poisson4")


class Poisson5D(_Transformed):
    def setup_cache(self) -> Records:
        return self.sweep("poisson5")


class BratuSemilinear(_Nonlinear):
    def setup_cache(self) -> Records:
        return self.sweep("bratu_semilinear")


class BratuStencil(_Nonlinear):
    def setup_cache(self) -> Records:
        return self.sweep("bratu_stencil")


class AllenCahn(_Nonlinear):
    """The first ten time steps."""

    less = 0

    def setup_cache(self) -> Records:
        return self.sweep("allen_cahn")
