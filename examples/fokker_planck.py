"""The density of dX = −B·X·dt + dW in four dimensions, where B pulls inwards and turns."""

import numpy as np
from numba import njit
from scipy.linalg import expm

import fastcross as fc

B = np.eye(4) + np.eye(4, k=1) - np.eye(4, k=-1)
CENTRE, VARIANCES = np.array([1.0, 0.0, -0.5, 0.5]), np.array([0.4, 0.6, 0.5, 0.4])


@njit
def drift(p, x, h, t):
    """∇·(B·x·p)"""
    total = 0.0
    for k in range(4):
        total += B[k, k] * p.value
        for j in range(4):
            total += B[k, j] * x[j] * p.d(k)
    return total


def gaussian(centre, covariance):
    """The density as a vectorized kernel."""

    def density(x):
        offsets = np.stack(np.broadcast_arrays(*x), axis=-1) - centre
        squares = np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=-1)
        return np.exp(-squares / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))

    return fc.Field(density, box, rtol=1e-10, vectorized=True)


box = fc.Grid((48,) * 4, bounds=(-6, 6), boundary="periodic", nodes="spectral")
start = gaussian(CENTRE, np.diag(VARIANCES))
(last,) = fc.evolve(drift, box, start, times=[1.0], diffusion=0.5, stencil=True, rtol=1e-6)

flow = expm(-B)
exact = gaussian(flow @ CENTRE, 0.5 * np.eye(4) + flow @ np.diag(VARIANCES - 0.5) @ flow.T)
error, mass = (last.field - exact).norm() / exact.norm(), last.field.integral()
print(f"{last.steps} steps, ranks {last.tensor.ranks}, error {error:.1e}, mass {mass:.7f}")
