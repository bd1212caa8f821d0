"""Single shots as images: the particles in each pixel of a camera, or on each site."""

import math
from collections.abc import Sequence

import numpy as np

from fockmpi.cli.plots.fields import MOMENTA, POSITIONS, Field, first_layers
from fockmpi.storage.quantities import Axis

MOST_STACKED = 50  # shots along one axis, which stand above each other in one panel
_PIXELS = {1: 64, 2: 32, 3: 32}  # along the longest axis, by the number of axes
_FEWEST_POINTS = 6  # across the cloud, of what is taken for a grid
_BORDER = 2  # empty pixels on each side


def photographed(field: Field, rows: Sequence[int], count: int) -> Field:
    """From the coordinates of the particles. The pixels cover all that the first shots of these rows hold."""
    ndim = len(field.places[-1].values)
    field = first_layers(field, MOST_STACKED if ndim == 1 else count)
    seen = np.concatenate([field.read(row).reshape(-1, ndim) for row in rows])
    seen = seen[np.isfinite(seen).all(axis=1)]
    seen = seen if seen.size else np.zeros((1, ndim))
    pixel = np.ptp(seen, axis=0).max() / _PIXELS[ndim] or 1.0
    edges = [_pixel_edges(coordinates, pixel, _PIXELS[ndim] // 2) for coordinates in seen.T]
    names = MOMENTA[ndim > 1 :] if field.name.startswith("momentum") else POSITIONS
    places = tuple(Axis(name, (own[:-1] + own[1:]) / 2) for name, own in zip(names, edges))
    return field.then(
        lambda shots: np.array([np.histogramdd(shot, edges)[0] for shot in shots]), places=places, on_grid=True
    )


def _pixel_edges(coordinates: np.ndarray, pixel: float, fewest: int) -> np.ndarray:
    """Particles are found at the points of a grid. Each pixel holds equally many of those, or stripes would show."""
    low, span = coordinates.min(), np.ptp(coordinates)
    step = np.diff(np.unique(coordinates)).min(initial=np.inf)
    step = step if step < span / _FEWEST_POINTS else pixel
    width = step * max(1, round(pixel / step))
    needed = math.floor((span + step / 2) / width) + 1
    border = max(_BORDER, round((fewest * pixel - span) / width / 2))
    return low - step / 2 + width * np.arange(-border, needed + border + 1)


def stacked(field: Field) -> Field:
    """Shots along one axis, as one image."""
    shots = field.layers[0]
    places = (*field.places, Axis(shots.name, shots.values[:MOST_STACKED]))
    return field.then(lambda values: values[:MOST_STACKED].T, layers=(), places=places)
