"""Cyclic convolutions on a padded box, and the part of them that lies in the grid's own."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import pyfftw

from ....approximation.adaptive import approximate
from ....approximation.options import CrossOptions
from ....approximation.outcome import Outcome
from ....checks import Array
from ....grids.boundaries import NAMED
from ....grids.eigenbases import transform
from ....grids.transforms import FourierBasis
from ....operators.transformed import Transformed, cross_transformed
from ....progress import Monitor
from ....sampling.source import Source
from ....tucker import dense, modes
from ....tucker.tensor import Tucker, assemble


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

    def cross(finer: CrossOptions) -> Transformed:
        outcome = approximate(product, finer, monitor)
        return outcome._replace(tensor=_backward(outcome.tensor, shape, even, real)), outcome.tensor

    hints = np.zeros((1, len(shape)), np.int64)
    return cross_transformed(cross, dataclasses.replace(options, hints=hints))[0]
