"""Pictures of fields and runs. They need matplotlib: `pip install "fastcross[plot]"`.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import checks
from .checks import Array
from .fields.field import Field, as_tensor, seen_by
from .fields.pictures import draw_slice, require_axes
from .grids.grid import Grid, require_grid
from .records import CrossRecord, SolveRecord
from .train.tensor import holds_train
from .tucker.tensor import require_tucker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "field", "ranks", "singular_values"]

# Modes often have equal curves, which hollow markers of different shapes keep apart.
_MARKERS = "os^vD<>p"
_LEGEND = 16  # entries at most; a train can have hundreds of curves


def field(
    tensor: Any,
    grid: Grid | None = None,
    *,
    axes: Sequence[int] = (0, 1),
    index: int | Sequence[int] | None = None,
    resolution: int = 512,
    colorbar: bool = True,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a two-dimensional slice of a tensor; of a complex one, the magnitude.

    Parameters
    ----------
    tensor : Field, Tucker, or a result that holds one
    grid : Grid, optional
        Gives coordinates in place of indices. A `Field` brings its own.
    axes : (int, int)
        The horizontal and the vertical mode.
    index : int, or one for each of the other modes in order
        Where to cut them; in the middle by default.
    resolution : int
        A longer mode is subsampled to this many rows, which can miss a narrower feature. Draw a
        `subtensor` to zoom in. A shorter spectral axis is interpolated to this many.
    colorbar : bool
    ax : matplotlib Axes, optional
    **style
        Passed to `imshow`, or on stretched nodes to `pcolormesh`: `cmap`, `norm` or `vmin`, say.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from fastcross import Tucker
    >>> ones = Tucker([[[1.0]]], [np.ones((10**5, 1))] * 3)
    >>> field(ones, index=7, ax=Figure().subplots()).get_title()
    'i2 = 7'
    """
    if isinstance(tensor, Field):
        grid = tensor.grid if grid is None else grid
    else:
        tensor = _tensor(tensor)
    if grid is not None:
        values = as_tensor("tensor", tensor, require_grid("grid", grid), train=holds_train(tensor))
        tensor, grid = values, seen_by(tensor, grid)
    return draw_slice(tensor, grid, axes, index, resolution, colorbar, ax, style)


def convergence(result: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a cross's estimated error, or a solver's residual, against the iteration.

    `result` is a result or its `.history`. `style` goes to `Axes.plot`; with a `label`, several
    runs on the same axes get a legend.
    """
    history = _history(result)
    is_cross = isinstance(history[0], CrossRecord)
    values = np.array([record.error if is_cross else record.residual for record in history])
    ax = require_axes(ax)
    style.setdefault("marker", "o")
    ax.plot([record.iteration for record in history], values, **style)
    _finish(ax, "iteration", "estimated relative error" if is_cross else "residual", values)
    return ax


def ranks(result: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw each mode's or bond's rank against the iteration, for a result or its `.history`."""
    history = _history(result)
    ax = require_axes(ax)
    iterations = [record.iteration for record in history]
    for mode, own in enumerate(zip(*[record.ranks for record in history])):
        ax.plot(iterations, own, **(_mode_style(mode) | style))
    ax.locator_params(axis="y", integer=True)
    ax.update_datalim([(iterations[0], 0)])
    ax.autoscale_view()
    _finish(ax, "iteration", "rank")
    return ax


def singular_values(tensor: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw each mode's singular values over the norm, for a tensor or a result that holds one."""
    tensor = _tensor(tensor).orthonormalize()
    spectra = tensor.singular_values(relative=True) if holds_train(tensor) else None
    spectra = spectra or [values / (tensor.norm() or 1.0) for values in tensor.singular_values()]
    ax = require_axes(ax)
    for mode, values in enumerate(spectra):
        ax.plot(np.arange(1, len(values) + 1), values, **(_mode_style(mode) | style))
    _finish(ax, "number", "singular value / norm", np.concatenate(spectra))
    return ax


def _tensor(value: Any) -> Any:
    tensor = getattr(value, "tensor", value)
    return tensor if holds_train(tensor) else require_tucker("tensor", tensor)


def _history(result: Any) -> list[Any]:
    records = getattr(result, "history", result)
    history = list(records) if checks.is_sequence(records) else [None]
    if not all(isinstance(record, (CrossRecord, SolveRecord)) for record in history):
        raise TypeError(f"result must be a result or its history, got {checks.show(result)}")
    if not history:
        raise ValueError("result must have a history of at least one record, got none")
    return history


def _mode_style(mode: int) -> dict[str, Any]:
    return {"label": f"mode {mode}", "marker": _MARKERS[mode % len(_MARKERS)], "fillstyle": "none"}


def _finish(ax: Axes, xlabel: str, ylabel: str, logarithmic: Array | None = None) -> None:
    """Label a line plot, on a log scale if `logarithmic` holds values that one can show."""
    from matplotlib.ticker import MaxNLocator

    if logarithmic is not None and (np.isfinite(logarithmic) & (logarithmic > 0)).any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.grid(True, alpha=0.3)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= _LEGEND:
        ax.legend()
