"""The panels for the shots and the entanglement spectrum of each state."""

import json
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from fockmpi.cli.plots.panels import MOST_LINES, Panel, label_axis, lines, row_title
from fockmpi.cli.plots.sites import colors_for
from fockmpi.storage.quantities import Axis, Quantity
from fockmpi.storage.results import Results

MOST_SHOTS, TILES_ACROSS, MOST_SPECTRA = 60, 4, 4
_FAINTEST = 1e-12  # of the weights that are shown


def sample_panels(results: Results, name: str) -> Iterator[Panel]:
    """The first shots of the last time, or of the lowest level."""
    rows, _, modes = results.axes(name)
    row = len(rows.values) - 1 if rows.name == "time" else 0
    shape = [length for length in json.loads(results.physics.get("lattice.shape", "[]")) if length > 1]
    shots, title = results.row(name, row), f"{name}, {row_title(rows, row)}"
    if len(shape) == 2 and math.prod(shape) == len(modes.values):
        yield title, partial(_tiles, shots[: TILES_ACROSS**2].reshape(-1, *shape))
    else:
        yield title, partial(_strips, modes, shots[:MOST_SHOTS])


def _counts(values: np.ndarray, axes: Any) -> None:
    """values[up, across], with a colour for each value that can occur."""
    from matplotlib import colormaps

    known = values[np.isfinite(values)]
    steps = np.arange(known.min(), known.max() + 0.5)
    colors = colormaps[colors_for(known)["cmap"]].resampled(max(2, len(steps)))
    picture = axes.imshow(
        values,
        colors,
        vmin=steps[0] - 0.5,
        vmax=steps[-1] + 0.5,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.figure.colorbar(picture, ax=axes, ticks=steps[:: math.ceil(len(steps) / MOST_LINES)])


def _strips(modes: Axis, shots: np.ndarray, axes: Any) -> None:
    _counts(shots, axes)
    label_axis(axes.xaxis, modes)
    label_axis(axes.yaxis, Axis("shot", np.arange(len(shots))))


def _tiles(shots: np.ndarray, axes: Any) -> None:
    """Shots of a plane side by side, each with x across and y up."""
    count, width, height = shots.shape
    across = min(count, TILES_ACROSS)
    mosaic = np.full((math.ceil(count / across) * (height + 1) - 1, across * (width + 1) - 1), np.nan)
    for number, shot in enumerate(shots):
        y, x = number // across * (height + 1), number % across * (width + 1)
        mosaic[y : y + height, x : x + width] = shot.T
    _counts(mosaic, axes)
    axes.set(aspect="equal", xticks=[], yticks=[], xlabel=f"the first {count} shots, with x across", frame_on=False)


def entanglement_panels(name: str, spectra: Quantity) -> Iterator[Panel]:
    """On a log scale: the largest weights against time, or all of them for the lowest levels."""
    rows, numbers = spectra.axes
    seen = max(1, int((spectra.values > _FAINTEST).any(axis=0).sum()))
    weights = np.where(spectra.values > _FAINTEST, spectra.values, np.nan)[:, :seen]
    if rows.name == "time" and len(weights) > 1:
        yield f"{name}, the largest", partial(_logarithmic, rows, weights.T, [f"{n}" for n in numbers.values[:seen]])
    else:
        labels = [row_title(rows, row) for row in range(min(len(weights), MOST_SPECTRA))]
        yield name, partial(_logarithmic, Axis(numbers.name, numbers.values[:seen]), weights[:MOST_SPECTRA], labels)


def _logarithmic(along: Axis, curves: np.ndarray, labels: list[str], axes: Any) -> None:
    axes.set_yscale("log")
    lines(along, curves, labels, axes)
