"""The map that Tucker-AA accelerates: a Richardson step with constant coefficients."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..acceleration.fixed_point import Evaluation, Map, Tuning
from ..approximation.adaptive import approximate
from ..approximation.options import PROBES
from ..approximation.outcome import Outcome
from ..approximation.stopping import Stop
from ..checks import Array
from ..errors import KernelError
from ..fields.stencils import NOISE_MARGIN
from ..sampling.formulas import FormulaSource
from ..sampling.source import Points, Request, size
from ..sampling.weighted import unweighted, weighted
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, scaled
from .equation import Equation, State, centred, norms, same
from .preconditioning import Model, choose_step, fit_model, mismatch
from .problem import Settings, obstacle
from .samples import sample_points
from .slopes import Differences, Planes
from .stacks import Stacking

#: A bound on the contraction up to which the residual vouches for the error.
CERTAIN = 0.85

# A contraction that a new model should improve on, at the cost of the window.
_WORTH_REFITTING = 0.25
_TRUSTED = 8.0  # the factor by which one step may stiffen the equation
_NOISY_ROUNDS = 12  # a cross at the margin of its noise that takes longer is chasing the noise
# The share of an evaluation's accuracy for a stencil's cross; the rest is for the inverse.
_RESIDUAL_SHARE = 0.7
_SOURCE_SHARE = 0.4  # the same for a source


@dataclass
class WarmStart:
    """What one solve leaves for the next one of a similar equation."""

    sources: dict[int, Tucker] = dataclasses.field(default_factory=dict)
    quotients: dict[int, Tucker] = dataclasses.field(default_factory=dict)
    expected: float | None = None
    """A guess at the first residual."""


class Richardson(Map):
    """`H(u) = u + M⁻¹·residual(u)`, where M is the model of the negated Jacobian.

    For a pointwise kernel M is `shift + s − diffusion·Δ`, so H(u) is M⁻¹ of `kernel + s·u` and u is
    never differenced. The stabiliser s makes H contract faster, and exist on singular grids.

    Attributes
    ----------
    contraction : float
        A bound on the factor by which H passes an error on. It rests on a quick sample until
        `certify` is called.
    imbalance, uncertainty : ndarray
        The norm of the constant that was dropped from each floating equation, and its error.
    blank : bool
        Whether the kernel was zero at every sample.
    """

    def __init__(
        self,
        equation: Equation,
        settings: Settings,
        differences: Differences | None,
        floating: list[bool],
        warm: WarmStart,
        limit: float,
    ) -> None:
        """`limit` is the contraction beyond which the map refuses an iterate."""
        self.equation, self.settings, self.floating = equation, settings, floating
        self.differences, self.warm, self.limit = differences, warm, limit
        self.rows = range(len(floating))
        self.gives_residual, self.replaceable = equation.is_stencil, not settings.prescribed
        self.stacking = Stacking(np.ones(len(floating)))
        self.imbalance, self.uncertainty = np.zeros((2, len(floating)))
        self.noise = [0.0] * len(floating)  # in each kernel's values, as found by its crosses
        self.blank = False
        self.failure: str | None = None
        self._adopt(self._fit(differences))
        self.amplification = self._amplification(None)
        self.terms: list[list[Tucker]] = []
        self.watched: dict[int, _Watched] = {}

    def _fit(self, differences: Differences | None) -> list[Model]:
        rows = [None] * len(self.rows) if differences is None else differences.sample
        return [fit_model(self.equation, i, rows[i], self.floating[i]) for i in self.rows]

    def _compare(self, models: list[Model]) -> tuple[Array, float]:
        """Return the matrix that bounds how errors are passed on, and the worst rotation."""
        if self.differences is None:
            return np.full((len(models),) * 2, np.inf), 0.0
        rows = self.differences.sample
        pairs = [mismatch(self.equation, i, models[i], rows[i]) for i in self.rows]
        return np.array([gains for gains, _ in pairs]), max(rotation for _, rotation in pairs)

    def _adopt(self, models: list[Model]) -> None:
        self.models, (self.gains, rotation) = models, self._compare(models)
        given, alpha = self.settings.preconditioner, self.settings.alpha
        self.steps = [choose_step(model, given, alpha, rotation) for model in models]
        self.damping = min(step.damping for step in self.steps)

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
        own, whole = self.equation.tolerances(state), math.hypot(*(norms(state) / scales))
        common = max(float(self.equation.floors.min()), self.equation.rtol * whole)
        return shortfall * common * float(np.max(errors[own > 0] / own[own > 0], initial=0.0))

    def retune(self, x: Tucker) -> Tuning:
        before = self.differences, self.gains
        trusted = _TRUSTED * max(self.contraction, 1.0)
        self._differentiate(self.stacking.split(x, 0.0))
        if self.contraction > trusted:
            self.differences, self.gains = before
            return Tuning.TOO_FAR
        tuning = Tuning.KEPT
        if self.differences is not None and self.contraction > _WORTH_REFITTING:
            try:
                models = self._fit(self.differences)
            except ValueError:
                models = self.models
            better = _spectral_radius(self._compare(models)[0])
            if better < 0.7 * self.contraction and better <= self.limit:
                self._adopt(models)
                tuning = Tuning.CHANGED
        return tuning if self.contraction <= self.limit else Tuning.REFUSED

    def _differentiate(self, state: State) -> None:
        try:
            self.differences = Differences(self.equation, state)
        except KernelError:
            self.differences = None
        self.gains, _ = self._compare(self.models)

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
        )

    def _evaluate(self, state: State, row: int, accuracy: float | None, final: bool) -> Evaluation:
        equation, model = self.equation, self.models[row]
        spectrum, gain = self.steps[row].spectrum, self.steps[row].gain
        weights = spectrum.weights(walls=equation.is_stencil) if spectrum else [None]
        growth = abs(gain) * (spectrum.growth if spectrum else 1.0)
        share = _RESIDUAL_SHARE if equation.is_stencil else _SOURCE_SHARE
        share = share if spectrum else 1.0
        needed, noisy = self._needed(state, row, accuracy and share * accuracy / growth)
        options = self.settings.cross_options(equation, needed, final, self.warm.sources.get(row))
        if noisy:
            options = dataclasses.replace(options, max_iter=min(options.max_iter, _NOISY_ROUNDS))
        source = _Watched(
            equation.source(state, row, 0 if equation.is_stencil else model.stabiliser)
        )
        self.watched[row] = source
        kernel = approximate(weighted(source, weights), options)
        if kernel.stop is Stop.NOISE:
            noisy, self.noise[row] = True, kernel.absolute_error / 2
        self.warm.sources[row], self.blank = kernel.tensor, self.blank and kernel.stop is Stop.ZERO
        error = growth * kernel.absolute_error
        rest = accuracy and max((1 - share) * accuracy, 0.1 * error)
        self.uncertainty[row] = kernel.absolute_error
        inverse = self._invert(state, row, unweighted(kernel.tensor, weights), rest, final)
        # A step is corrected by the next one, but the image of a source has to be right by itself.
        blur = 0.0 if equation.is_stencil else model.spectrum.noise * inverse.tensor.norm()
        outcomes, error = (kernel, inverse), error + blur
        noisy = noisy or inverse.stop is Stop.NOISE or blur > (accuracy or math.inf)
        return Evaluation(
            inverse.tensor,
            error + inverse.absolute_error,
            len(kernel.history),
            obstacle(*outcomes),
            noisy,
        )

    def _needed(self, state: State, row: int, needed: float | None) -> tuple[float | None, bool]:
        """Return the accuracy that a kernel's rounding allows, and whether that falls short."""
        if needed is None or not self.equation.is_stencil or self.differences is None:
            return needed, False
        if needed < NOISE_MARGIN * self.differences.noise(row) and self.equation.extend(state):
            self.noise = [0.0] * len(state)
            self._differentiate(state)
        noise = max(self.noise[row], self.differences.noise(row) if self.differences else 0.0)
        return max(needed, NOISE_MARGIN * noise), needed < NOISE_MARGIN * noise

    def _invert(
        self, state: State, row: int, kernel: Tucker, accuracy: float | None, final: bool
    ) -> Outcome:
        """Apply M⁻¹ to the kernel's values and the known terms."""
        equation, (spectrum, gain, *_) = self.equation, self.steps[row]
        basis = spectrum or self.models[row].spectrum
        if equation.is_stencil:
            plain = [scaled(term, gain) for term in (kernel, *equation.linear_terms(state, row))]
            terms = list(map(basis.forward, plain)) if spectrum or self.floating[row] else []
        else:
            terms = [basis.forward(kernel), *self._known_terms(row)]
        if self.floating[row]:
            self.imbalance[row] = abs(sum(term[(0,) * term.ndim] for term in terms) / gain)
        if spectrum is None:
            step = rounded_sum(plain) if len(plain) > 1 else plain[0]
            step = centred(step, equation.grid) if self.floating[row] else step
            return Outcome(step, True, "", 0.0, 0, [], Stop.CONVERGED, 0.0)
        options = self.settings.cross_options(
            equation, accuracy, final, self.warm.quotients.get(row)
        )
        inverse, self.warm.quotients[row] = spectrum.invert(terms, options)
        if self.floating[row] and not spectrum.singular:
            return inverse._replace(tensor=centred(inverse.tensor, equation.grid))
        return inverse

    def _known_terms(self, row: int) -> list[Tucker]:
        """Return the boundary data and the forcing of a semilinear equation, transformed."""
        if not self.terms:
            for own, model in zip(self.equation.unknowns, self.models):
                spectrum, equation = model.spectrum, self.equation
                terms, failure = spectrum.boundary_terms(own.boundary, equation.rtol, equation.rng)
                forcing = [] if own.forcing is None else [spectrum.forward(own.forcing)]
                self.terms.append(terms + forcing)
                self.failure = self.failure or failure
        return self.terms[row]

    def certify(self) -> bool:
        """Say whether the last residual bounds the error, by the slopes at every check of it.

        The planes of the entries that checked the crosses are at hand, so this costs little.
        """
        assumed = self._amplification(self.latest)
        if self.differences is None or not same(self.differences.state, self.latest):
            self._differentiate(self.latest)
        if (differences := self.differences) is None or self.contraction > CERTAIN:
            return False
        for row, source in self.watched.items():
            source.gain = 0.0
            try:
                if (seen := source.seen()) is None:
                    slopes = differences.at(sample_points(self.equation, thorough=True))[row]
                else:
                    slopes = differences.of(source, *seen, source.combine(*seen))
            except KernelError:
                return False
            gains, _ = mismatch(self.equation, row, self.models[row], slopes)
            self.gains[row] = np.maximum(self.gains[row], gains)
        return self.contraction <= CERTAIN and self._amplification(self.latest) <= 2 * assumed


class _Watched(FormulaSource):
    """A source that keeps the planes of the probes that a cross checks itself with."""

    def __init__(self, source: FormulaSource) -> None:
        vars(self).update(vars(source))
        self.enough = min(PROBES, math.prod(self.shape))
        self.kept: tuple[Request, Planes] | None = None

    def combine(self, request: Request, planes: Planes) -> Array:
        scattered = isinstance(request, Points) or request.shape == self.shape
        if self.kept is None and scattered and size(request) >= self.enough:
            self.kept = request, planes
        return super().combine(request, planes)

    def seen(self) -> tuple[Request, Planes] | None:
        """Return a thorough sample with its planes, if the cross has read one."""
        counts = [operand.count for operand in self.operands]
        return self.kept if self.kept and list(map(len, self.kept[1])) == counts else None


def _spectral_radius(gains: Array) -> float:
    if len(gains) == 1 or not np.isfinite(gains).all():
        return float(np.nan_to_num(gains, nan=np.inf, posinf=np.inf).max())
    return float(np.abs(np.linalg.eigvals(gains)).max())


def _sum(first: Tucker, second: Tucker) -> Tucker:
    return rounded_sum([first, second], rtol=1e-4)


def _longer(first: Tucker, second: Tucker) -> Tucker:
    return first if first.norm() >= second.norm() else second
