"""The Gross–Pitaevskii problem, by Riemannian conjugate gradients on the cores."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...approximation.adaptive import approximate
from ...approximation.options import MAX_RANK, CrossOptions
from ...checks import Array
from ...fields import quadrature
from ...grids.grid import domain_of
from ...operators.subspace import RESOLVED
from ...sampling.formulas import Formula, FormulaSource
from ...sampling.operands import Operand, OperandSource
from ...sampling.source import Points, Request
from ...status import Status
from ...tucker import dense
from ...tucker.tensor import Tucker, constant, scaled
from .accuracies import COARSE, ROUGH
from .hamiltonian import ProjectedHamiltonian
from .iteration import EigenIteration, EigenOptions
from .kinetic import Kinetic
from .lobpcg import STEPS
from .potential import Potential
from .search import Search
from .states import States

_GAP = 1e-2  # of the energy scale: assumed for the energy's curvature, which is not measured
_ASYMMETRY = 0.05  # of higher states in the first guess, so that it cannot rest on a saddle
_SEED = 0.3  # of a state that a search has found, mixed into the present one
_RIPPLE = 1e-3  # of the peak: values of the other sign that are put down to a spectral axis
_LONGEST_STEP = 0.2  # radians; a longer one might leap over the barrier around a local minimum
_TRIALS = 8  # of a line search
_FLAT = 0.1  # of the first slope: where a line search ends


class _OfDensity(FormulaSource):
    """A formula whose first field is the square of the first operand."""

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        return super().combine(request, (planes[0] ** 2, *planes[1:]))


class _Magnitudes(OperandSource):
    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        return np.abs(planes[0][0])


class Condensate(EigenIteration):
    """A local minimum of the energy whose gradient is `(−diffusion·Δ + V(|u|²))·u`."""

    def __init__(
        self,
        formula: Formula,
        fields: Sequence[Tucker],
        kinetic: Kinetic,
        guess: States | None,
        options: EigenOptions,
    ) -> None:
        self.formula, self.kinetic = formula, kinetic
        self.folded: States | None = None  # |u| for the last u that changed sign
        self.signed: Tucker | None = None  # that u, until a state of one sign follows
        self.fields = [Operand([field.orthonormalize()]) for field in fields]
        self._load(constant(kinetic.grid.shape, 1.0))
        super().__init__(1, Search(self.potential, options.hints, options.rng), options)
        first, values = self.search.first(self.potential, kinetic.grid.ndim + 1)
        if guess is None:
            shares = np.r_[1.0, _ASYMMETRY * self.rng.standard_normal(len(first) - 1)]
            self.states = first.with_vectors(shares[None] @ first.vectors / dense.norm(shares))
        else:
            self.states = guess
        self.values, self.accuracies = (
            values[:1],
            np.array([ROUGH if guess is None else self.floor]),
        )
        self.prepare()

    def _load(self, tensor: Tucker) -> None:
        """Take the potential of a state, which is normalised by the grid's quadrature."""
        grid = self.kinetic.grid
        self.amplitude = 1 / quadrature.norm(tensor, grid)
        self.tensor = scaled(tensor.orthonormalize(), self.amplitude)
        operands = [Operand([self.tensor]), *self.fields]
        self.source = _OfDensity(self.formula, operands, domain_of(grid))
        self.potential = Potential(self.source, self.kinetic)

    def prepare(self) -> None:
        self._load(self.states.nodal(self.states.vectors[0]))

    def gaps(self, scales: Array) -> Array:
        return _GAP * scales

    def with_soft_modes(self, states: States) -> States:
        """Add the translations, which cost no energy of interaction."""
        leading = [states.principal(k)[:1] for k in range(len(states.ranks))]
        derivatives = [
            self.kinetic.symmetrized[k].derivatives(row) for k, row in enumerate(leading)
        ]
        return states.extended(derivatives, RESOLVED)

    def skipped(self, settled: bool) -> list[States]:
        """Also offer |u| for a state that changes sign, which is no ground state.

        Only if the descent from |u| leads back to u are the signs ripples of a spectral axis.
        """
        if settled or not self._searched():
            u, low, high = self.tensor, self.tensor.min(), self.tensor.max()
            if min(-low, high) <= max(_RIPPLE, 3 * self.error) * max(-low, high):
                self.signed = None
            elif self.signed is None or abs(u.inner(self.signed)) < (1 - ROUGH**2) * u.norm() ** 2:
                self.signed = u
                rough = CrossOptions(ROUGH, 0.0, (MAX_RANK,) * u.ndim, self.rng)
                source = _Magnitudes([Operand([u])], u.shape)
                self.folded = States.of(self.kinetic, approximate(source, rough).tensor)
                return [self.folded]
        return super().skipped(settled)

    def admit(self, found: States) -> None:
        self.accuracies = np.array([ROUGH])
        if found is self.folded:
            self.states = found
            return
        both = self.states.joined(found)
        shares = np.r_[1.0, np.full(len(both) - 1, _SEED)]
        self.states = both.with_vectors(shares[None] @ both.vectors / dense.norm(shares))

    def solve(
        self, hamiltonian: ProjectedHamiltonian, images: Array, shifts: Array, goals: Array
    ) -> Array:
        energy = _Energy(self, hamiltonian, images[0])
        vector, shortfall = _minimize(energy, hamiltonian, shifts, goals[0])
        self.states = hamiltonian.states.with_vectors(vector[None])
        self.values = np.array([vector @ energy.image(vector) + hamiltonian.reference])
        self.prepare()
        return np.array([shortfall])

    def failure(self) -> Status | None:
        """Notice an attraction at the peak that outweighs the kinetic energy of a single cell."""
        nodal = [
            self.kinetic.symmetrized[k].nodal(stack) for k, stack in enumerate(self.states.stacks)
        ]
        peak = [
            int(((self.states.marginal(k) @ stack) * stack).sum(axis=0).argmax())
            for k, stack in enumerate(nodal)
        ]
        request = Points(np.array([peak, peak]))
        state, *fields = self.source.planes(request.points)
        full, half = self.source.combine(request, (state * np.sqrt([1.0, 0.5]), *fields)).real
        return Status.DIVERGED if 2 * (half - full) > self.kinetic.stiffness_at(peak) else None


class _Energy:
    """The gradient on the core, made exact at the state that a round begins with."""

    def __init__(self, run: Condensate, hamiltonian: ProjectedHamiltonian, image: Array) -> None:
        self.run, self.hamiltonian, states = run, hamiltonian, hamiltonian.states
        rows = hamiltonian.lattice.rows
        self.fields = [field.on_block(rows) for field in run.fields]
        self.samples = [
            run.kinetic.symmetrized[k].nodal(stack)[:, nodes].T
            for k, (stack, nodes) in enumerate(zip(states.stacks, rows))
        ]
        self.defect: Array | float = 0.0
        if not hamiltonian.exact:
            self.defect = image - self.image(states.vectors[0])

    def image(self, vector: Array) -> Array:
        """Return `H − reference`, at the density of a unit vector, times that vector."""
        run, hamiltonian, lattice = self.run, self.hamiltonian, self.hamiltonian.lattice
        state = dense.multiply(
            run.amplitude * vector.reshape(hamiltonian.states.ranks), self.samples
        )
        values = run.source.combine(lattice, (state.reshape(1, -1), *self.fields))
        hamiltonian.load(run.potential.vetted(lattice, values).reshape(lattice.shape))
        return hamiltonian(vector[None])[0] + self.defect

    def gradient(self, vector: Array) -> Array:
        """Return the part of the image that is tangent to the sphere."""
        image = self.image(vector)
        return image - (image @ vector) * vector


def _minimize(
    energy: _Energy, hamiltonian: ProjectedHamiltonian, shifts: Array, goal: float
) -> tuple[Array, float]:
    """Run conjugate gradients on the sphere; return the vector, and its residual over the goal."""
    vector = hamiltonian.states.vectors[0]
    gradient, direction = energy.gradient(vector), np.zeros_like(vector)
    previous, product, stretch = np.zeros_like(vector), math.inf, 0.5
    for step in range(STEPS):
        descent = hamiltonian.precondition(gradient[None], shifts)[0]
        size = dense.norm(descent)
        goal = goal if step else max(goal, COARSE**2 * min(size, 1.0))
        if size <= goal:
            break
        # The formula of Polak and Ribière, restarted where it does not lead downhill.
        direction = max(descent @ (gradient - previous) / product, 0.0) * direction - descent
        if direction @ gradient >= 0:
            direction = -descent
        direction -= (direction @ vector) * vector
        previous, product, length = gradient, descent @ gradient, dense.norm(direction)
        angle, vector, gradient = _line_search(
            energy, vector, gradient, direction / length, stretch * length
        )
        stretch = angle / length
    return vector, size / goal


def _line_search(
    energy: _Energy, vector: Array, gradient: Array, direction: Array, angle: float
) -> tuple[float, Array, Array]:
    """Follow a great circle until its slope vanishes, by secants from a first `angle`."""
    first = float(gradient @ direction)
    low, low_slope, high, high_slope = 0.0, first, math.inf, 0.0
    following = angle
    for _ in range(_TRIALS):
        angle = min(following, _LONGEST_STEP)
        point = math.cos(angle) * vector + math.sin(angle) * direction
        point /= dense.norm(point)
        gradient = energy.gradient(point)
        slope = float(gradient @ direction) / math.cos(angle)
        if abs(slope) <= _FLAT * abs(first) or (slope < 0 and angle == _LONGEST_STEP):
            break
        if slope > 0:
            high, high_slope = angle, slope
        else:
            low, low_slope = angle, slope
        if high < math.inf:
            following = low + (high - low) * low_slope / (low_slope - high_slope)
        else:
            following = angle / max(1 - slope / first, 0.1)
    return angle, point, gradient
