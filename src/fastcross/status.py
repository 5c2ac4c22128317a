"""Why a run ended: one enum for the crosses and all the solvers."""

from __future__ import annotations

import enum


class Status(enum.Enum):
    """The value tells the user, in terms of a run's `measure` (its error, say) and that `size`.

    A method with more to say keeps a dict of its own sentences, with these as the default.
    """

    CONVERGED = "converged: the {measure}, {size}, is within the tolerance{detail}"
    ZERO = (
        "converged to the zero tensor: all {evaluations:,} samples were zero; if the kernel has "
        "a small feature, pass an index inside it in hints"
    )
    DIVERGED = (
        "not converged: the iteration diverges{detail}, and the least {measure} was {size}; "
        "there may be no solution, or it needs a closer start or smaller steps"
    )
    STALLED = (
        "not converged: the {measure} stalled at {size}{detail}; there may be no solution, or "
        "it needs a closer start or smaller steps"
    )
    RANK = (
        "not converged: max_rank holds the {measure} at {size}; raise max_rank or loosen the "
        "tolerance"
    )
    FIXED = (
        "not converged: rank_step=0 holds the ranks at {caps}, with the {measure} at {size}; "
        "raise rank_step or loosen the tolerance"
    )
    NOISE = (
        "not converged: rounding error sets a noise floor that holds the {measure} at "
        "{size}{detail}"
    )
    MEMORY = "not converged: the ranks outgrew the memory with the {measure} at {size}{detail}"
    ITERATIONS = "not converged: max_iter was reached with the {measure} at {size}; raise max_iter"
    EVALUATIONS = (
        "not converged: max_evaluations does not allow the next samples, with the {measure} at "
        "{size}; raise max_evaluations"
    )
    CALLBACK = "not converged: the callback stopped the run with the {measure} at {size}"
    STEP_SIZE = (
        "not converged: the step shrank to nothing at time {time:.9g}; the solution blows up "
        "there, or the source is singular{detail}"
    )
    STIFF = (
        'not converged: the source is stiff, which {detail}; pass method="bdf" (also called "bdf2")'
    )
    OBSTACLE = "{detail}"
    """An input or an inner run stopped short, and `detail` is its status."""

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
        return self in (Status.CONVERGED, Status.ZERO)

    @property
    def lost(self) -> bool:
        """Whether the run went astray, which another start or another method might avoid."""
        return self in (Status.STALLED, Status.DIVERGED)

    @property
    def interrupted(self) -> bool:
        """Whether the user's callback or `max_iter` ended the run, so that nothing may follow."""
        return self in (Status.CALLBACK, Status.ITERATIONS)

    def describe(self, measure: str, size: str, detail: str = "") -> str:
        """Return the sentence for the user."""
        return self.value.format(measure=measure, size=size, detail=detail)
