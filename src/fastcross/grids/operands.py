"""A field as a stencil reads it: each reading is the tensor with some factors replaced.

Differences are taken on the factors. Their rounding error is then of low rank, like that of the
factors themselves, where differencing the entries would leave noise of ε/h² in every one.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..errors import KernelError
from ..runtime.threads import thread_map
from ..sampling.formulas import WindowOperand
from ..sampling.operands import span
from ..sampling.window import Derivative, Reading, Readings
from ..tucker.tensor import Tucker, assemble
from .axis import Axis, Data
from .walls import Closure

#: What is done to a factor: a shift by so many nodes, the step from that node to the next, or the
#: derivative of that order.
Operation = tuple[str, int]
#: A sign, and an operation for each axis.
Part = tuple[float, tuple[Operation, ...]]

KEEP: Operation = ("shift", 0)

_WORTH_THREADS = 2**14  # nodes


def parts_of(reading: Reading, ndim: int, difference: bool) -> list[Part]:
    """Return the terms of a reading; with `difference`, an offset is taken less the centre."""
    if isinstance(reading, Derivative):
        orders = [[reading.axes.count(k) for k in range(ndim)]]
        if not reading.axes:
            orders = (2 * np.eye(ndim, dtype=int)).tolist()
        return [(1.0, tuple(("derivative", m) if m else KEEP for m in order)) for order in orders]
    shifts = [("shift", step) for step in reading]
    if not (difference and any(reading)):
        return [(1.0, tuple(shifts))]
    # Walk from the centre to the neighbour, one node at a time.
    return [
        (float(np.sign(step)), (*shifts[:k], ("step", node), *[KEEP] * (ndim - k - 1)))
        for k, step in enumerate(reading)
        for node in range(min(step, 0), max(step, 0))
    ]


def tabulate(
    line: Axis, factor: Array, operations: set[Operation], data: Data
) -> tuple[Array, dict[Operation, int]]:
    """Return one tall factor that holds the result of each operation, and where each begins."""
    radius = max(
        [0, *[max(-j, j + (kind == "step")) for kind, j in operations if kind != "derivative"]]
    )
    shifted = any(kind == "shift" and j for kind, j in operations)
    margin = radius if shifted else 0
    tables = [line.pad(factor, radius, data) if shifted else factor]
    starts = {(kind, j): margin + j for kind, j in {KEEP, *operations} if kind == "shift"}
    if steps := [j for kind, j in operations if kind == "step"]:
        starts |= {("step", j): len(tables[0]) + radius + j for j in steps}
        tables.append(line.steps(factor, radius, data))
    for order in (1, 2):
        if ("derivative", order) in operations:
            starts["derivative", order] = sum(map(len, tables))
            tables.append(line.derivative(factor, order, data))
    if len(tables) == 1:
        return tables[0], starts
    return np.concatenate([table.T for table in tables], axis=1).T, starts


class GridOperand(WindowOperand):
    """A tensor on a grid, whose values beyond the walls follow from a `closure`."""

    def __init__(
        self, tensor: Tucker, closure: Closure, readings: Readings, extended: bool = False
    ) -> None:
        self.tensor, self.lines = tensor.orthonormalize(), closure.grid.lines
        self.readings, self.extended = readings, extended
        self.core, self.factors, self.data = closure.close(self.tensor)
        super().__init__([self.tensor])
        self.arrange()

    def arrange(self) -> None:
        ndim = len(self.lines)
        for reading in self.readings.known:
            if not isinstance(reading, Derivative):
                self._require_even(reading)
        planes = [parts_of(reading, ndim, self.extended) for reading in self.readings.known]
        parts = list(dict.fromkeys(part for plane in planes for _, part in plane))
        self.operations = [set(column) for column in zip(*parts)]
        tasks = list(zip(self.lines, self.factors, self.operations, self.data))
        each = thread_map if max(self.tensor.shape) >= _WORTH_THREADS else map
        tables, self.places = zip(*each(lambda task: tabulate(*task), tasks))
        self.terms = [assemble(self.core, tables, orthonormal=False)]
        self.dtype = self.terms[0].dtype
        self.starts = np.array(
            [[place[op] for place, op in zip(self.places, part)] for part in parts]
        )
        signs = np.zeros((len(planes), len(parts)))
        for row, plane in zip(signs, planes):
            for sign, part in plane:
                row[parts.index(part)] = sign
        self.signs = None if np.array_equal(signs, np.eye(len(planes))) else signs
        self._guides: dict[int, list[tuple[Array, int]]] = {}

    def _require_even(self, offset: tuple[int, ...]) -> None:
        for k, (step, line) in enumerate(zip(offset, self.lines)):
            if step and not line.even:
                raise KernelError(
                    f"the stencil reads the offset {offset}, but the nodes of axis {k} are "
                    f"unevenly spaced; for a material that varies, pass it as diffusion= to "
                    "Poisson, solve_semilinear or evolve, which conserves the flux; else write the "
                    f"stencil with u.d({k}), u.d({k}, {k}) or u.laplacian()"
                )

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        if mode not in self._guides:
            self._guides[mode] = self._find_guides(mode)
        return self._guides[mode]

    def _find_guides(self, mode: int) -> list[tuple[Array, int]]:
        """Return a basis for each kind of operation: a kink shows in the derivatives alone."""
        table, n = self.terms[0].factors[mode], self.lines[mode].n
        kinds: dict[Operation, list[int]] = {}
        for kind, j in sorted(
            self.operations[mode], key=lambda op: (op[0] != "shift", abs(op[1]), op)
        ):
            key = kind, j if kind == "derivative" else 0
            kinds.setdefault(key, []).append(self.places[mode][kind, j])
        guides = []
        for key, starts in kinds.items():
            first = min(starts)
            rows = table[first : max(starts) + n]
            if key != KEEP or self.factors[mode] is not self.tensor.factors[mode]:
                rows = span(rows)
            else:
                rows = rows if len(starts) > 1 else self.factors[mode]  # the same, and contiguous
            guides += [(rows.T, start - first) for start in starts]
        return guides

    def reaches(self, mode: int, side: int) -> bool:
        """Say whether the stencil reads beyond one wall."""
        return any(
            kind == "derivative" or (j + (kind == "step") > 0 if side else j < 0)
            for kind, j in self.operations[mode]
        )
