"""The map that Tucker-AA accelerates: a preconditioned Richardson step."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ...acceleration.fixed_point import Evaluation, Map, Tuning
from ...approximation.options import PROBES, CrossOptions
from ...approximation.outcome import Outcome
from ...checks import Array
from ...errors import KernelError
from ...fields.stencils import NOISE_MARGIN
from ...operators.operator import Inverse
from ...sampling.weighted import unweighted
from ...status import Status
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker, scaled
from ..equation import State, centred, norms, same
from ..problem import obstacle
from .jacobian import Jacobian
from .kernel_cross import ShiftedSource, cross_above
from .preconditioner import Preconditioner, choose_step, fit_preconditioner, mismatch
from .root_problem import RootProblem
from .samples import sample_points
from .splitting import source_gains, splits
from .stacking import Stacking

#: A bound on the contraction up to which the residual vouches for the error.
CERTAIN = 0.85

# A contraction that a new preconditioner should improve on, at the cost of the window.
_WORTH_REFITTING = 0.25
# A margin for derivatives that no sample met: up to a contraction of ½, an image keeps the promise.
_LEAST_ERROR_REDUCTION = 0.1
_TRUSTED = 8.0  # the factor by which one step may stiffen the equation
# The share of an evaluation's accuracy for a stencil's cross; the rest is for the inverse.
_RESIDUAL_SHARE = 0.7
_SOURCE_SHARE = 0.4  # the same for a source
# A quotient hides no feature: its terms' factors show each row that matters. So its probes only
# measure an error, and one that is a small share of the tolerance.
_QUOTIENT_PROBES = PROBES // 4


@dataclass
class WarmStart:
    """What one solve leaves for the next one of a similar equation."""

    sources: dict[int, Tucker] = dataclasses.field(default_factory=dict)
    quotients: dict[int, Tucker | None] = dataclasses.field(default_factory=dict)
    expected: float | None = None
    """A guess at the first residual."""


class Richardson(Map):
    """`H(u) = u + M⁻¹·residual(u)`, where the preconditioner M is near the negated Jacobian.

    For a pointwise kernel M is `shift + s − diffusion·Δ`, so H(u) is M⁻¹ of `kernel + s·u` and u is
    never differenced. The stabiliser s makes H contract faster, and exist on singular grids. A
    stencil whose diffusion is constant takes this *source form* too, less its Laplacian.

    Attributes
    ----------
    contraction : float
        A bound on the factor by which H passes an error on. It rests on a quick sample until
        `certify` is called.
    imbalance, uncertainty : ndarray
        The norm of the constant dropped from each equation with a null space, and its error.
    blank : bool
        Whether the kernel was zero at every sample.
    """

    def __init__(self, problem: RootProblem, warm: WarmStart, limit: float) -> None:
        """`limit` is the contraction beyond which the map refuses an iterate."""
        self.equation, self.settings, _, _, self.jacobian, self.nullspace = problem
        self.warm, self.limit, count = warm, limit, len(problem.start)
        self.rows = range(count)
        self.replaceable = not self.settings.insists
        self.stacking = Stacking(np.ones(count))
        self.imbalance, self.uncertainty = np.zeros((2, count))
        self.noise = [0.0] * count  # in each kernel's values, as found by its crosses
        self.blank = False
        self.failure: str | None = None
        self.terms: list[list[Tucker]] = []
        self.watched: dict[int, ShiftedSource] = {}
        self._adopt(self._fit(self.jacobian))
        self.amplification = self._amplification(None)

    def _fit(self, jacobian: Jacobian | None) -> list[Preconditioner]:
        rows = [None] * len(self.rows) if jacobian is None else jacobian.sample
        return [fit_preconditioner(self.equation, i, rows[i], self.nullspace[i]) for i in self.rows]

    def _compare(self, preconditioners: list[Preconditioner]) -> tuple[Array, float]:
        """Return the matrix that bounds how errors are passed on, and the worst rotation."""
        if self.jacobian is None:
            return np.full((len(preconditioners),) * 2, np.inf), 0.0
        rows = self.jacobian.sample
        pairs = [mismatch(self.equation, i, preconditioners[i], rows[i]) for i in self.rows]
        return np.array([gains for gains, _ in pairs]), max(rotation for _, rotation in pairs)

    def _adopt(self, preconditioners: list[Preconditioner]) -> None:
        self.preconditioners, (self.gains, rotation) = (
            preconditioners,
            self._compare(preconditioners),
        )
        given, alpha = self.settings.preconditioner, self.settings.alpha
        self.steps = [
            choose_step(preconditioner, given, alpha, rotation)
            for preconditioner in preconditioners
        ]
        self.damping = min(step.damping for step in self.steps)
        self.gives_residual = self._needs_residual()
        if self.equation.is_stencil:
            self.terms = []

    def _needs_residual(self) -> bool:
        """Say whether the kernel is a stencil that has no source form, as far as it was sampled."""
        if not self.equation.is_stencil:
            return False
        if self.jacobian is None or self.settings.prescribed:
            return True
        rows = zip(self.rows, self.preconditioners, self.jacobian.sample)
        return not all(splits(self.equation, *row) for row in rows)

    @property
    def _stepping(self) -> bool:
        return self.equation.unknowns[0].forcing is not None

    @property
    def return_image(self) -> bool:
        # Errors add up over time steps, so the better of two confirmed values is worth keeping.
        return self._stepping and not self.gives_residual and self.contraction < 0.5

    @property
    def error_reduction(self) -> float:
        # The contraction holds in the norm of the tolerance only for one unknown in a plain basis.
        plain = len(self.rows) == 1 and self.preconditioners[0].operator.orthonormal
        if not plain or self.gives_residual or self.settings.prescribed:
            return 1.0
        least = 1e-3 if self.settings.preliminary else _LEAST_ERROR_REDUCTION
        margin = 3 if self._stepping else 2
        return min(max(margin * self.contraction, least), 1.0)

    @property
    def contraction(self) -> float:
        return _spectral_radius(self.gains)

    def _amplification(self, state: State | None) -> float:
        """Return the error per unit of residual, each against its own tolerance."""
        scales, shortfall = self.stacking.scales, max(step.amplification for step in self.steps)
        errors: Array = scales / (1 - CERTAIN)
        if self.contraction <= CERTAIN:
            errors = np.linalg.solve(np.eye(len(scales)) - self.gains, scales)
        if state is None or len(state) == 1:
            return shortfall * float(np.max(errors / scales))
        allowed, whole = self.equation.tolerances(state), math.hypot(*(norms(state) / scales))
        common = max(float(self.equation.floors.min()), self.equation.rtol * whole)
        return (
            shortfall
            * common
            * float(np.max(errors[allowed > 0] / allowed[allowed > 0], initial=0.0))
        )

    def retune(self, x: Tucker) -> Tuning:
        before = self.jacobian, self.gains
        trusted = _TRUSTED * max(self.contraction, 1.0)
        self._differentiate(self.stacking.split(x, 0.0))
        if self.contraction > trusted:
            self.jacobian, self.gains = before
            return Tuning.TOO_FAR
        tuning = Tuning.KEPT
        if self.jacobian is not None and self.contraction > _WORTH_REFITTING:
            try:
                preconditioners = self._fit(self.jacobian)
            except ValueError:
                preconditioners = self.preconditioners
            better = _spectral_radius(self._compare(preconditioners)[0])
            if better < 0.7 * self.contraction and better <= self.limit:
                self._adopt(preconditioners)
                tuning = Tuning.CHANGED
        if not self.gives_residual and self._needs_residual():
            self.gives_residual, tuning = True, Tuning.CHANGED
        return tuning if self.contraction <= self.limit else Tuning.REFUSED

    def _differentiate(self, state: State) -> None:
        try:
            self.jacobian = Jacobian(self.equation, state)
        except KernelError:
            self.jacobian = None
        self.gains, _ = self._compare(self.preconditioners)

    def rescale(self, start: State) -> None:
        """Find the size of each unknown of a system, by a few rough steps if need be."""
        state, sizes = start, norms(start)
        for _ in range(0 if self.warm.expected is not None and sizes.all() else len(start)):
            values = [self._evaluate(state, i, None, False).tensor for i in self.rows]
            state = tuple(map(_sum, state, values)) if self.gives_residual else tuple(values)
            if (sizes := norms(state)).all():
                break
        self.stacking = Stacking(np.where(sizes, sizes, sizes.max() or 1.0) / (sizes.max() or 1.0))

    def evaluate(self, x: Tucker, accuracy: float | None, final: bool) -> Evaluation:
        scales, part = self.stacking.scales, 0.0
        if len(scales) > 1 and accuracy is not None:
            part, accuracy = 0.05 * accuracy, 0.9 * accuracy / math.sqrt(len(scales))
        state = self.stacking.split(x, part)
        self.blank, self.latest = True, state
        values = [
            self._evaluate(state, i, accuracy and accuracy * scales[i], final) for i in self.rows
        ]
        tensors = tuple(value.tensor for value in values)
        self.amplification = self._amplification(tuple(map(_longer, state, tensors)))
        return Evaluation(
            self.stacking.join(tensors, part),
            math.hypot(*[value.error / scale for value, scale in zip(values, scales)]),
            max(value.cross_iterations for value in values),
            next(filter(None, (value.obstacle for value in values)), None),
            any(value.noisy for value in values),
            values[0].residual,
        )

    def _evaluate(self, state: State, row: int, accuracy: float | None, final: bool) -> Evaluation:
        equation, preconditioner = self.equation, self.preconditioners[row]
        operator, gain = self.steps[row].operator, self.steps[row].gain
        weights = operator.weights(walls=equation.is_stencil) if operator else [None]
        growth = abs(gain) * (operator.growth if operator else 1.0)
        share = _RESIDUAL_SHARE if equation.is_stencil else _SOURCE_SHARE
        share = share if operator else 1.0
        needed = accuracy and share * accuracy / growth
        floor = NOISE_MARGIN * self.noise[row] * equation.is_stencil
        floor = max(floor, equation.noise_floor(state, row) if needed else 0.0)
        gains = np.zeros(1) if self.gives_residual else source_gains(equation, row, preconditioner)
        assert gains is not None
        self.watched[row] = source = ShiftedSource(equation.source(state, row), gains)
        options = self.settings.cross_options(equation, needed, final, self.warm.sources.get(row))
        kernel, noisy = cross_above(floor, source, weights, options)
        if kernel.stop is Status.NOISE:
            self.noise[row] = kernel.absolute_error / 2
        self.warm.sources[row], self.blank = (
            kernel.tensor,
            self.blank and kernel.stop is Status.ZERO,
        )
        error = growth * kernel.absolute_error
        rest = accuracy and max((1 - share) * accuracy, 0.1 * error)
        self.uncertainty[row] = kernel.absolute_error
        options = self.settings.cross_options(equation, rest, final, self.warm.quotients.get(row))
        inverse, self.warm.quotients[row], distance, _ = self._invert(
            state, row, unweighted(kernel.tensor, weights), options, error
        )
        # A step is corrected by the next one, but the image of a source has to be right by itself.
        blur = 0.0 if self.gives_residual else preconditioner.operator.noise * inverse.tensor.norm()
        return Evaluation(
            inverse.tensor,
            error + blur + inverse.absolute_error,
            len(kernel.history),
            obstacle(kernel, inverse),
            noisy or inverse.stop is Status.NOISE or blur > (accuracy or math.inf),
            distance,
        )

    def _invert(
        self, state: State, row: int, kernel: Tucker, options: CrossOptions, error: float
    ) -> Inverse:
        """Apply M⁻¹ to the kernel's values and the known terms; the kernel adds `error` to that."""
        equation, (operator, gain, *_) = self.equation, self.steps[row]
        basis, nullspace = operator or self.preconditioners[row].operator, self.nullspace[row]
        if self.gives_residual:
            plain = [scaled(term, gain) for term in (kernel, *equation.linear_terms(state, row))]
            terms = list(map(basis.forward, plain)) if operator or nullspace else []
        else:
            terms = [basis.forward(scaled(kernel, gain)), *self._known_terms(row)]
        if nullspace:
            self.imbalance[row] = abs(sum(map(basis.constant_part, terms)) / gain)
        if operator is None:
            step = rounded_sum(plain) if len(plain) > 1 else plain[0]
            step = centred(step, equation.grid) if nullspace else step
            return Inverse(Outcome(step, True, "", 0.0, 0, [], Status.CONVERGED, 0.0), None)
        options = dataclasses.replace(options, probes=min(options.probes, _QUOTIENT_PROBES))
        if nullspace and not operator.singular:
            outcome, quotient, *_ = operator.invert(terms, options)
            return Inverse(
                outcome._replace(tensor=centred(outcome.tensor, equation.grid)), quotient
            )
        likely = max(self.warm.expected or math.inf, error) < self.goal
        suits = likely and len(state) == 1 and not (self.gives_residual or self.return_image)
        return operator.invert(
            terms, options, None, (state[0], self.goal - error) if suits else None
        )

    def _known_terms(self, row: int) -> list[Tucker]:
        """Return the boundary data and the forcing of an equation in source form, transformed."""
        if not self.terms:
            for unknown, step in zip(self.equation.unknowns, self.steps):
                operator, equation = step.operator, self.equation
                assert operator is not None
                terms, failure = operator.boundary_terms(
                    unknown.boundary, equation.rtol, equation.rng
                )
                if unknown.forcing is not None:
                    terms.append(operator.forward(scaled(unknown.forcing, step.gain), stored=True))
                self.terms.append(terms)
                self.failure = self.failure or failure
        return self.terms[row]

    def certify(self) -> bool:
        """Say whether the last residual bounds the error, by the Jacobian at every check of it.

        The planes of the entries that checked the crosses are at hand, so this costs little.
        """
        assumed = self._amplification(self.latest)
        if self.jacobian is None or not same(self.jacobian.state, self.latest):
            self._differentiate(self.latest)
        if (jacobian := self.jacobian) is None or self.contraction > CERTAIN:
            return False
        for row, source in list(self.watched.items()):
            try:
                if (seen := source.seen()) is None:
                    partials = jacobian.at(sample_points(self.equation, thorough=True))[row]
                else:
                    partials = jacobian.of(source.kernel, *seen, source.kernel.combine(*seen))
            except KernelError:
                return False
            gains, _ = mismatch(self.equation, row, self.preconditioners[row], partials)
            self.gains[row] = np.maximum(self.gains[row], gains)
            del self.watched[row]
        return self.contraction <= CERTAIN and self._amplification(self.latest) <= 2 * assumed


def _spectral_radius(gains: Array) -> float:
    if not np.isfinite(gains).all():
        return math.inf
    return float(gains[0, 0] if len(gains) == 1 else np.abs(np.linalg.eigvals(gains)).max())


def _sum(first: Tucker, second: Tucker) -> Tucker:
    return rounded_sum([first, second], rtol=1e-4)


def _longer(first: Tucker, second: Tucker) -> Tucker:
    return first if first.norm() >= second.norm() else second
