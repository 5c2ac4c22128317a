"""`anderson`: Tucker-AA for the user's own fixed-point map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..approximation.options import MAX_RANK
from ..errors import KernelError
from ..progress import Monitor
from ..records import SolveRecord, collect_shortfalls, warn_if_short
from ..results import SolveResult
from ..train.tensor import Train, require_train
from ..tucker.tensor import Tucker, require_tucker
from .fixed_point import EPS_F, MAX_ITER, WINDOW, Evaluation, Iterate, Map, anderson_options
from .iteration import accelerate
from .spaces import TrainSpace


class _UserMap(Map):
    def __init__(self, function: Callable[[Tucker, float], Tucker], damping: float) -> None:
        self.function, self.damping = function, damping

    def _call(self, x: Iterate, tolerance: float) -> Iterate:
        """Return `H(x)`, or raise OverflowError."""
        overflows: list[str] = []
        try:
            with np.errstate(over="call", invalid="ignore", call=lambda k, _: overflows.append(k)):
                image = self.function(x, tolerance)
        except ValueError as error:
            # Tucker arithmetic refuses the infinite number that an overflow left behind.
            if overflows and not isinstance(error, KernelError):
                raise OverflowError("H overflowed") from error
            raise
        if isinstance(x, Train):
            return require_train("the value of H", image, x.shape)
        if not np.isfinite(require_tucker("the value of H", image, x.shape).core).all():
            raise OverflowError("H overflowed")
        return image.orthonormalize()

    def evaluate(self, x: Tucker, accuracy: float | None, final: bool) -> Evaluation:
        # A zero start has no scale, so the first call guesses one and is repeated if need be.
        tolerance = 1e-3 if accuracy is None else accuracy
        with collect_shortfalls() as shortfalls:
            image = self._call(x, tolerance)
        # A cross inside H that stopped short leaves H uncertain by its error.
        short = [(r.error * r.tensor.norm(), r.status) for r in shortfalls if hasattr(r, "error")]
        error, status = max(short, default=(0.0, None))
        if accuracy is None:
            error = max(error, tolerance)
        return Evaluation(image, error, obstacle=status and f"{status} (inside H)")


def anderson(
    H: Callable[[Any, float], Any],
    start: Tucker | Train,
    *,
    window: int = WINDOW,
    theta: float | None = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    reduction: float | None = None,
    damping: float = 1.0,
    eps_f: float = EPS_F,
    max_iter: int = MAX_ITER,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    callback: Callable[[SolveRecord], Any] | None = None,
    progress: bool | None = None,
) -> SolveResult:
    """Find X with `H(X) = X` by Anderson acceleration in Tucker format (Tucker-AA).

    The run stops at `‖H(X) − X‖ <= max(atol, rtol·‖X‖, reduction·ρ₀)`, where ρ₀ is the first
    residual, confirmed with H at a fraction of that tolerance. If the residual jumps or H
    overflows, it goes back to the best iterate, clears the window and damps the steps.

    Parameters
    ----------
    H : callable
        `H(x, tol)` takes a `Tucker` and the absolute accuracy now needed, and returns a `Tucker`.
    start : Tucker or Train
        With a train, H takes and returns trains.
    window : int
        How many earlier iterates take part. 0 is the plain fixed-point iteration.
    theta : float in [0, 1), optional
        H is evaluated and iterates are truncated to `theta` times the last residual. By default
        it follows the observed rate of convergence; 0 works at the final accuracy throughout.
    rtol, atol, reduction : float
    damping : float
        The share of `H(X) − X` that a step takes.
    eps_f : float
        The paper's ε_F, relative to the iterates: the window's residuals are held to this
        accuracy, or to a fiftieth of the accuracy of H while that is coarser.
    max_iter : int
    max_rank : int, one per mode, or None
    callback : callable, optional
        Gets a `SolveRecord` after each iteration. Returning True stops the run.
    progress : bool, optional
        As in `cross`.

    Examples
    --------
    >>> b = Tucker([[1.0]], [np.ones((1000, 1))] * 2)
    >>> result = anderson(lambda x, tol: 0.5 * x + b, b)
    >>> float(result.tensor[3, 4].round(6))
    2.0
    """
    start = start if isinstance(start, Train) else require_tucker("start", start)
    options = anderson_options(
        start.ndim,
        window=window,
        theta=theta,
        rtol=rtol,
        atol=atol,
        reduction=reduction,
        max_iter=max_iter,
        max_rank=max_rank,
        eps_f=eps_f,
        train=isinstance(start, Train),
    )
    function = _UserMap(checks.function("H", H), checks.real("damping", damping, positive=True))
    if isinstance(start, Train):
        function.space = TrainSpace(start._measure, np.empty((0, start.ndim), np.int64))
        if not function.space.exact:
            raise ValueError(
                "start has so many entries that its Frobenius norm, in which H gets its tolerance, "
                "may overflow"
            )
    with Monitor("anderson", callback, progress) as monitor:
        result = accelerate(function, start, options, monitor).result()
    warn_if_short(result, options.accuracy(result.tensor.norm()))
    return result
