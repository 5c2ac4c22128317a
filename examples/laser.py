"""A laser spot travels along one face of an insulated cube, on 8192³ nodes.

The spot is a thousandth of the cube wide, so `hints` tell the solver where it is. The temperature
is checked against the time integral of the heat kernel.
"""

import numpy as np
from numba import njit
from scipy.integrate import quad

import fastcross as fc

N, WIDTH, SPEED, DIFFUSION = 8192, 1e-3, 1.0, 1e-4
FIRST, END = 0.49, 20 * WIDTH / SPEED  # where the spot starts along x, and when it stops


@njit
def laser(u, x, t):
    return np.exp(-((x[0] - FIRST - SPEED * t) ** 2 + (x[1] - 0.5) ** 2 + x[2] ** 2) / WIDTH**2)


def spot(t):
    return [(int((FIRST + SPEED * t) * N), N // 2, 0)]


def exact(x, y, z):
    """The face is a mirror, so the spot is a whole Gaussian that each moment spreads further."""

    def glow(t):
        spread = WIDTH**2 + 4 * DIFFUSION * (END - t)
        squares = (x - FIRST - SPEED * t) ** 2 + (y - 0.5) ** 2 + z**2
        return (WIDTH**2 / spread) ** 1.5 * np.exp(-squares / spread)

    return quad(glow, 0, END, points=np.linspace(0, END, 21))[0]


def solve():
    cube = fc.Grid((N, N, N), boundary="neumann")
    (last,) = fc.evolve(laser, cube, 0.0, times=[END], diffusion=DIFFUSION, hints=spot, rtol=1e-3)
    return last


def error(heat):
    """The largest error along the track, as a share of the peak."""
    track = FIRST + WIDTH * np.linspace(-4, 24, 57)
    truth = np.array([exact(x, 0.5, 0.0) for x in track])
    return np.abs(heat(track, 0.5, 0.0) - truth).max() / truth.max()


if __name__ == "__main__":
    last = solve()
    missed = error(last.field)
    print(f"{last.steps} steps, ranks {last.tensor.ranks}, {missed:.2%} from the heat kernel")
