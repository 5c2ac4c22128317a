"""What `eigenstates` and `ground_state` return. Pickles name this module."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ...checks import Array
from ...fields.field import Field, field_of
from ...grids.grid import Grid
from ...records import note_accuracy
from ...tucker.tensor import Tucker


class EigenRecord(NamedTuple):
    """One round of `eigenstates` or `ground_state`."""

    iteration: int
    error: float
    """The largest estimated relative error of a state."""
    ranks: tuple[int, ...]
    """The sizes of the bases that the states share, which lie above the final ranks."""
    value: float
    """The highest of the wanted eigenvalues."""


@dataclass(frozen=True, repr=False, eq=False)
class EigenResult:
    """The result of `eigenstates` and `ground_state`.

    Attributes
    ----------
    values : ndarray
        The eigenvalues, ascending.
    fields : tuple of Field
        The states, which are real and have L² norm 1; `tensors` holds their values at the nodes.
    value, field, tensor
        Those of the lowest state.
    grid : Grid
    converged : bool
        Whether the states are within the tolerance, and a search found none that was skipped.
    status : str
        Why the run stopped.
    route : str
        The method, "galerkin": Rayleigh–Ritz on bases that grow.
    error : float
        The largest estimated relative error of a state.
    iterations : int
    history : list of EigenRecord
    """

    values: Array
    tensors: tuple[Tucker, ...]
    grid: Grid
    converged: bool
    status: str
    error: float
    iterations: int
    history: list[EigenRecord]
    route: str = "galerkin"

    @property
    def fields(self) -> tuple[Field, ...]:
        """The states, with their grid."""
        note_accuracy(self.error)  # the run noted only that of the eigenvalues
        return tuple(field_of(tensor, self.grid, self) for tensor in self.tensors)

    @property
    def value(self) -> float:
        """The lowest eigenvalue."""
        return float(self.values[0])

    @property
    def tensor(self) -> Tucker:
        """The lowest state's values at the nodes."""
        note_accuracy(self.error)
        return self.tensors[0]

    @property
    def field(self) -> Field:
        """The lowest state."""
        return field_of(self.tensor, self.grid, self)

    def __repr__(self) -> str:
        states = "".join(f"  {v:.10g}: {tensor}\n" for v, tensor in zip(self.values, self.tensors))
        return f"{self.status}\n{states}  error {self.error:.2e}, {self.iterations} iterations"
