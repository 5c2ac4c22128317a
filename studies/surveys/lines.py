"""The dense reference in time: SciPy's `solve_ivp` on the semi-discrete problem."""

import numpy as np
import scipy.sparse as sparse
from scipy.integrate import solve_ivp

from studies.surveys.dense import Box, Window


class _DoubleBox(Box):
    """The schemes in double precision, which is many times quicker over thousands of calls."""

    def __init__(self, grid):
        super().__init__(grid)
        exact, known = self.factor, {}

        def factor(*key):
            if key not in known:
                known[key] = exact(*key).astype(float)
            return known[key]

        self.factor = factor


def _at(data, time):
    if isinstance(data, dict):
        return {face: _at(own, time) for face, own in data.items()}
    return (lambda *x: data(*x, time)) if callable(data) else data


def integrate(
    source,
    grid,
    start,
    times,
    *,
    diffusion=1.0,
    stencil=False,
    boundary_values=None,
    boundary_flux=None,
    stiff=False,
    **options,
):
    """Return, for each of the times, the stacked unknowns of what `fc.evolve` solves.

    Kernels are called on whole arrays, and those of the walls take the time last. `stiff` takes an
    implicit method, for one real unknown with a pointwise source. `options` go to `solve_ivp`.
    """
    box, system = _DoubleBox(grid), isinstance(start, tuple)
    starts = start if system else (start,)
    first = np.array([np.zeros(grid.shape) + (u(*box.x) if callable(u) else u) for u in starts])

    def each(value):
        return value if system and isinstance(value, (list, tuple)) else [value] * len(first)

    weights = [np.broadcast_to(own, grid.ndim) for own in each(diffusion)]
    walls = list(zip(each(boundary_values), each(boundary_flux)))
    bare = np.zeros([n + 2 for n in grid.shape])

    def frame(values, flux, time):
        if values is None and flux is None:
            return bare
        own = box.frame(_at(values, time), _at(flux, time))
        return own.astype(complex if np.iscomplexobj(own) else float)

    def rate(time, flat):
        state = flat.reshape(first.shape)
        windows = [Window(box, u, frame=frame(*own, time)) for u, own in zip(state, walls)]
        given = (*windows, box.x, box.h) if stencil else (*state, box.x)
        values = source(*given, time) if system else [source(*given, time)]
        return np.ravel(
            [
                value + sum((d * u.d(k, k) for k, d in enumerate(own) if d), 0 * u.value)
                for value, u, own in zip(values, windows, weights)
            ]
        )

    flat = first.ravel() + 0 * rate(0.0, first.ravel())
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-14} | options
    if stiff:
        axes = range(grid.ndim)
        readings = [
            tuple(("derivative", 2) if j == k else ("shift", 0) for j in axes) for k in axes
        ]
        pattern = sum(abs(box.matrix(own)) for own in readings) + sparse.eye_array(flat.size)
        options |= {"method": "Radau", "jac_sparsity": pattern}
    states = []
    for begin, end in zip([0.0, *times], times):
        solution = solve_ivp(rate, (begin, end), flat, t_eval=[end], **options)
        assert solution.success, solution.message
        flat = solution.y[:, -1]
        states.append(flat.reshape(first.shape))
    return states
