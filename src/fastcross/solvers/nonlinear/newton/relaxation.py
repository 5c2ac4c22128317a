"""A way to a start for Newton's method, where its damped steps end at a singular Jacobian.

Past an ignition, say, the solution lies far beyond a fold. Steps that leave the kernel's growth out
of the Jacobian follow the equation's flow instead, and need no damping. Undamped steps also settle
the contact set of a penalty, which damped ones approach a node at a time.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ....acceleration.run import Run
from ....status import Status
from ...equation import State, norms
from ..jacobian import Differences
from ..preconditioner import fit_model
from .iteration import Newton

_STEPS = 25
_SETTLED = 0.02  # of the iterate: a step from which Newton's method may take over
_BLOW_UP = 1e4  # residuals: growth along one step that shows an explosion
_WILD = 1e12  # the same for a restoring force, beyond which the step is shortened
_ROUGH = 1e-4  # of the iterate: the accuracy of a step


class Relaxation(Newton):
    """Ends as converged when its steps have become short, which says nothing of the error."""

    coupled = True

    def _differences(self, x: State) -> Differences:
        plain = Differences(self.equation, x)
        phases: list[complex] = []
        for row, floating in enumerate(self.solver.floating):
            phases.append(1.0)
            with contextlib.suppress(ValueError):
                phases[-1] = fit_model(self.equation, row, plain.sample[row], floating).phase
        return Differences(self.equation, x, phases, self.coupled)

    def _iterate(self, x: State) -> Run:
        self.fineness = max(self.fineness, _ROUGH / (self.equation.rtol or np.inf))
        for _ in range(_STEPS):
            x, path = self._linearize(x, None)
            lengths = norms(self.correction.step)
            if (run := self._interrupted(self._report(x, lengths))) is not None:
                return run
            if path.nonlinearity() > _BLOW_UP and path.accelerates():
                break
            x = self._move(x, self.correction.step, path.reach(_WILD))
            if np.all(lengths <= _SETTLED * norms(x)):
                return self._end(Status.CONVERGED)._replace(state=x)
        return self._end(Status.DIVERGED)


class SeparateRelaxation(Relaxation):
    """Steps each unknown of a system by itself, where linearized couplings overshoot."""

    coupled = False
