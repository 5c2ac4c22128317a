"""The Galerkin projection of a sum of Kronecker products on one basis per mode."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..checks import Array
from ..grids.axis import ZERO, Axis
from ..grids.matrices import as_sparse, operation_matrix
from ..grids.operands import tabulate
from ..runtime.threads import chunks, thread_map
from ..tucker import bases, dense
from .kronecker import FLUX, Difference, KroneckerSum, KroneckerTerm

#: Entries, from which the products with a core are worth threads and single precision.
LARGE = 2**14

_SLABS = 4  # of a large product, which the threads share
_DIAGONAL = 10.0  # of a term's accuracy: a coupling of two diagonal entries that is only rounding


class _Chain(NamedTuple):
    """A projected term as `scale` times a tensor train; see `_chain`."""

    term: KroneckerTerm
    links: list[Array]
    closing: Array
    scale: float = 1.0


class Projection:
    """An operator between real bases, as (n, r) arrays. By default the tests are `mass·trials`.

    A vector holds one core per unknown, along its first axis.
    """

    def __init__(
        self, operator: KroneckerSum, trials: list[Array], tests: list[Array] | None = None
    ) -> None:
        terms, lines = operator.terms, operator.lines[0]
        self.terms, self.axes, self.trials, self.lines = terms, lines, trials, operator.lines
        self.tests = tests or [trial * _mass(line) for line, trial in zip(lines, trials)]
        self.count, self.shape = len(self.lines), tuple(trial.shape[1] for trial in trials)
        wanted: dict[tuple[int, Axis], set[Difference]] = {}
        for term in terms:
            for k, line in enumerate(self.lines[term.unknown]):
                wanted.setdefault((k, line), set()).update(term.differences[k])
        self._images = {key: _differences(key[1], trials[key[0]], wanted[key]) for key in wanted}
        self.matrices = [[self._matrices(term, k) for k in range(len(lines))] for term in terms]
        self.dtype = np.result_type(float, *[term.core for term in terms])
        self.chains: list[_Chain] = []
        simple = []
        for term, projected in zip(terms, self.matrices):
            if (
                term.row == term.unknown
                and not term.conjugate
                and all(_is_diagonal(each, _DIAGONAL * term.accuracy) for each in projected)
            ):
                simple.append(term)
                continue
            links, rest = _chain(term.core, projected, term.accuracy)
            closing = (
                np.tensordot(rest, projected[-1], 1).transpose(1, 0, 2).reshape(self.shape[-1], -1)
            )
            self.chains.append(_Chain(term, links, closing))
        self.factors = np.moveaxis(np.einsum("...ii->...i", self.diagonal(simple)), -1, 0).copy()

    def _parts(self, term: KroneckerTerm, mode: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the tests, the weights and the trials' image, for each difference along a mode."""
        line, tests = self.lines[term.unknown][mode], self.tests[mode]
        for weights, difference in zip(term.weights[mode], term.differences[mode]):
            adjoint = line.staggering.divergence.T @ tests if _is_flux(difference) else tests
            yield adjoint, weights, self._images[mode, line][difference]

    def _matrices(self, term: KroneckerTerm, mode: int) -> Array:
        """Return the projected `A_k[a]`, for all a."""
        return sum(  # type: ignore[return-value]
            np.array([bases.inner_products(tests.T, image.T * column) for column in weights.T])
            for tests, weights, image in self._parts(term, mode)
        )

    @property
    def cost(self) -> float:
        """About the multiplications in one product."""
        links = [link for chain in self.chains for link in (*chain.links, chain.closing)]
        return sum(link.size for link in links) * math.prod(self.shape) / max(self.shape)

    def apply(self, vector: Array, single: bool = False) -> Array:
        """Return the projected operator times a vector, with `single` at twice the speed.

        Its rounding is then that of float32, and the vector must be of moderate size.
        """
        given = vector.astype(_single(vector.dtype)) if single else vector
        chains, size = self._single_chains if single else self.chains, self.shape[0]
        out = np.empty(vector.shape, np.result_type(vector, self.dtype))

        def fill(part: slice) -> None:
            np.multiply(self.factors[:, part], vector[:, part], out=out[:, part])
            for term, links, closing, scale in chains:
                core, bond = given[term.unknown], len([*links, closing][0]) // size
                # The first matrix gives the part of the first mode.
                first, *others = [*links, closing]
                *links, closing = first[bond * part.start : bond * part.stop], *others
                image = _pass(links, core.conj() if term.conjugate else core, part) @ closing.T
                image = image.reshape(-1, *self.shape[1:])
                out[term.row, part] += np.float64(scale) * image if single else image

        thread_map(fill, chunks(size, -(-size // _SLABS) if vector.size > LARGE else size))
        return out

    @cached_property
    def _single_chains(self) -> list[_Chain]:
        chains = []
        for term, links, closing, _ in self.chains:
            sizes = [float(np.abs(link).max()) or 1.0 for link in (*links, closing)]
            *links, closing = (
                (link / size).astype(_single(link.dtype))
                for link, size in zip((*links, closing), sizes)
            )
            chains.append(_Chain(term, links, closing, math.prod(sizes)))
        return chains

    def diagonal(
        self, terms: Sequence[KroneckerTerm], turns: Sequence[Array] | None = None
    ) -> Array:
        """Return for each entry of a core the matrix by which `terms` couple the unknowns there.

        `turns` rotate the bases first.
        """

        def turned(columns: Array, mode: int) -> Array:
            return columns if turns is None else columns @ turns[mode]

        dtype = np.result_type(float, *[term.core for term in terms])
        out = np.zeros((*self.shape, self.count, self.count), dtype)
        for term in terms:
            if not term.conjugate:
                diagonals: list[Any] = [
                    sum((turned(t, k) * turned(i, k)).T @ w for t, w, i in self._parts(term, k))
                    for k in range(len(self.shape))
                ]
                out[..., term.row, term.unknown] += dense.multiply(term.core, diagonals)
        return out

    def line_matrices(self, mode: int, row: int, shares: Array) -> list[scipy.sparse.csc_array]:
        """Return one equation's operator along `mode`, averaged over the other modes' entries.

        There is one for each column of `shares`, which weights those entries.
        """
        line = self.lines[row][mode]
        matrices = [scipy.sparse.csr_array((line.n, line.n))] * shares.shape[1]
        for term, projected in zip(self.terms, self.matrices):
            if (term.row, term.unknown, term.conjugate) != (row, row, False):
                continue
            diagonals = [np.einsum("aii->ia", each) for each in projected]
            diagonals[mode] = np.eye(term.core.shape[mode])
            means = dense.unfold(dense.multiply(term.core, diagonals), mode) @ shares
            for weights, difference in zip(term.weights[mode], term.differences[mode]):
                left, plain = _sparse_factors(line, difference)
                scaled = [left @ scipy.sparse.diags_array(weights @ m) @ plain for m in means.T]
                matrices = [old + new for old, new in zip(matrices, scaled)]
        return [matrix.tocsc() for matrix in matrices]

    def matrix(self) -> Array:
        """Return the whole matrix, for terms that take no conjugate."""
        size, ndim, count = math.prod(self.shape), len(self.shape), self.count
        out = np.zeros((count, *self.shape, count, *self.shape), self.dtype)
        for term, projected in zip(self.terms, self.matrices):
            pairs = dense.multiply(term.core, [m.reshape(len(m), -1).T for m in projected])
            pairs = pairs.reshape(np.repeat(self.shape, 2))
            place: Any = (term.row, *[slice(None)] * ndim, term.unknown)
            out[place] += pairs.transpose([*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2)])
        return out.reshape(count * size, -1)

    def unprojected(self, vector: Array, mode: int, sketch: Array, row: int) -> Array:
        """Return one equation's product with `mode` left whole, and the rest times `sketch`.

        The result has one row for each column of the sketch.
        """
        dtype = np.result_type(vector, self.dtype)
        out = np.zeros((sketch.shape[1], len(self.trials[mode])), dtype)
        for term, projected in zip(self.terms, self.matrices):
            if term.row != row:
                continue
            order = [*projected[:mode], *projected[mode + 1 :], projected[mode]]
            chain, rest = _chain(np.moveaxis(term.core, mode, -1), order, term.accuracy)
            core = np.moveaxis(vector[term.unknown], mode, -1)
            partial = sketch.T @ _pass(chain, core.conj() if term.conjugate else core)
            partial = partial.reshape(len(partial), len(rest), -1)
            for (_, weights, image), each in zip(self._parts(term, mode), term.differences[mode]):
                rows = np.zeros((len(partial), len(image)), dtype) if _is_flux(each) else out
                for bond, weight in enumerate(rest @ weights.T):
                    rows += (partial[:, bond] @ image.T) * weight
                if _is_flux(each):
                    out += (self.axes[mode].staggering.divergence @ rows.T).T
        return out


def _single(dtype: np.dtype[Any]) -> type:
    return np.complex64 if dtype.kind == "c" else np.float32


def _is_diagonal(matrices: Array, share: float) -> bool:
    sizes = np.sqrt(np.abs(np.einsum("aii->ai", matrices)))
    sizes = np.maximum(sizes, np.sort(sizes, axis=1)[:, :2].max(axis=1, keepdims=True))
    outside = np.abs(matrices) * (1 - np.eye(sizes.shape[1]))
    return bool(np.all(outside <= share * sizes[:, :, None] * sizes[:, None, :]))


def _mass(line: Axis) -> Array | float:
    return 1.0 if line.mass is None else line.mass[:, None]


def _is_flux(difference: Difference) -> bool:
    return difference[0][1] == FLUX


def _differences(line: Axis, factor: Array, wanted: set[Difference]) -> dict[Difference, Array]:
    images = dict.fromkeys(filter(_is_flux, wanted), line.staggering.differences @ factor)
    wanted = wanted - images.keys()
    table, starts = tabulate(line, factor, {op for each in wanted for _, op in each}, ZERO)
    return images | {
        each: np.asfortranarray(sum(sign * table[starts[op] :][: line.n] for sign, op in each))
        for each in wanted
    }


def _sparse_factors(line: Axis, difference: Difference) -> tuple[Any, Any]:
    """Return the matrices to the left and to the right of the weights."""
    if _is_flux(difference):
        return as_sparse(line.staggering.divergence), as_sparse(line.staggering.differences)
    plain = sum(sign * operation_matrix(line, each) for sign, each in difference)
    return scipy.sparse.eye_array(line.n), plain


def _chain(core: Array, matrices: Sequence[Array], accuracy: float) -> tuple[list[Array], Array]:
    """Write a term as a tensor train: one matrix for each mode but the last, and what is left.

    A link maps a bond and an index of its mode to a new index and the next bond.
    """
    links, rest = [], core.reshape(1, -1)
    for stack in matrices[:-1]:
        bond = len(rest)
        left, values, right = np.linalg.svd(
            rest.reshape(bond * len(stack), -1), full_matrices=False
        )
        keep = values >= accuracy * values[0]
        link = np.einsum(
            "bac,aij->icbj", left[:, keep].reshape(bond, len(stack), -1), stack, optimize=True
        )
        links.append(link.reshape(stack.shape[1] * keep.sum(), -1))
        rest = values[keep, None] * right[keep]
    return links, rest


def _pass(links: list[Array], core: Array, part: slice | None = None) -> Array:
    """Apply the links; rows of the result count their modes, and columns a bond and the last.

    The first link may give only a `part` of its mode.
    """
    rows, sizes = 1, [len(core) if part is None else part.stop - part.start, *core.shape[1:]]
    for link, size in zip(links, sizes):
        core = link @ core.reshape(rows, link.shape[1], -1)
        rows *= size
    return core.reshape(rows, -1)
