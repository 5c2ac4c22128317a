"""Helmholtz Green's functions, and how to call `scipy.special` from a compiled kernel.

Numba cannot compile a call to `scipy.special`, but it can call the C functions behind it through
ctypes. `scipy.special.cython_special.__pyx_capi__` lists them, each with its C signature. Those
with several signatures have names such as `__pyx_fuse_1jv`, and ctypes cannot pass complex numbers.
"""

import ctypes
from collections.abc import Callable

import numpy as np
import scipy.special
from numba import njit
from numba.extending import get_cython_function_address

import fastcross as fc


def special(name: str) -> Callable[[float, int], float]:
    """Return a real function of one real number. Its last argument is Cython's own: pass 0."""
    signature = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)
    return signature(get_cython_function_address("scipy.special.cython_special", name))


j1, y1 = special("j1"), special("y1")


@njit
def hankel1(z: float) -> complex:
    """The Hankel function of the first kind and order one."""
    return complex(j1(z, 0), y1(z, 0))


@njit
def green_3d(x: float, y: float, z: float, kappa: float) -> complex:
    rho = np.sqrt(x * x + y * y + z * z)
    return np.exp(1j * kappa * rho) / (4 * np.pi * rho)


@njit
def green_4d(x: float, y: float, z: float, w: float, kappa: float) -> complex:
    rho = np.sqrt(x * x + y * y + z * z + w * w)
    return 0.25j * kappa / (2 * np.pi * rho) * hankel1(kappa * rho)


def main() -> fc.Tucker:
    """Move a unit cube towards the source, starting each cross from the one before."""
    side, start, kappa = np.linspace(0, 1, 100), None, 16.0
    for distance in (4.0, 3.95, 3.9):
        domain = [distance + side, side, side, side]
        result = fc.cross(green_4d, domain, args=(kappa,), rtol=1e-6, start=start)
        start = result.tensor
        print(f"distance {distance}: ranks {start.ranks}, {result.evaluations:,} evaluations")

    rho = np.sqrt(sum(x**2 for x in np.ix_(*[axis[::9] for axis in domain])))
    exact = 0.25j * kappa / (2 * np.pi * rho) * scipy.special.hankel1(1, kappa * rho)
    error = np.linalg.norm(start[::9, ::9, ::9, ::9] - exact) / np.linalg.norm(exact)
    print(f"relative error {error:.1e} against scipy.special.hankel1, on every ninth node")
    assert error < 3e-6
    return start


if __name__ == "__main__":
    green = main()
