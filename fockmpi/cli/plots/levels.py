"""The panels for many levels: their statistics, their density, and what is measured in them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fockmpi.cli.plots.panels import MOST_LINES, Panel, lines
from fockmpi.cli.printing import INDEPENDENT, ORTHOGONAL, mean_ratio
from fockmpi.storage.quantities import Quantity
from fockmpi.storage.results import Results

# Past this many levels, a number of each stands against the energy.
MANY_LEVELS = 30


def digest_panels(results: Results, key: str) -> Iterator[Panel]:
    """For the density of states, or the level statistics."""
    if key == "density_of_states":
        yield key, partial(_density, results[key])
        return
    yield (
        f"mean ratio of spacings {mean_ratio(results)}" + ", in doubt" * bool(results.doubt),
        partial(_ratios, results),
    )
    if f"{key}/sector_means" in results.names:
        yield "mean ratio in each distinct sector", partial(_by_sector, results)


def _density(curve: Quantity, axes: Any) -> None:
    lines(curve.axes[0], curve.values[None], [""], axes)
    axes.set(ylabel="levels per unit of energy", ylim=(0, None))


def _ratios(results: Results, axes: Any) -> None:
    """The histogram, with the density for independent levels and the surmise from orthogonal 3 x 3 matrices."""
    heights, r = results["level_statistics/histogram"].values, np.linspace(0, 1, 201)
    axes.stairs(heights, np.linspace(0, 1, len(heights) + 1), fill=True, alpha=0.4)
    axes.plot(r, 2 / (1 + r) ** 2, "C1--", label=f"Poisson, {INDEPENDENT}")
    axes.plot(r, 27 / 4 * (r + r**2) / (1 + r + r**2) ** 2.5, "C3", label=f"orthogonal ensemble, {ORTHOGONAL}")
    axes.set(xlabel="ratio", ylabel="probability density", xlim=(0, 1), ylim=(0, None))
    axes.legend(fontsize=8)


def _by_sector(results: Results, axes: Any) -> None:
    means, errors = (results[f"level_statistics/sector_{part}"] for part in ("means", "errors"))
    axes.errorbar(means.axes[0].values, means.values, np.minimum(errors.values, 1), fmt="o", markersize=4, capsize=2)
    axes.axhline(INDEPENDENT, color="C1", linestyle="--", label="Poisson")
    axes.axhline(ORTHOGONAL, color="C3", label="orthogonal ensemble")
    axes.set_xlabel("number of the sector")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(fontsize=8)


def against_energy(results: Results, key: str, members: Sequence[str], axes: Any) -> None:
    """A dot for each level. The energies themselves stand against their number."""
    energies = results["energies"].values
    if key == "energies":
        axes.plot(energies, ".", markersize=3)
        axes.set_xlabel("level")
        return
    dots: dict[str, np.ndarray] = {}
    for name in members:
        values, label = results[name].values, name[len(key) + 1 :]
        values = np.where(abs(values) < 1e-13, 0, values) if key != "residuals" else values
        dots |= {"real": values.real, "imaginary": values.imag} if np.iscomplexobj(values) else {label: values}
    for label, values in list(dots.items())[:MOST_LINES]:
        axes.plot(energies, values, ".", markersize=3, label=label)
    axes.set_xlabel("energy")
    if any(dots):
        axes.legend(fontsize=8)
