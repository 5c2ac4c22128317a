"""NGSolve's elements of high order on graded boxes, for the steady problems of `materials`."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .materials import CHECKERBOARD, CHIP, HELD, INCLUSION, PACKAGE, Block, Heater, Problem, mm

#: NGSolve's names for the low and the high wall of each axis, by the dimension.
_WALLS = {
    2: (("left", "right"), ("bottom", "top")),
    3: (("back", "front"), ("left", "right"), ("bottom", "top")),
}


class GradedElements(NamedTuple):
    """Elements of one `degree`, whose edges are the breaks and layers beside some of them."""

    degree: int
    toward: tuple[tuple[float, ...], ...]
    layers: tuple[float, ...]
    """The distances of further edges from an axis's points in `toward`, where there is room."""
    cuts: tuple[tuple[float, ...], ...] = ((), (), ())
    """More edges on each axis. A sensor is best read at a vertex."""
    solver: str = "bddc"
    """"bddc" for conjugate gradients with that preconditioner, or "sparsecholesky"."""
    rtol: float = 1e-3
    """Of the residual in conjugate gradients."""

    def edges(self, problem: Problem, axis: int) -> np.ndarray:
        edges = [*problem.breaks(axis), *self.cuts[axis]]
        for lo, hi in itertools.pairwise(problem.breaks(axis)):
            for end, sign in ((lo, 1), (hi, -1)):
                if np.isclose(end, self.toward[axis]).any():
                    edges += [end + sign * d for d in self.layers if d < 0.4 * (hi - lo)]
        return np.sort(edges)


#: The cheapest elements that a search over degrees and layers found for errors of 1e-4, 1e-5, 1e-3
#: and 1e-3. The next degree meets these too.
ELEMENTS = {
    INCLUSION: GradedElements(4, INCLUSION.interfaces, (0.04,)),
    CHECKERBOARD: GradedElements(
        5,
        CHECKERBOARD.interfaces,
        tuple(0.5 * 0.17**k for k in range(1, 9)),
        solver="sparsecholesky",
    ),
    CHIP: GradedElements(3, (mm(2, 4), mm(2, 3), mm(0)), mm(0.15), (mm(3), mm(2.5), ()), rtol=1e-4),
    PACKAGE: GradedElements(4, (mm(11, 13, 17), mm(5, 9, 11, 15), mm(1)), mm(0.2), rtol=1e-4),
}


def _mesh(edges: list[np.ndarray]) -> Any:
    from ngsolve import meshes

    def mapping(*fractions: float) -> tuple[float, ...]:
        return tuple(x[round(s * (len(x) - 1))] for x, s in zip(edges, fractions))

    make = meshes.MakeStructured3DMesh if len(edges) == 3 else meshes.MakeStructured2DMesh
    return make(True, *[len(x) - 1 for x in edges], mapping=mapping)


def _inside(box: Block | Heater) -> Any:
    import ngsolve as ng

    sides = zip((ng.x, ng.y, ng.z), box.low, box.high)
    return math.prod(ng.IfPos((x - a) * (b - x), 1, 0) for x, a, b in sides if b > a)


def steady(problem: Problem, elements: GradedElements) -> tuple[float, int]:
    """Return the problem's quantity, and the number of unknowns. The interiors are condensed."""
    import ngsolve as ng

    ndim = len(problem.walls)
    walls = dict(zip(itertools.chain(*_WALLS[ndim]), itertools.chain(*problem.walls)))
    mesh = _mesh([elements.edges(problem, axis) for axis in range(ndim)])
    with ng.TaskManager():
        held = "|".join(name for name, transfer in walls.items() if transfer == HELD)
        space = ng.H1(mesh, order=elements.degree, dirichlet=held)
        (u, v), solution = space.TnT(), ng.GridFunction(space)
        painted, conductivity = ng.CF(0.0), ng.GridFunction(ng.L2(mesh, order=0))
        for block in problem.blocks:
            painted = ng.IfPos(_inside(block), block.conductivity, painted)
        conductivity.Set(painted)
        form, load = ng.BilinearForm(space, symmetric=True, condense=True), ng.LinearForm(space)
        form += conductivity * ng.grad(u) * ng.grad(v) * ng.dx
        for name, transfer in walls.items():
            if 0 < transfer < HELD:
                form += transfer * u * v * ng.ds(name)
        for heater in problem.heaters:
            where = ng.ds("bottom") if heater.flat else ng.dx
            load += heater.density * _inside(heater) * v * where
        bddc = ng.Preconditioner(form, "bddc") if elements.solver == "bddc" else None
        form.Assemble()
        load.Assemble()
        if bddc is None:
            inverse = form.mat.Inverse(space.FreeDofs(True), inverse=elements.solver)
        else:
            inverse = ng.solvers.CGSolver(form.mat, bddc, tol=elements.rtol, maxiter=2000)
        if problem.quantity == "conductance":
            solution.Set(1.0, definedon=mesh.Boundaries(_WALLS[ndim][0][1]))
        load.vec.data += form.harmonic_extension_trans * load.vec
        solution.vec.data += inverse * (load.vec - form.mat * solution.vec).Evaluate()
        solution.vec.data += form.harmonic_extension * solution.vec
        solution.vec.data += form.inner_solve * load.vec
        if problem.quantity == "mean":
            volume = math.prod(hi - lo for lo, hi in problem.bounds)
            value = ng.Integrate(solution, mesh, order=elements.degree) / volume
        elif problem.quantity == "conductance":
            value = ng.InnerProduct(solution.vec, (form.mat * solution.vec).Evaluate())
        else:
            value = solution(mesh(*problem.quantity))
    return float(value), space.ndof
