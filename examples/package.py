"""Three dies in mould, between a substrate and a cooled lid: how hot does a buried one get?"""

import numpy as np

import fastcross as fc

mm = 1e-3
#: Each block's corners in millimetres, its conductivity and its power; the rest is mould.
BLOCKS = [
    ((0, 0, 0), (20, 20, 1), 15, 0),  # substrate
    ((0, 0, 1.8), (20, 20, 3), 390, 0),  # lid
    ((3, 5, 1), (11, 15, 1.7), 130, 60),  # processor
    ((3, 5, 1.7), (11, 15, 1.8), 4, 0),  # its paste
    ((13, 5, 1), (17, 9, 1.4), 130, 4),  # memories
    ((13, 11, 1), (17, 15, 1.4), 130, 2),
]
corners = mm * np.array([block[:2] for block in BLOCKS])
walls = ["neumann", "neumann", (fc.Transfer(50), fc.Transfer(1e4))]
nodes = [fc.Elements(np.setdiff1d(x, [x.min(), x.max()])) for x in corners.T]
coarse = fc.Grid((30, 30, 24), [(0, 20 * mm), (0, 20 * mm), (0, 3 * mm)], walls, nodes=nodes)


def solve(grid):
    conductivity, heat = fc.Field(0.8, grid), 0
    for (low, high), (*_, k, power) in zip(corners, BLOCKS):
        box = fc.Field.box(grid, low, high)
        conductivity += (k - conductivity) * box
        heat += power / box.integral() * box
    return fc.Poisson(grid, diffusion=conductivity).solve(-heat, rtol=3e-5)


if __name__ == "__main__":
    sensor = fc.refine(lambda grid: solve(grid).field(15 * mm, 7 * mm, 1.2 * mm), coarse, rtol=1e-3)
    steady = solve(sensor.grid)
    print(
        f"the memory rises by {sensor.value:.2f} K, to {sensor.error:.0e}, on {sensor.grid.shape}"
    )
    print(f"the lid takes {steady.outflow((2, 'high')):.2f} of 66 W")
    assert sensor.converged and abs(sensor.value / 58.077 - 1) < 1e-3  # by two other methods
