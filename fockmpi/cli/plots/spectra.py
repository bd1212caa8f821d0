"""The panels of a spectrum: its curve with the poles, and its Green's function."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fockmpi.cli.plots.colors import is_signed
from fockmpi.cli.plots.curves import draw_curves, real_curves
from fockmpi.cli.plots.panels import Sheet, plain, single
from fockmpi.storage.quantities import Axis
from fockmpi.storage.results import Results


def spectrum_sheets(results: Results, group: str, members: Sequence[str]) -> Iterator[Sheet]:
    """Those that show the named members of a spectrum's group."""
    parts, title = {name.rpartition("/")[2] for name in members}, plain(group.partition("/")[2])
    if parts & {"poles", "weights", "curve"}:
        yield single(partial(_poles_and_curve, results, group), title)
    if parts & {"green", "complex_frequencies"}:
        yield single(partial(_green, results, group), title)


def _poles_and_curve(results: Results, group: str, axes: Any) -> None:
    """The broadened curve if there is one, with the poles as lines whose heights are their weights."""
    poles, weights, sticks = results[f"{group}/poles"].values, real_curves(results[f"{group}/weights"].values), axes
    axes.set_xlabel("frequency")
    if f"{group}/curve" in results.names:
        curve = results[f"{group}/curve"]
        draw_curves(curve.axes[0], real_curves(curve.values), "spectrum", axes)
        axes.set_xlim(curve.axes[0].values[[0, -1]])
        sticks = axes.twinx()
    is_complex = len(weights) > 1
    for number, (heights, label, _) in enumerate(weights):
        sticks.vlines(poles, 0, heights, color=f"C{number if is_complex else 1}", linewidth=0.7, label=label)
    sticks.set_ylabel("weight of a pole", color="black" if is_complex else "C1")
    if is_complex and sticks is axes:
        axes.legend()
    has_both_signs = is_complex or is_signed(weights[0].values)
    for own in {axes, sticks}:  # the two scales share their zero
        largest = max(map(abs, own.get_ylim()))
        own.set_ylim(-largest * has_both_signs, largest)


def _green(results: Results, group: str, axes: Any) -> None:
    """Against the part of the frequency that varies, or else against its number."""
    points, green = results[f"{group}/complex_frequencies"].values, results[f"{group}/green"].values
    if np.ptp(points.real) == 0:
        along = Axis(f"Im z, at Re z = {points[0].real:g}", points.imag)
    elif np.ptp(points.imag) == 0:
        along = Axis(f"Re z, at Im z = {points[0].imag:g}", points.real)
    else:
        along = Axis("number of the frequency", np.arange(len(points)))
    order = np.argsort(along.values)
    draw_curves(Axis(along.name, along.values[order]), real_curves(green[order]), "Green's function", axes)
