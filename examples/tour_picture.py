"""Draw the README's picture: a field with 10^18 values, and why it fits in memory."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numba import njit

import fastcross as fc


@njit
def charges(x, y, z):
    positive = np.exp(-200 * ((x - 0.35) ** 2 + (y - 0.4) ** 2 + (z - 0.5) ** 2))
    negative = np.exp(-200 * ((x - 0.7) ** 2 + (y - 0.65) ** 2 + (z - 0.5) ** 2))
    return 400 * (negative - positive)


if __name__ == "__main__":
    grid = fc.Grid((2**20 - 1,) * 3)
    potential = fc.Poisson(grid).solve(charges).tensor
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    fc.plot.field(potential, grid=grid, ax=left, cmap="RdBu_r").set_title(
        "Potential of two charges, n = 2²⁰ − 1"
    )
    fc.plot.singular_values(potential, ax=right).set_title(
        f"{potential.nbytes / 2**20:.0f} MiB in place of 8 EiB"
    )
    figure.savefig(Path(__file__).parent.parent / "docs" / "figures" / "tour.png", dpi=100)
