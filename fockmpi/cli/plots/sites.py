"""Panels for a named lattice, whose sites and momenta form no rectangle."""

import json
from typing import Any

import numpy as np

from fockmpi.storage.results import Results

# Points in the plane, and the names of their two coordinates.
Points = tuple[np.ndarray, tuple[str, str]]


def points_of(results: Results, name: str) -> Points | None:
    """Where the entries of a quantity with one value a site or momentum lie."""
    top, shape = name.split("/")[0], results.shape(name)
    if "lattice.name" not in results.physics or top not in ("density", "local_moments", "structure_factor"):
        return None
    from fockmpi.lattices.lattice import Lattice

    lattice = Lattice.named(results.physics["lattice.name"], json.loads(results.physics["lattice.torus"]))
    is_momentum = results.axes(name)[-1].name == "momentum"
    points: Any = lattice.extended_momenta if is_momentum else lattice.positions
    fits = shape[1:] == (len(points),) and is_momentum == (top == "structure_factor")
    return (points, ("kx", "ky") if is_momentum else ("x", "y")) if fits else None


def colors_for(values: np.ndarray) -> dict[str, Any]:
    """Zero is white where negative values occur."""
    largest = abs(values).max() or 1.0
    signed = values.min() < -1e-6 * largest
    return {"cmap": "RdBu_r" if signed else "viridis", "vmin": -largest * signed, "vmax": largest}


def dots(points: np.ndarray, labels: tuple[str, str], values: np.ndarray, axes: Any) -> None:
    style = {"s": min(300, 3500 / len(points)), "edgecolors": "gray", "linewidths": 0.5}
    axes.figure.colorbar(axes.scatter(*points.T, c=values, **style, **colors_for(values)), ax=axes)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.1 * max(*(high - low), 1.0)
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin), aspect="equal")
