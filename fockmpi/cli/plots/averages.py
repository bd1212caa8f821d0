"""Averages with their standard errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fockmpi.storage.quantities import ERRORS, Axis
from fockmpi.storage.results import Results

# With more points than this, errors are a band.
MOST_BARS = 25
_ALWAYS = ("norm", "totals", "particles", "compressibility", "magnetization", "susceptibility")


class Curve(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    label: str


def is_idle(results: Results, name: str) -> bool:
    """Whether it is one of the numbers that an average always has, and here says nothing."""
    top = name.split("/")[0]
    if not results.samples or top not in _ALWAYS:
        return False
    is_only_species = top == "totals" and sum(other.startswith("totals/") for other in results.names) == 1
    return is_only_species or np.ptp(results[name].values) < 1e-9


def curves_of(results: Results, name: str, label: str, most: int) -> list[Curve]:
    """Those of one quantity; none if it would take more than so many."""
    values, errors, (_, *axes) = results[name].values, results[f"{ERRORS}/{name}"].values, results.axes(name)
    if not axes and np.iscomplexobj(values):
        return [Curve(values.real, errors.real, "real"), Curve(values.imag, errors.imag, "imaginary")]
    if not axes:
        return [Curve(values, errors, label)]
    if len(axes) > 1 or np.iscomplexobj(values) or len(axes[0].values) > most:
        return []
    return list(map(Curve, values.T, errors.T, (f"{axes[0].name} {place:.3g}" for place in axes[0].values)))


def with_error_bars(along: Axis, curves: Sequence[Curve], axes: Any) -> None:
    """One error to either side of each curve."""
    for number, (curve, error, label) in enumerate(curves):
        style = {"color": f"C{number}", "label": label}
        if len(along.values) <= MOST_BARS:
            axes.errorbar(along.values, curve, error, marker="o", markersize=3, capsize=2, **style)
        else:
            axes.plot(along.values, curve, linewidth=1, **style)
            axes.fill_between(along.values, curve - error, curve + error, color=f"C{number}", alpha=0.3, linewidth=0)
    axes.set_xlabel(along.name)
    if is_logarithmic(along):
        axes.set_xscale("log")
    low, high = axes.get_ylim()
    if high - low < 1e-6 * max(abs(high), 1e-4):  # rounding noise would fill the panel
        axes.set_ylim(high - 0.05 * max(abs(high), 1), high + 0.05 * max(abs(high), 1))
    if len(curves) > 1 or curves[0].label:
        axes.legend(fontsize=8, ncols=1 + (len(curves) > 5))


def is_logarithmic(along: Axis) -> bool:
    """Whether it has temperatures that span more than a decade."""
    return along.name == "temperature" and along.values.max() > 10 * along.values.min()
