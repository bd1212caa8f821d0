"""The panel for a number of each level, when the levels come from all momenta."""

from typing import Any

import numpy as np

from fockmpi.storage.results import Results

MOST_TICKS = 36


def by_momentum(results: Results, name: str, axes: Any) -> None:
    """Along one axis the wave number runs over a whole period. Otherwise the momenta stand side by side."""
    values = results[name].values
    values = np.where(abs(values) < 1e-13, 0, values) if name != "residuals" else values
    if "sector/k" in results.names:
        places = results["sector/k"].values
        places, values = np.append(places, places[places == 0] + 2 * np.pi), np.append(values, values[places == 0])
        axes.set_xticks(np.pi * np.arange(5) / 2, ["0", "\u03c0/2", "\u03c0", "3\u03c0/2", "2\u03c0"])
        axes.set_xlabel("k")
    else:
        labels = np.transpose([results[own].values for own in sorted(results.names) if own.startswith("sector/m")])
        momenta, places = np.unique(labels.astype(int), axis=0, return_inverse=True)
        shown = np.arange(len(momenta))[:: -(-len(momenta) // MOST_TICKS)]
        axes.set_xticks(shown, [", ".join(map(str, momenta[n])) for n in shown], rotation=90, fontsize=7)
        axes.set_xlabel("momentum m")
    parts = {"real": values.real, "imaginary": values.imag} if np.iscomplexobj(values) else {"": values}
    for label, part in parts.items():
        axes.plot(places.ravel(), part, linestyle="", marker="_", markersize=9, markeredgewidth=1.5, label=label)
    if len(parts) > 1:
        axes.legend(fontsize=8)
    axes.ticklabel_format(axis="y", useOffset=False)
