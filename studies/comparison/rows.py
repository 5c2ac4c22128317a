"""What a section of the comparison is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from studies.harness import measuring
from studies.harness.problems import Case


@dataclass(frozen=True)
class Reading:
    """One measurement, with the true relative error that was reached."""

    name: str
    value: float | None
    """None if the run did not finish."""
    error: float | None = None
    unit: str = "s"
    ranks: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Row:
    """A ratio with its target: `other / ours` for a "speed-up", `ours / other` for a "cost"."""

    work: str
    ours: Reading
    other: Reading
    kind: Literal["speed-up", "cost"]
    target: float | None = None


@dataclass
class Section:
    rows: list[Row] = field(default_factory=list)
    curves: dict[str, dict[str, list[tuple[int, float, float | None]]]] = field(
        default_factory=dict
    )
    """For each problem and method: n, the time and the true error."""


@dataclass(frozen=True)
class Scale:
    """The full sizes and repeats, or those of a smoke test."""

    quick: bool

    def n(self, power: int) -> int:
        return 2 ** (max(power - 8, 6) if self.quick else power)

    def best_time(self, call: Callable[[], Any], least: int = 1) -> tuple[float, Any]:
        return measuring.best_time(call, 0.0 if self.quick else 0.5, least)

    def measure(self, case: Case, name: str = "") -> Reading:
        """Time the library. The first of at least three calls compiles and plans."""
        seconds, result = self.best_time(case.run, least=3)
        if not result.converged:
            raise RuntimeError(result.status)
        return Reading(name, seconds, case.error(result.tensor), ranks=result.tensor.ranks)


def power(n: int) -> str:
    """Write 2^p or 2^p − 1."""
    return f"2^{n.bit_length()} − 1" if n % 2 else f"2^{n.bit_length() - 1}"
