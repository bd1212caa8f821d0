"""Curves in one panel, with their errors if they are averages."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fockmpi.cli.plots.panels import is_logarithmic, joined, label_axis
from fockmpi.storage.quantities import Axis

MOST_CURVES = 10
MOST_INSIDE = 4  # a longer legend stands beside the panel
_MOST_MARKS = 25  # with more points than this, a curve has no marks and its errors are a band
_SHORT_LABEL, _LEGEND_LINE = 14, 0.075  # in letters; as a share of the height of a panel
_ROUNDING = 1e-12
_DECADES = 12  # of a logarithmic scale, at most


class Curve(NamedTuple):
    values: np.ndarray
    label: str = ""
    errors: np.ndarray | None = None


def is_real(values: np.ndarray, tolerance: float = 1e-9) -> bool:
    """Whether the imaginary part is below a fraction of the largest value."""
    return not (abs(values.imag) > tolerance * np.fmax.reduce(abs(values), axis=None, initial=0)).any()


def real_curves(values: np.ndarray, label: str = "", errors: np.ndarray | None = None) -> list[Curve]:
    """One curve, or two for the parts of complex values."""
    parts: dict[str, Any] = {"": np.real} if is_real(values) else {"real": np.real, "imaginary": np.imag}
    return [
        Curve(part(values), joined(label, word), None if errors is None else part(errors))
        for word, part in parts.items()
    ]


def draw_curves(
    along: Axis,
    curves: Sequence[Curve],
    label: str,
    axes: Any,
    *,
    legend: str = "",
    logarithmic: bool = False,
    magnify: bool = False,
    limits: tuple[float, float] | None = None,
    style: dict[str, Any] | None = None,
) -> None:
    """Unless `magnify` is set, a change that is only rounding does not fill the panel. `legend` heads the labels.

    Panels with the same `limits` and the same number of curves have the same scale, and the legend in the same place.
    """
    shown, is_short = curves[:MOST_CURVES], len(along.values) <= _MOST_MARKS
    style = style or {"marker": "o" if is_short else "", "linestyle": "" if along.name == "level" else "-"}
    for number, (values, own_label, errors) in enumerate(shown):
        own = {"color": f"C{number}", "label": own_label, **style}
        if errors is not None and is_short:
            axes.errorbar(along.values, values, errors, capsize=1.5, elinewidth=0.7, **own)
            continue
        axes.plot(along.values, np.where(values > 0, values, np.nan) if logarithmic else values, **own)
        if errors is not None:
            axes.fill_between(along.values, values - errors, values + errors, color=own["color"], alpha=0.3, lw=0)
    axes.set_ylabel(label)
    label_axis(axes.xaxis, along)
    if is_logarithmic(along):
        axes.set_xscale("log")
    if not is_short and style.get("linestyle"):
        axes.margins(x=0)
    if limits:
        axes.set(yscale="log" if logarithmic else "linear", ylim=limits)
    else:
        _scale(np.concatenate([curve.values for curve in shown]), logarithmic, magnify, axes)
    if any(curve.label for curve in shown):
        heading = "\n".join(filter(None, (legend, f"{len(shown)} of {len(curves)}" * (len(shown) < len(curves)))))
        _draw_legend(heading, len(shown), axes, is_fixed=bool(limits))


def _draw_legend(heading: str, entries: int, axes: Any, is_fixed: bool) -> None:
    """Where it hides no curve: in a free place unless it is to stay in one, else beside the curves or above them."""
    if entries <= MOST_INSIDE and not is_fixed:
        axes.autoscale_view()
        box = axes.legend(title=heading or None).get_window_extent().padded(0.05 * axes.bbox.height)
        paths = (line.get_transform().transform_path(line.get_path()) for line in axes.lines)
        if not any(path.intersects_bbox(box, filled=False) for path in paths):
            return
    if entries > MOST_INSIDE or heading:  # under a heading, the labels are short
        axes.legend(title=heading or None, loc="center left", bbox_to_anchor=(1, 0.5))
        return
    columns = 2 if all(len(label) <= _SHORT_LABEL for label in axes.get_legend_handles_labels()[1]) else 1
    axes.legend(loc="upper right", ncols=columns)
    share = _LEGEND_LINE * (math.ceil(entries / columns) + 0.5)
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    axes.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))[0])


def _scale(values: np.ndarray, logarithmic: bool, magnify: bool, axes: Any) -> None:
    if not (values := values[np.isfinite(values)]).size:
        return
    low, high = values.min(), values.max()
    if logarithmic and high > 0:
        axes.set_yscale("log")
        axes.set_ylim(max(values[values > 0].min(), high / 10**_DECADES) / 2, 2 * high)
    elif not magnify and high - low < max(1e-7 * abs(high), _ROUNDING):
        margin = 0.05 * (abs(high) if abs(high) > _ROUNDING else 1)
        axes.set_ylim(high - margin, high + margin)
