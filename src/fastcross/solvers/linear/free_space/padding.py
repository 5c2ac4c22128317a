"""Cyclic convolutions on a padded box, and the part of them that lies in the grid's own."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pyfftw

from ....approximation.adaptive import approximate
from ....approximation.options import MAX_RANK, CrossOptions
from ....approximation.outcome import Outcome
from ....approximation.stopping import EXACT_DATA
from ....checks import Array
from ....grids.boundaries import NAMED
from ....grids.eigenbases import transform
from ....grids.transforms import FourierBasis
from ....progress import Monitor
from ....sampling.source import Source
from ....status import Status
from ....tucker import dense, modes
from ....tucker.joint import JointBasis
from ....tucker.tensor import Tucker, assemble

_CROSS_SHARE = 0.4  # of the tolerance, for the cross; the rest is for the final truncation
_FIRST_SHARE = 0.15  # tried first, as the padding usually holds as much of the result as the box
_ATTEMPTS = 3


def padded_size(n: int) -> int:
    """Return an even size with a fast transform, at which n nodes do not meet their images."""
    return 2 * pyfftw.next_fast_len(n)


def _hartley(stacks: Sequence[Array]) -> list[Array]:
    """Transform each row to the orthonormal basis cos + sin, or back."""
    bases = [FourierBasis(NAMED["periodic"], np.empty(len(stack.T)), []) for stack in stacks]
    return transform(stacks, bases)


def _fourier(stack: Array, sign: int) -> Array:
    """Turn Hartley coefficients into Fourier's, or with `sign` −1 into those of the inverse."""
    return (0.5 - 0.5j * sign) * stack + (0.5 + 0.5j * sign) * np.roll(stack[:, ::-1], 1, axis=1)


def forward(tensor: Tucker, sizes: Sequence[int], even: bool) -> Tucker:
    """Pad with zeros and transform; to a real basis, which serves if the kernel is `even`."""
    tensor = tensor.orthonormalize()
    stacks = _hartley(
        [np.pad(f.T, [(0, 0), (0, size - len(f))]) for f, size in zip(tensor.factors, sizes)]
    )
    return assemble(tensor.core, [(stack if even else _fourier(stack, 1)).T for stack in stacks])


def _backward(spectrum: Tucker, shape: Sequence[int], even: bool, real: bool) -> Tucker:
    stacks = _hartley([f.T if even else _fourier(f.T, -1) for f in spectrum.factors])
    core, factors = spectrum.core, [stack[:, :n].T for stack, n in zip(stacks, shape)]
    if real and np.iscomplexobj(core):
        core, factors = _real_part(core, factors)
    return assemble(core, factors, orthonormal=False)


def _real_part(core: Array, factors: list[Array]) -> tuple[Array, list[Array]]:
    """Return the real part of a nearly real tensor, mode by mode to keep the core small."""
    for mode, factor in enumerate(factors):
        unit = np.eye(factor.shape[1])
        split = np.vstack([factor.real.T, factor.imag.T]).T
        coordinates, basis = modes.absorb(np.vstack([unit, 1j * unit]), split, 0)
        core = dense.multiply_mode(core, coordinates, mode)
        unfolded = dense.unfold(core, mode)
        left, values = dense.left_singular(np.hstack([unfolded.real, unfolded.imag]))
        left = left[:, : max(1, np.count_nonzero(values > 8 * dense.EPSILON * values[0]))]
        core, factors[mode] = dense.multiply_mode(core, left.T, mode), basis @ left
    return core.real, factors


def restricted(
    product: Source,
    shape: Sequence[int],
    options: CrossOptions,
    monitor: Monitor,
    *,
    even: bool,
    real: bool,
) -> Outcome:
    """Cross a `product` of spectra, and return its inverse transform on the first `shape` nodes."""
    finer = dataclasses.replace(
        options,
        rtol=max(_FIRST_SHARE * options.rtol, 0.1 * EXACT_DATA),
        atol=_CROSS_SHARE * options.atol,
        caps=tuple(max(cap + 16, MAX_RANK) for cap in options.caps),
        hints=np.zeros((1, len(shape)), np.int64),
    )
    for _ in range(_ATTEMPTS):
        outcome = approximate(product, finer, monitor)
        joint = JointBasis([_backward(outcome.tensor, shape, even, real)], [0.0])
        core, error = joint.core(0), outcome.absolute_error
        norm = dense.norm(core)
        tolerance = options.tolerance(norm)
        if error <= _CROSS_SHARE * tolerance or not outcome.converged:
            break
        # Most of the result lies in the padding.
        atol = 0.8 * _CROSS_SHARE * tolerance
        finer = dataclasses.replace(finer, rtol=0.1 * EXACT_DATA, atol=atol, start=outcome.tensor)
    room = max(0.98 * tolerance - 1.3 * error, 0.3 * error)
    core, rotations, lost = dense.truncate(core, room, options.caps)
    stop = outcome.stop
    if stop in (Status.CONVERGED, Status.NOISE):
        stop = Status.RANK if lost > room else Status.NOISE
        stop = Status.CONVERGED if error + lost <= tolerance else stop
    relative = math.hypot(error, lost) / max(norm, error) if norm else outcome.error
    ending = outcome.restated(assemble(core, joint.factors(rotations)), relative, stop, options)
    return ending._replace(absolute_error=error + lost)
