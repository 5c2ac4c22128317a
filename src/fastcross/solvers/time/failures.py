"""Why no step could be taken, and what the user is told."""

from __future__ import annotations

from ...status import Status

_SENTENCES = {
    Status.NOISE: (
        "not converged: a source that is rough in time, or an unknown that is only rounding error, "
        "{detail}; raise atol or rtol"
    ),
    Status.STALLED: (
        "not converged: the error at time {time:g} stays at about {detail} times the tolerance, "
        "since the problem magnifies errors or rounding hides an unknown; raise rtol or atol"
    ),
    Status.RANK: (
        "not converged: the ranks pass max_rank at time {time:g}; raise max_rank or loosen the "
        "tolerance"
    ),
    Status.MEMORY: "not converged: the ranks outgrew the memory: {detail}",
}


class StepFailure(Exception):
    """A step could not be taken. Unless that is `final`, a shorter one may succeed."""

    def __init__(
        self, status: Status, detail: str = "", time: float = 0.0, final: bool = True
    ) -> None:
        super().__init__(_SENTENCES.get(status, status.value).format(detail=detail, time=time))
        self.final = final
