"""The panel for a number of each level, when the levels come from all momenta."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fockmpi.cli.plots.curves import Curve, draw_curves
from fockmpi.storage.quantities import Axis
from fockmpi.storage.results import Results

_MOST_TICKS = 18
_DASHES = {"linestyle": "", "marker": "_", "markersize": 6, "markeredgewidth": 1}


def against_momentum(results: Results, curves: Sequence[Curve], label: str, axes: Any, **options: Any) -> None:
    """Along one axis the wave number runs over a whole period. Otherwise the momenta stand side by side."""
    if "sector/k" in results.names:
        k = results["sector/k"].values
        curves = [Curve(np.append(curve.values, curve.values[k == 0]), curve.label) for curve in curves]
        draw_curves(Axis("k", np.append(k, k[k == 0] + 2 * np.pi)), curves, label, axes, style=_DASHES, **options)
        axes.set_xticks(np.pi * np.arange(5) / 2, ["0", "\u03c0/2", "\u03c0", "3\u03c0/2", "2\u03c0"])
        return
    labels = np.transpose([results[own].values for own in sorted(results.names) if own.startswith("sector/m")])
    momenta, places = np.unique(labels.astype(int), axis=0, return_inverse=True)
    draw_curves(Axis("momentum m", places.ravel()), curves, label, axes, style=_DASHES, **options)
    shown = np.arange(len(momenta))[:: math.ceil(len(momenta) / _MOST_TICKS)]
    axes.set_xticks(shown, [", ".join(map(str, momenta[n])) for n in shown], rotation=90)
