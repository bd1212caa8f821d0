"""The ways to fill one panel: curves, images and arrows."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fockmpi.cli.plots.averages import is_logarithmic
from fockmpi.cli.plots.sites import colors_for
from fockmpi.storage.quantities import Axis, Quantity

MOST_LINES, MOST_PIXELS = 10, 2000
_LETTERS = {"time": "t", "temperature": "T"}

Panel = tuple[str, Callable[[Any], None]]


def row_title(rows: Axis, row: int) -> str:
    return f"{_LETTERS[rows.name]} = {rows.values[row]:g}" if rows.name in _LETTERS else f"level {row}"


def one_row(labels: Sequence[Axis], values: np.ndarray, axes: Any) -> None:
    """One row of a quantity that has several axes."""
    first, *rest = labels
    if first.name == "orbital" and len(rest) == 1:
        lines(rest[0], values[:4], [f"orbital {k}" for k in first.values], axes)
    elif first.name == "orbital":
        axes.set_title(f"{axes.get_title()}, first", fontsize=11, parse_math=False)
        one_row(rest, values[0], axes)
    elif first.name == "component":
        _arrows(rest, values, axes)
    elif len(rest) == 1:
        image(first, rest[0], values, axes)
    else:
        half = len(labels) // 2
        matrix = values.reshape(math.prod(values.shape[:half]), -1)
        names = (", ".join(axis.name for axis in part) for part in (labels[:half], labels[half:]))
        across, up = (Axis(f"({name}) in a row", np.arange(length)) for name, length in zip(names, matrix.shape))
        image(across, up, matrix, axes)


def label_axis(axis: Any, along: Axis) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_label_text(along.name)
    if along.values.dtype.kind in "iu":
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def lines(along: Axis, curves: np.ndarray, labels: Sequence[str], axes: Any) -> None:
    marker = "o" if along.values.dtype.kind in "iu" or len(along.values) <= 20 else None
    for curve, label in zip(curves[:MOST_LINES], labels):
        axes.plot(
            along.values,
            curve,
            marker=marker,
            markersize=4,
            label=label,
            linestyle="" if along.name == "level" else "-",
        )
    label_axis(axes.xaxis, along)
    low, high = axes.get_ylim()
    if labels[0] == "orbital 0" and along.name == "time" and 0 < curves[1:].max(initial=0) < 0.02 * high:
        axes.set_yscale("log")
        axes.set_ylim(max(curves[:MOST_LINES].min(), 1e-10 * high) / 2, 2 * high)
    elif high - low < 1e-6 * abs(high):
        # Rounding noise would fill the panel.
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
    if len(curves) > 1 or labels[0]:
        axes.legend(fontsize=8, ncols=1 + (len(curves) > 5))


def numbers(quantities: dict[str, Quantity], key: str, axes: Any) -> None:
    """Quantities with one number in each row."""
    curves: dict[str, np.ndarray] = {}
    for label, quantity in quantities.items():
        values, rows = quantity.values, quantity.axes[0]
        curves |= {"real": values.real, "imaginary": values.imag} if np.iscomplexobj(values) else {label: values}
    if key == "energies":
        axes.hlines(values, rows.values - 0.4, rows.values + 0.4, linewidth=2)
        label_axis(axes.xaxis, rows)
        axes.margins(y=0.15)
        axes.ticklabel_format(axis="y", useOffset=False)
        for level, energy in zip(rows.values, values) if len(values) <= 6 else ():
            axes.annotate(f"{energy:.9g}", (level, energy), (0, 3), textcoords="offset points", ha="center", size=8)
    elif key == "energy" and np.ptp(values) < 1e-5 * abs(values).max():
        axes.set_title("energy drift", fontsize=11)
        axes.set_ylabel(f"change from {values[0]:.10g}")
        lines(rows, np.array([values - values[0]]), [""], axes)
    else:
        # Where all is rounding noise, as in the spin of a singlet, that would fill the panel.
        table = np.array(list(curves.values()))
        silent = key != "residuals" and abs(table).max() < 1e-13
        lines(rows, table * (not silent) - (key == "norm"), list(curves), axes)


def image(across: Axis, up: Axis, values: np.ndarray, axes: Any) -> None:
    """values[i, j] at (across[i], up[j]); zero is white where both signs occur."""
    i, j = (slice(None, None, math.ceil(length / MOST_PIXELS)) for length in values.shape)
    colors = colors_for(values)
    mesh = axes.pcolormesh(across.values[i], up.values[j], values[i, j].T, shading="nearest", rasterized=True, **colors)
    axes.figure.colorbar(mesh, ax=axes)
    label_axis(axes.xaxis, across)
    label_axis(axes.yaxis, up)
    if is_logarithmic(up):
        axes.set(yscale="log", ylim=up.values[[0, -1]])
    if (across.name, up.name) in (("x", "y"), ("kx", "ky")):
        axes.set_aspect("equal")


def _arrows(plane: Sequence[Axis], values: np.ndarray, axes: Any) -> None:
    """A vector field over its magnitude."""
    magnitude = np.hypot(*values)
    image(plane[0], plane[1], magnitude, axes)
    i, j = (slice(None, None, math.ceil(length / 20)) for length in magnitude.shape)
    if magnitude.max() > 1e-12:
        u, v = values[:, i, j] / magnitude.max()
        style = {"scale": 1.3 * len(u), "scale_units": "width", "angles": "xy", "pivot": "middle"}
        axes.quiver(plane[0].values[i], plane[1].values[j], u.T, v.T, color="red", **style)
