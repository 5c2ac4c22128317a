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
    """A ratio: `other / ours` for a "speed-up", `ours / other` for a "cost".

    Without `other`, the target is the most that our own value may be.
    """

    work: str
    ours: Reading
    other: Reading | None = None
    kind: Literal["speed-up", "cost"] = "cost"
    target: float | None = None
    key: str = ""
    """The name by which a table of headline figures takes this row."""

    @property
    def ratio(self) -> float | None:
        if self.other is None or not (self.ours.value and self.other.value):
            return None
        cost = self.ours.value / self.other.value
        return cost if self.kind == "cost" else 1 / cost

    @property
    def met(self) -> bool:
        figure = self.ours.value if self.other is None else self.ratio
        if figure is None or self.target is None:
            return False
        return bool(figure <= self.target if self.kind == "cost" else figure >= self.target)


#: For each problem and method: n, the time and the true error.
Curves = dict[str, dict[str, list[tuple[int, float, float]]]]


@dataclass
class Section:
    rows: list[Row] = field(default_factory=list)
    curves: Curves = field(default_factory=dict)


@dataclass(frozen=True)
class Scale:
    """The full sizes and repeats, or those of a smoke test."""

    quick: bool

    def n(self, power: int) -> int:
        return 2 ** (max(power - 8, 6) if self.quick else power)

    def best_time(self, call: Callable[[], Any], least: int = 1) -> tuple[float, Any]:
        return measuring.best_time(call, 0.0 if self.quick else 0.5, least)

    def solved(self, call: Callable[[], Any], least: int = 3) -> tuple[float, Any]:
        """Time the library, and insist that it converges. The first call compiles and plans."""
        seconds, result = self.best_time(call, least)
        if not result.converged:
            raise RuntimeError(result.status)
        return seconds, result

    def measure(self, case: Case, name: str = "", least: int = 3) -> Reading:
        seconds, result = self.solved(case.run, least)
        return Reading(name, seconds, case.error(result.tensor), ranks=result.tensor.ranks)


def power(n: int) -> str:
    """Write 2^p or 2^p − 1."""
    return f"2^{n.bit_length()} − 1" if n % 2 else f"2^{n.bit_length() - 1}"
