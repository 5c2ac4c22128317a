"""Dense references for the solvers, written from the definitions with NumPy and SciPy alone.

Kernels are called on whole arrays, so a function that works with `vectorized=True` works here.
"""

import functools

import numpy as np
import scipy.fft
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

BOUNDARIES = ["dirichlet", "neumann", "periodic", "dirichlet-neumann", "neumann-dirichlet"]


def mesh(grid):
    return tuple(np.meshgrid(*grid.axes, indexing="ij"))


def error(tensor, truth):
    """The relative error of a Tucker tensor against an array, at any scale."""
    scale = np.abs(truth).max()
    return np.linalg.norm((tensor.full() - truth) / scale) / np.linalg.norm(truth / scale)


def ends(boundary):
    names = boundary.split("-")
    return names[0], names[-1]


def extension(boundary, n, radius):
    """The matrix from the n nodes of an axis to those and `radius` ghosts at each end."""
    on_face = boundary == "dirichlet"  # then the first ghost is the face itself

    def row(i):
        if 0 <= i < n or boundary == "periodic":
            return np.eye(1, n, i % n)[0]
        if on_face and i in (-1, n):
            return np.zeros(n)
        sign = -1 if ends(boundary)[i >= n] == "dirichlet" else 1
        return sign * row(-1 - on_face - i if i < 0 else 2 * n - 1 + on_face - i)

    return sparse.csr_array(np.array([row(i) for i in range(-radius, n + radius)]))


def shift_matrix(grid, offset):
    """The matrix that reads a flattened field at `offset`, for zero boundary data."""
    radius = max(map(abs, offset))
    parts = [
        extension(name, n, radius)[radius + step : radius + step + n]
        for name, n, step in zip(grid.boundary, grid.shape, offset)
    ]
    return functools.reduce(sparse.kron, parts).tocsr()


def ghost_data(grid, offset, values, flux):
    """What boundary data add to a field read at an offset along one axis.

    `values(*x)` gives the field, and `flux(*x)` its outward derivative; either may be a dict.
    """
    total = np.zeros(grid.shape)
    if not any(offset) or (values is None and flux is None):
        return total
    ((axis,),) = np.nonzero(offset)
    step, n, h = offset[axis], grid.shape[axis], grid.spacing[axis]
    side = int(step > 0)
    kind = ends(grid.boundary[axis])[side]
    data = {"dirichlet": values, "neumann": flux, "periodic": None}[kind]
    if isinstance(data, dict):
        data = data.get((axis, ("low", "high")[side]))
    if data is None:
        return total
    x = list(mesh(grid))
    x[axis] = np.full(grid.shape, grid.bounds[axis][side])
    depth = np.arange(n) + step
    depth = depth - n + 1 if side else -depth  # 1 at the first ghost
    if kind == "neumann":
        weights = (2 * depth - 1) * h
    else:
        weights = np.where((depth == 1) & (grid.boundary[axis] == "dirichlet"), 1.0, 2.0)
    weights = (weights * (depth > 0)).reshape(-1, *[1] * (grid.ndim - axis - 1))
    return total + weights * (data(*x) if callable(data) else data)


class Window:
    """A dense field as a stencil sees it; `nudges` maps offsets to numbers to add there."""

    def __init__(self, grid, array, values=None, flux=None):
        self.grid, self.array, self.data = grid, array, (values, flux)
        self.planes, self.nudges = {}, {}

    def __getitem__(self, offset):
        if offset not in self.planes:
            plane = (shift_matrix(self.grid, offset) @ self.array.ravel()).reshape(self.grid.shape)
            self.planes[offset] = plane + ghost_data(self.grid, offset, *self.data)
        return self.planes[offset] + self.nudges.get(offset, 0.0)


def laplacian(u, h, diffusion=1.0):
    """The second-order Laplacian, for use inside a stencil."""
    total = 0.0
    for unit, step, weight in zip(np.eye(len(h), dtype=int), h, np.broadcast_to(diffusion, len(h))):
        ahead, behind = tuple(unit.tolist()), tuple((-unit).tolist())
        total = total + weight * (u[ahead] - 2 * u[(0,) * len(h)] + u[behind]) / step**2
    return total


def stencil(kernel, grid, u, *fields, args=(), values=None, flux=None):
    windows = [Window(grid, u, values, flux), *[Window(grid, field) for field in fields]]
    return kernel(*windows, mesh(grid), grid.spacing, *args)


def newton(kernel, grid, *, start=None, fields=(), args=(), values=None, flux=None, floating=False):
    """Solve `kernel(u, ...) = 0` by Newton's method with sparse LU; `floating` fixes the mean."""
    u = np.zeros(grid.shape) if start is None else start
    rest = [*[Window(grid, field) for field in fields], mesh(grid), grid.spacing, *args]
    for _ in range(100):
        window = Window(grid, u, values, flux)
        residual, jacobian = kernel(window, *rest), 0
        for offset in list(window.planes):
            sides = []
            for nudge in (1e-4, -1e-4):
                window.nudges = {offset: nudge}
                sides.append(kernel(window, *rest).ravel())
            slopes = sparse.diags_array((sides[0] - sides[1]) / 2e-4)
            jacobian = jacobian + slopes @ shift_matrix(grid, offset)
        if floating:
            jacobian = jacobian + sparse.coo_array((jacobian[[0], [0]], ([0], [0])), jacobian.shape)
            residual = residual - residual.mean()
        factors = splu(sparse.csc_array(jacobian, dtype=residual.dtype), "MMD_AT_PLUS_A")
        step = factors.solve(residual.ravel()).reshape(grid.shape)
        step = step - step.mean() * floating
        u = u - step
        if np.abs(step).max() <= 1e-11 * np.abs(u).max():
            return u
    raise AssertionError("Newton's method did not converge")


def semilinear(source, grid, *, diffusion=1.0, shift=0.0, fields=(), args=(), **keywords):
    """Solve `diffusion·Δu − shift·u + source(u, *fields, x, *args) = 0` by Newton's method."""

    def residual(u, x, h):
        centre = u[(0,) * grid.ndim]
        return laplacian(u, h, diffusion) - shift * centre + source(centre, *fields, x, *args)

    return newton(residual, grid, **keywords)


def poisson(grid, f, diffusion=1.0, shift=0.0, values=None, flux=None):
    """Solve `diffusion·Δv − shift·v = f` with `scipy.fft`, dropping the mean if it is singular."""
    if values is not None or flux is not None:
        f = f - laplacian(Window(grid, np.zeros(grid.shape), values, flux), grid.spacing, diffusion)
    real = np.isrealobj(f) and np.isrealobj(diffusion) and np.isrealobj(shift)
    weights, symbol, inverses = np.broadcast_to(diffusion, grid.ndim), -shift, []
    for axis, (name, n, h) in enumerate(zip(grid.boundary, grid.shape, grid.spacing)):
        k = np.arange(n)
        transform, kind, angles = {
            "dirichlet": ("dst", {"type": 1}, (k + 1) / (n + 1)),
            "neumann": ("dct", {"type": 2}, k / n),
            "periodic": ("fft", {}, 2 * k / n),
            "dirichlet-neumann": ("dst", {"type": 4}, (k + 0.5) / n),
            "neumann-dirichlet": ("dct", {"type": 4}, (k + 0.5) / n),
        }[name]
        f = getattr(scipy.fft, transform)(f, axis=axis, **kind)
        inverses.append(functools.partial(getattr(scipy.fft, "i" + transform), axis=axis, **kind))
        eigenvalues = weights[axis] * (2 * np.sin(np.pi / 2 * angles) / h) ** 2
        symbol = symbol - eigenvalues.reshape(-1, *[1] * (grid.ndim - axis - 1))
    v = f / np.where(symbol == 0, np.inf, symbol)
    for inverse in inverses:
        v = inverse(v)
    return v.real if real else v


def evolve(source, grid, u, dt, steps, method="euler", diffusion=1.0, values=None, flux=None):
    """Return the field after implicit steps; the boundary kernels take the time last."""
    older = None
    for time in dt * np.arange(1, steps + 1):
        if method == "euler" or older is None:
            shift, forcing = 1 / dt, u / dt
        else:
            shift, forcing = 1.5 / dt, (2 * u - 0.5 * older) / dt
        at = [data and (lambda *x, data=data, t=time: data(*x, t)) for data in (values, flux)]
        older, u = (
            u,
            semilinear(
                lambda v, forcing, x, t: source(v, x, t) + forcing,
                grid,
                diffusion=diffusion,
                shift=shift,
                fields=(forcing,),
                args=(time,),
                start=u,
                values=at[0],
                flux=at[1],
            ),
        )
    return u
