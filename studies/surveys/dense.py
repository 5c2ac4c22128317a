"""Dense references for the solvers, written from the definitions with NumPy and SciPy alone.

Kernels are called on whole arrays, so a function that works with `vectorized=True` works here.
Residuals are taken in `np.longdouble`, which lets Newton's method refine a solution to 1e-12
however ill-conditioned its Jacobian is.
"""

import functools

import numpy as np
import scipy.fft
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from studies.surveys.schemes import LONG, schemes

BOUNDARIES = ["dirichlet", "neumann", "periodic", "dirichlet-neumann", "neumann-dirichlet"]

_LAST_STEP = 1e-12  # relative to the solution
_NUDGE = 1e-6  # balances the truncation and rounding of a central difference in long doubles
_FAST = 0.03  # a Jacobian is kept as long as its steps shrink by this factor
_LONGEST_MATRIX = 512  # up to here, eigenvectors as a matrix are as quick as an FFT


def mesh(grid):
    return tuple(np.meshgrid(*grid.axes, indexing="ij"))


def error(tensor, truth):
    """The relative error of a Tucker tensor against an array, at any scale."""
    scale = np.abs(truth).max()
    return np.linalg.norm((tensor.full() - truth) / scale) / np.linalg.norm(truth / scale)


def _double(array):
    return array.astype(complex if np.iscomplexobj(array) else float)


def _along(matrix, array, axis):
    moved = np.moveaxis(array, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)


class Box:
    """A grid's schemes. A *reading* has a pair per axis: ("shift", step) or ("derivative", m)."""

    def __init__(self, grid):
        self.grid, self.shape, self.axes = grid, grid.shape, schemes(grid)
        self.x = mesh(grid)
        widths = np.ix_(*[_double(axis.widths) for axis in self.axes])
        self.h = tuple(w.item(0) if axis.even else w for axis, w in zip(self.axes, widths))
        self.factor = functools.cache(lambda k, name, m: getattr(self.axes[k], name)(m))
        self.matrix = functools.cache(self._matrix)

    def read(self, reading, framed):
        """A reading of a field that has its walls' data around it."""
        framed = framed[tuple(slice(None) if m else slice(1, -1) for _, m in reading)]
        for k, (name, m) in enumerate(reading):
            framed = _along(self.factor(k, name, m), framed, k) if m else framed
        return framed

    def _matrix(self, reading):
        """The matrix of a reading of the flattened field, for zero data."""
        parts = [_double(self.factor(k, *own)[:, 1:-1]) for k, own in enumerate(reading)]
        return functools.reduce(functools.partial(sparse.kron, format="csr"), parts)

    def frame(self, values, flux):
        """The walls' data around a field of zeros. Each is a number, a kernel or a dict of them.

        Walls are taken flux first, then by axis. Where two meet, the edge holds the earlier one's
        condition applied to the later one's data.
        """
        frame = np.zeros([n + 2 for n in self.shape], LONG)
        walls = sorted(
            (c is None, k, side)
            for k, axis in enumerate(self.axes)
            for side, c in enumerate(axis.walls)
        )
        for dirichlet, k, side in walls:
            data = values if dirichlet else flux
            data = data.get((k, ("low", "high")[side])) if isinstance(data, dict) else data
            x = [np.r_[lo, own, hi] for own, (lo, hi) in zip(self.grid.axes, self.grid.bounds)]
            x[k] = x[k][[-side]]
            x = np.meshgrid(*x, indexing="ij")
            face = np.zeros(x[0].shape, LONG) + (data(*x) if callable(data) else data or 0)
            for given, other, end in walls:
                if other != k and not given and (given, other) < (dirichlet, k):
                    rows = np.moveaxis(face, other, 0)
                    rows[-end] = np.tensordot(self.axes[other].flux(end), rows[1:-1], 1)
            frame = frame.astype(np.result_type(frame, face), copy=False)
            np.moveaxis(frame, k, 0)[-side] = face.squeeze(k)
        return frame

    def mean(self, array):
        """The mean that the Laplacian conserves if no wall takes anything."""
        for axis in self.axes:
            masses = axis.masses
            array = np.tensordot(masses / masses.sum(), array, 1)
        return array


class Window:
    """A dense field as a stencil sees it; `nudges` maps readings to what to add to them."""

    def __init__(self, grid, array, values=None, flux=None, frame=None):
        self.box = grid if isinstance(grid, Box) else Box(grid)
        frame = self.box.frame(values, flux) if frame is None else frame
        self.framed, self.ndim = frame + np.pad(array, 1), frame.ndim
        self.planes, self.nudges = {}, {}

    def _read(self, name, counts):
        reading = tuple((name if m else "shift", m) for m in counts)
        if reading not in self.planes:
            self.planes[reading] = self.box.read(reading, self.framed)
        plane = self.planes[reading]
        return plane + self.nudges[reading] if reading in self.nudges else plane

    def __getitem__(self, offset):
        return self._read("shift", offset)

    @property
    def value(self):
        return self.d()

    def d(self, *axes):
        axes = [axis % self.ndim for axis in axes]
        return self._read("derivative", [axes.count(k) for k in range(self.ndim)])

    def laplacian(self):
        return sum(self.d(k, k) for k in range(self.ndim))


def laplacian(u, h, diffusion=1.0):
    """The second-order Laplacian by offsets, for use inside a stencil."""
    total = 0.0
    for unit, step, weight in zip(np.eye(len(h), dtype=int), h, np.broadcast_to(diffusion, len(h))):
        ahead, behind = tuple(unit.tolist()), tuple((-unit).tolist())
        total = total + weight * (u[ahead] - 2 * u[(0,) * len(h)] + u[behind]) / step**2
    return total


def stencil(kernel, grid, u, *fields, args=(), values=None, flux=None):
    box = Box(grid)
    windows = [Window(box, u, values, flux), *[Window(box, field) for field in fields]]
    return _double(kernel(*windows, box.x, box.h, *args))


def _jacobian(function, window, unit):
    """Differentiate each row of `function()` by a window's readings; zero has the scale `unit`."""
    blocks = []
    for reading, plane in list(window.planes.items()):
        size = np.abs(plane)
        nudge, sides = _NUDGE * (size + (1e-2 * size.max() or unit)), []
        for sign in (1, -1):
            window.nudges = {reading: sign * nudge}
            sides.append(function())
        slopes = _double((sides[0] - sides[1]) / (2 * nudge))
        columns = sparse.vstack([sparse.diags_array(own.ravel()) for own in slopes], format="csr")
        blocks.append(columns @ window.box.matrix(reading))
    window.nudges = {}
    return sum(blocks)


def _direct(jacobian, floating):
    """The inverse by sparse LU, with the rows at one scale so that the diagonal can pivot."""
    scales = 1 / abs(jacobian).sum(axis=1)
    matrix = sparse.diags_array(scales) @ jacobian
    if floating:
        matrix = matrix + sparse.coo_array((matrix[[0], [0]], ([0], [0])), matrix.shape)
    factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.01)
    return lambda right: factors.solve(scales * right)


def _krylov(jacobian, preconditioner):
    """The inverse by GMRES, to the few digits that Newton's method needs of a step."""
    operator = LinearOperator(
        jacobian.shape, lambda v: preconditioner(jacobian @ v), dtype=jacobian.dtype
    )

    def solve(right):
        step, failed = gmres(operator, preconditioner(right), rtol=1e-7, restart=150, maxiter=10)
        assert not failed, "GMRES did not converge"
        return step

    return solve


def _each(value, count):
    return value if isinstance(value, (list, tuple)) else [value] * count


def _peaks(stack):
    return np.abs(stack).reshape(len(stack), -1).max(axis=1)


def newton_system(
    kernel, grid, start, *, fields=(), args=(), values=None, flux=None, floating=False, near=None
):
    """Solve `kernel(u, v, ...) = (0, 0, ...)` by a damped Newton's method; stack the unknowns.

    The steps come from sparse LU, or from GMRES if `near` gives for each unknown the diffusion and
    the shift of a Poisson problem to precondition it with. `floating` fixes a lone unknown's mean.
    """
    box, count = Box(grid), len(start)
    rest = [*[Window(box, field) for field in fields], box.x, box.h, *args]
    frames = list(map(box.frame, _each(values, count), _each(flux, count)))
    inverses = [_diagonalised(box, *own) for own in near or ()]

    def preconditioner(vector):
        return np.concatenate([own(part) for own, part in zip(inverses, np.split(vector, count))])

    def function(windows):
        return np.array([np.broadcast_to(own, grid.shape) for own in kernel(*windows, *rest)])

    def evaluate(u):
        windows = [Window(box, own, frame=frame) for own, frame in zip(u, frames)]
        with np.errstate(all="ignore"):  # a step that overflows is shortened
            residual = function(windows)
            return windows, _double(residual - box.mean(residual[0]) if floating else residual)

    def correction(residual):
        if not np.abs(residual).max() < 1e100 * first:
            return np.full(u.shape, np.inf)
        step = inverse(residual.ravel()).reshape(u.shape)
        return step - box.mean(step[0]) if floating else step

    u = np.array([np.zeros(grid.shape, LONG) + own for own in start])
    (windows, residual), step = evaluate(u), None
    u, first = u + 0 * residual, np.abs(residual).max() or 1
    for _ in range(200):
        if fresh := step is None:
            here = functools.partial(function, windows)
            columns = [_jacobian(here, window, min(first, 1)) for window in windows]
            jacobian = sparse.hstack(columns, format="csr", dtype=residual.dtype)
            inverse = _krylov(jacobian, preconditioner) if near else _direct(jacobian, floating)
            step = correction(residual)
        if (_peaks(step) <= _LAST_STEP * _peaks(u)).all():
            return _double(u - step)
        # Progress is judged by the next correction, which no scaling of the rows can change.
        scales = _peaks(u) + _peaks(step)
        scales[scales == 0] = np.inf
        size = (_peaks(step) / scales).max()
        for damping in 0.5 ** np.arange(30 if fresh else 1):
            trial = evaluate(u - damping * step)
            following = correction(trial[1])
            if (ratio := (_peaks(following) / scales).max() / size) <= 1 - damping / 4:
                u, (windows, residual) = u - damping * step, trial
                break
        else:
            assert not fresh, f"Newton's method stalled at a relative step of {size:.1e}"
        step = following if ratio <= _FAST else None
    raise AssertionError("Newton's method did not converge")


def newton(kernel, grid, *, start=None, near=None, **keywords):
    """Solve `kernel(u, ...) = 0`, or a system if `start` is a tuple; see `newton_system`."""
    if isinstance(start, tuple):
        return newton_system(kernel, grid, start, near=near, **keywords)
    start, near = [0 if start is None else start], near and [near]
    return newton_system(lambda *own: [kernel(*own)], grid, start, near=near, **keywords)[0]


def semilinear(source, grid, *, diffusion=1.0, shift=0.0, fields=(), args=(), **keywords):
    """Solve `diffusion·Δu − shift·u + source(u, *fields, x, *args) = 0` by Newton's method."""

    def linear(u, diffusion, shift):
        weights = np.broadcast_to(diffusion, len(grid.shape))
        return sum(weight * u.d(k, k) for k, weight in enumerate(weights)) - shift * u.value

    def single(u, x, h):
        return linear(u, diffusion, shift) + source(u.value, *fields, x, *args)

    def system(*arguments):
        *unknowns, x, _ = arguments
        sources = source(*[u.value for u in unknowns], *fields, x, *args)
        parts = map(linear, unknowns, _each(diffusion, len(sources)), _each(shift, len(sources)))
        return [part + own for part, own in zip(parts, sources)]

    return newton(system if isinstance(keywords.get("start"), tuple) else single, grid, **keywords)


def _diagonalised(box, diffusion, shift):
    """The inverse of `diffusion·Δ − shift` on flattened fields, to a preconditioner's accuracy."""
    if max(box.shape) > _LONGEST_MATRIX:
        return lambda f: _by_fft(box.grid, f.reshape(box.shape), diffusion, shift).ravel()
    values, bases = [], []
    for k, weight in enumerate(np.broadcast_to(diffusion, len(box.shape))):
        second = _double(box.factor(k, "derivative", 2)[:, 1:-1]).toarray()
        own, vectors = (np.linalg.eigh if box.axes[k].even else np.linalg.eig)(second)
        values.append(weight * own.real)
        bases.append(vectors.real)
    duals, symbol = [np.linalg.inv(basis) for basis in bases], sum(np.ix_(*values)) - shift

    def transformed(f, matrices):
        for matrix in matrices:
            f = f.reshape(len(matrix), -1).T @ matrix.T
        return f.ravel()

    return lambda f: transformed(transformed(f, duals) / symbol.ravel(), bases)


def _by_fft(grid, f, diffusion, shift):
    real = np.isrealobj(f) and np.isrealobj(diffusion) and np.isrealobj(shift)
    weights, symbol, inverses = np.broadcast_to(diffusion, f.ndim), -shift, []
    for axis, (name, n, (lo, hi)) in enumerate(zip(grid.boundary, grid.shape, grid.bounds)):
        k, h = np.arange(n), (hi - lo) / (n + (name == "dirichlet"))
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
        symbol = symbol - eigenvalues.reshape(-1, *[1] * (f.ndim - axis - 1))
    v = f / np.where(symbol == 0, np.inf, symbol)
    for inverse in inverses:
        v = inverse(v)
    return v.real if real else v


def poisson(grid, f, diffusion=1.0, shift=0.0, values=None, flux=None):
    """Solve `diffusion·Δv − shift·v = f`, dropping the mean if it is singular."""
    if set(grid.nodes) != {"uniform"} or not set(grid.boundary) <= set(BOUNDARIES):
        floating = not shift and all(c == 0 for axis in schemes(grid) for c in axis.walls)
        data = {"values": values, "flux": flux, "floating": floating}
        return semilinear(lambda u, x: -f, grid, diffusion=diffusion, shift=shift, **data)
    if values is not None or flux is not None:
        walls = Window(grid, np.zeros(grid.shape), values, flux)
        f = _double(f - laplacian(walls, walls.box.h, diffusion))
    return _by_fft(grid, f, diffusion, shift)


def implicit_step(source, grid, forcing, shift, time, values=None, flux=None, **keywords):
    """Solve `shift·u − forcing = diffusion·Δu + source(u, x, time)`.

    The boundary kernels take the time last.
    """

    def now(data):
        return (lambda *x: data(*x, time)) if callable(data) else data

    def forced(u, x):
        return source(u, x, time) + forcing

    return semilinear(forced, grid, shift=shift, values=now(values), flux=now(flux), **keywords)


def evolve(source, grid, u, dt, steps, method="euler", diffusion=1.0, values=None, flux=None):
    """Return the field after implicit steps."""
    older = None
    for time in dt * np.arange(1, steps + 1):
        if method == "euler" or older is None:
            shift, forcing = 1 / dt, u / dt
        else:
            shift, forcing = 1.5 / dt, (2 * u - 0.5 * older) / dt
        equation = source, grid, forcing, shift, time, values, flux
        older, u = u, implicit_step(*equation, diffusion=diffusion, start=u)
    return u
