"""A well pumps from a sand under a clay, through which water leaks from a constant head above.

The ground is 10 km wide and 20 m thick. Away from the well's screen, the drawdown is that of de
Glee's formula for a leaky aquifer.
"""

import numpy as np
from scipy.special import k0

import fastcross as fc

SAND, CLAY, RATE = 1e-5, 1e-9, 1e-3  # m/s, m/s and m³/s
LEAKAGE = np.sqrt(SAND * 15 * 5 / CLAY)  # m

ground = fc.Grid(
    (120, 120, 60),
    bounds=[(-5e3, 5e3), (-5e3, 5e3), (0, 20)],
    boundary=["dirichlet", "dirichlet", ("neumann", "dirichlet")],
    nodes=[fc.Elements([0]), fc.Elements([0]), fc.Elements([15], toward=[8])],
)
flow = fc.Poisson(ground, diffusion=lambda x, y, z: SAND if z < 15 else CLAY)
result = flow.solve(-RATE * fc.Field.delta(ground, (0, 0, 8)), rtol=1e-9)
drawdown = result.field


def de_glee(distance):
    return RATE / (2 * np.pi * SAND * 15) * k0(distance / LEAKAGE)


if __name__ == "__main__":
    distances = np.array([50.0, 300.0, 1500.0])
    for distance, found in zip(distances, drawdown(distances, 0, 8)):
        print(f"at {distance:4.0f} m: {found:.4f} m; de Glee has {de_glee(distance):.4f} m")
    print(f"{result.outflow((2, 'high')) / RATE:.1%} of the water comes through the clay")
    assert np.allclose(drawdown(distances, 0, 8), de_glee(distances), rtol=2e-3)
