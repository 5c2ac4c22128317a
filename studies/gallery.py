"""Run the examples, draw their pictures, and copy what they print into docs/gallery.md."""

from __future__ import annotations

import argparse
import contextlib
import functools
import io
import runpy
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.linalg import expm

import fastcross as fc
from examples import demo
from studies.harness import pages
from studies.harness.sources import ROOT

_DOCS = ROOT / "docs"
_PIXELS = 301

Example = SimpleNamespace
"""The names that an example leaves, and its output as `printed`."""


@functools.cache
def _run(name: str) -> Example:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    return Example(**names, printed=output.getvalue())


def _image(ax: Axes, values: Callable[..., Any], box: tuple[float, ...], **style: Any) -> Any:
    """Draw values(x, y) over the box (left, right, bottom, top)."""
    x, y = np.linspace(*box[:2], _PIXELS), np.linspace(*box[2:], _PIXELS)
    ax.set(xlabel="x", ylabel="y")
    return ax.imshow(
        values(x, y[:, None]), origin="lower", extent=box, **{"cmap": "magma", **style}
    )


def _orbital(ax: Axes, example: Example, width: float = 3.0) -> Any:
    box = (-width, width, -0.75 * width, 0.75 * width)
    return _image(ax, lambda x, y: example.orbital(x, y, 0.0), box)


def _heated_face(ax: Axes, example: Example) -> Any:
    def temperature(x: Any, y: Any) -> Any:
        return example.last.field(example.FIRST + example.WIDTH * x, 0.5 + example.WIDTH * y, 0.0)

    image = _image(ax, temperature, (-4, 24, -10.5, 10.5))
    ax.set(xlabel="along the track, in widths", ylabel="across")
    return image


def _marginal(ax: Axes, example: Example) -> Any:
    image = _image(ax, example.last.field.integral((2, 3)), (-2.8, 2.8, -2.1, 2.1))
    x = np.linspace(-2.8, 2.8, _PIXELS)
    first = example.start.integral((2, 3))(x, 0.75 * x[:, None])
    ax.contour(x, 0.75 * x, first, [first.max() / 2], colors="w", linestyles="--", linewidths=1)
    path = np.array([expm(-t * example.B) @ example.CENTRE for t in np.linspace(0, 1, 20)])
    ax.plot(path[:, 0], path[:, 1], "c.-", markevery=[0, -1])
    return image


def _key(image: Any, title: str) -> None:
    image.axes.set_title(title)
    image.figure.colorbar(image, cax=image.axes.inset_axes((1.03, 0, 0.04, 1)))


def hydrogen_ion(example: Example, left: Axes, right: Axes) -> None:
    _key(_orbital(left, example), "The orbital in the plane z = 0")
    x = np.linspace(-4, 4, 801)
    right.plot(x, example.orbital(x, 0.0, 0.0))
    right.set(title="Along the bond", xlabel="x")


def helium(example: Example, left: Axes, right: Axes) -> None:
    _key(_orbital(left, example, 2.0), "The orbital in the plane z = 0")
    fc.plot.singular_values(example.orbital.tensor, ax=right).set_title("Its singular values")


def hydrogen(example: Example, left: Axes, right: Axes) -> None:
    potential, r = fc.Field(example.V, example.grid), np.linspace(0.01, 8, 400)
    _key(_image(left, lambda x, y: potential(x, y, 0.0), (-4, 4, -3, 3)), "V in the plane z = 0")
    right.plot(r, potential(r, 0.0, 0.0), label="fastcross")
    right.plot(r[::16], example.closed_form.py_func(r[::16], 0, 0), "k.", label="closed form")
    right.set(title="Along an axis", xlabel="x")
    right.legend()


def laser(example: Example, left: Axes, right: Axes) -> None:
    _key(_heated_face(left, example), "The temperature of the face")
    along = np.linspace(-4, 24, 401)
    x = example.FIRST + example.WIDTH * along
    right.plot(along, example.last.field(x, 0.5, 0.0), label="fastcross")
    right.plot(along[::8], [example.exact(v, 0.5, 0.0) for v in x[::8]], "k.", label="heat kernel")
    right.set(title="Along the track", xlabel="widths")
    right.legend()


def fokker_planck(example: Example, left: Axes, right: Axes) -> None:
    _key(_marginal(left, example), "The marginal at t = 1; dashed: t = 0")
    x = np.linspace(-3, 3, 241)
    for k, colour in enumerate(("C0", "C1")):
        points = (x, 0.0) if k == 0 else (0.0, x)
        found, exact = (f.integral((2, 3))(*points) for f in (example.last.field, example.exact))
        right.plot(x, found, colour, label=f"along {'xy'[k]}")
        right.plot(x[::8], exact[::8], "k.", label="closed form" if k else None)
    right.set(title="Cuts through the origin", xlabel="x or y")
    right.legend()


def brusselator(example: Example, left: Axes, right: Axes) -> None:
    for ax, name, field in zip((left, right), "uv", example.step.fields):
        image = _image(ax, lambda x, y, field=field: field(x, y, 0.5), (0, 1, 0, 1))
        _key(image, f"{name} at t = 2, z = ½")


def allen_cahn(example: Example, left: Axes, right: Axes) -> None:
    fields = {0: fc.Field(example.start, example.grid), 5: example.step.field}
    for ax, (time, field) in zip((left, right), fields.items()):
        box, style = (0, 2 * np.pi) * 2, {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
        image = _image(ax, lambda x, y, field=field: field(x, y, np.pi / 2), box, **style)
        _key(image, f"t = {time}, z = π/2")


def critical_lambda(example: Example, left: Axes, right: Axes) -> None:
    u = fc.Field(example.solution, example.grid)
    _key(_image(left, lambda x, y: u(x, y, 0.5), (0, 1, 0, 1)), f"λ = {example.below:.3f}, z = ½")
    branch, start = np.linspace(1, 0, 25) ** 2, None
    lams, centres = example.below * (1 - branch[1:]), []
    for lam in lams:
        result = fc.solve_semilinear(example.source, example.grid, start=start, args=(lam,))
        start = result.tensor
        centres.append(result.field(0.5, 0.5, 0.5))
    right.plot(lams, centres, ".-")
    right.axvline(example.CRITICAL, color="k", linestyle=":", label="the dense solver's fold")
    right.set(title="u at the centre", xlabel="λ")
    right.legend()


def package(example: Example, left: Axes, right: Axes) -> None:
    u, mm = example.steady.field, example.mm
    plan = _image(left, lambda x, y: u(x * mm, y * mm, 1.2 * mm), (0, 20, 0, 20))
    _key(plan, "The rise in K, through the dies")
    cut = _image(right, lambda x, z: u(x * mm, 7 * mm, z * mm), (0, 20, 0, 3), aspect="auto")
    _key(cut, "A cut at y = 7 mm")
    left.set(xlabel="x in mm", ylabel="y in mm")
    right.set(xlabel="x in mm", ylabel="z in mm")


def well(example: Example, left: Axes, right: Axes) -> None:
    box, style = (-40, 40, 0, 20), {"aspect": "auto", "vmax": 10}
    _key(_image(left, lambda x, z: example.drawdown(x, 0, z), box, **style), "The drawdown in m")
    left.set(xlabel="x in m", ylabel="z in m")
    distances = np.geomspace(0.5, 4e3, 200)
    right.loglog(distances, example.drawdown(distances, 0, 8), label="fastcross")
    right.loglog(distances[::8], example.de_glee(distances[::8]), "k.", label="de Glee")
    right.set(title="At the depth of the screen", xlabel="distance in m")
    right.legend()


def helmholtz(example: Example, left: Axes, right: Axes) -> None:
    values = example.green.subtensor[:, :, 0, 0].full().real.T
    image = left.imshow(values, origin="lower", extent=(3.9, 4.9, 0, 1), cmap="RdBu_r")
    left.set(xlabel="x", ylabel="y")
    _key(image, "The real part at z = w = 0")
    fc.plot.singular_values(example.green, ax=right).set_title("The singular values")


def sensitivity(example: Example, left: Axes, right: Axes) -> None:
    places, names = np.arange(9), list(example.RANGES)
    left.barh(places - 0.2, example.first, 0.4, label="first order")
    left.barh(places + 0.2, example.total, 0.4, label="total")
    left.set(title="Sobol indices", ylim=(8.6, -0.6), yticks=places, yticklabels=names)
    left.legend()
    pair = sorted(np.argsort(-example.total)[:2].tolist())
    marginal = example.result.field.mean([k for k in range(9) if k not in pair])
    box = (*example.grid.bounds[pair[0]], *example.grid.bounds[pair[1]])
    _key(_image(right, marginal, box, aspect="auto"), "The mean over the other seven, in mg/l")
    right.set(xlabel=names[pair[0]], ylabel=names[pair[1]])


PICTURES = {
    draw.__name__: draw
    for draw in (
        hydrogen_ion,
        helium,
        hydrogen,
        package,
        well,
        laser,
        fokker_planck,
        brusselator,
        allen_cahn,
        critical_lambda,
        helmholtz,
        sensitivity,
    )
}


def _save(draw: Callable[..., None], name: str, columns: int = 2) -> None:
    figure = Figure((9.0, 3.4) if columns == 2 else (11.0, 3.1), layout="constrained")
    draw(*figure.subplots(1, columns))
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    # In full colour, since a palette would draw bands in a smooth field.
    figure.savefig(_DOCS / "figures" / f"{name.replace('_', '-')}.png", dpi=90)


def _tour(left: Axes, right: Axes) -> None:
    """The demo's second problem."""
    u = fc.Poisson(fc.Grid((2**20 - 1,) * 3)).solve(demo.unit_load, rtol=1e-9).field
    _key(_image(left, lambda x, y: u(x, y, 0.5), (0, 1, 0, 1)), "−Δu = 1, n = 2²⁰ − 1, z = ½")
    title = f"{u.tensor.nbytes / 2**20:.0f} MiB in place of 8 EiB"
    fc.plot.singular_values(u.tensor, ax=right).set_title(title)


def _strip(*axes: Axes) -> None:
    panels = [
        (_orbital, "hydrogen_ion", "The ion H₂⁺, 20,000³ nodes"),
        (_heated_face, "laser", "A moving laser spot, 8192³ nodes"),
        (_marginal, "fokker_planck", "Fokker–Planck, 48⁴ nodes"),
    ]
    for ax, (draw, name, title) in zip(axes, panels):
        draw(ax, _run(name))
        ax.set_title(title)
        ax.set_axis_off()


def main() -> None:
    others = {"tour": (_tour, 2), "strip": (_strip, 3)}
    parser = argparse.ArgumentParser("python -m studies.gallery", description=__doc__)
    known = [*PICTURES, *others]
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; all by default")
    names = parser.parse_args().parts or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in names:
        print(name, flush=True)
        if name in others:
            _save(others[name][0], name, others[name][1])
            continue
        example = _run(name)
        _save(functools.partial(PICTURES[name], example), name)
        ending = "\n".join(example.printed.splitlines()[-2:])
        pages.write_between_markers(_DOCS / "gallery.md", name, f"```text\n{ending}\n```")


if __name__ == "__main__":
    main()
