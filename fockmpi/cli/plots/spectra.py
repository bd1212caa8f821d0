"""The panels of a spectrum: its curve with the poles, and its Green's function."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fockmpi.cli.plots.panels import Panel, lines
from fockmpi.storage.quantities import Axis
from fockmpi.storage.results import Results

_NOISE = 1e-9  # of the largest value


def spectrum_panels(results: Results, group: str, members: Sequence[str]) -> Iterator[Panel]:
    """Those that show the named members of a spectrum's group."""
    parts = {name.rpartition("/")[2] for name in members}
    if parts & {"poles", "weights", "curve"}:
        yield group, partial(_poles_and_curve, results, group)
    if parts & {"green", "complex_frequencies"}:
        yield f"{group}, Green's function", partial(_green, results, group)


def _parts(values: np.ndarray) -> dict[str, np.ndarray]:
    """By their labels; one without a label if the values are real but for rounding."""
    if abs(values.imag).max(initial=0) <= _NOISE * abs(values).max(initial=0):
        return {"": values.real}
    return {"real": values.real, "imaginary": values.imag}


def _poles_and_curve(results: Results, group: str, axes: Any) -> None:
    """The broadened curve if there is one, with the poles as lines whose heights are their weights."""
    poles, weights, sticks = results[f"{group}/poles"].values, _parts(results[f"{group}/weights"].values), axes
    axes.set_xlabel("frequency")
    if f"{group}/curve" in results.names:
        curve = results[f"{group}/curve"]
        frequencies, parts = curve.axes[0], _parts(curve.values)
        lines(frequencies, np.array(list(parts.values())), list(parts), axes)
        axes.set_xlim(frequencies.values[[0, -1]])
        sticks = axes.twinx()
    is_complex = len(weights) > 1
    for number, (label, heights) in enumerate(weights.items()):
        sticks.vlines(poles, 0, heights, color=f"C{number if is_complex else 1}", linewidth=1, label=label)
    sticks.set_ylabel("weight of a pole", color="black" if is_complex else "C1")
    if is_complex and sticks is axes:
        axes.legend(fontsize=8)
    is_signed = is_complex or weights[""].min(initial=0) < -_NOISE * abs(weights[""]).max(initial=0)
    for own in {axes, sticks}:  # the two scales share their zero
        largest = max(map(abs, own.get_ylim()))
        own.set_ylim(-largest * is_signed, largest)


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
    lines(
        Axis(along.name, along.values[order]), np.array([green.real, green.imag])[:, order], ["real", "imaginary"], axes
    )
