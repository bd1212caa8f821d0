"""Single shots as images: the particles in each pixel of a camera, or on each site."""

import math
from collections.abc import Sequence

import numpy as np

from fockmpi.cli.plots.fields import MOMENTA, POSITIONS, Field, first_layers
from fockmpi.storage.quantities import Axis

MOST_STACKED = 50  # shots along one axis, which stand above each other in one panel
_PIXELS = {1: 64, 2: 32, 3: 32}  # along the longest axis, by the number of axes
_BORDER = 2  # empty pixels on each side


def photographed(field: Field, rows: Sequence[int], count: int) -> Field:
    """From the coordinates of the particles. The square pixels cover all that the first shots of these rows hold."""
    ndim = len(field.places[-1].values)
    field = first_layers(field, MOST_STACKED if ndim == 1 else count)
    seen = np.concatenate([field.read(row).reshape(-1, ndim) for row in rows])
    seen = seen[np.isfinite(seen).all(axis=1)]
    low, high = (seen.min(axis=0), seen.max(axis=0)) if seen.size else (np.zeros(ndim), np.zeros(ndim))
    pixel = (high - low).max() / _PIXELS[ndim] or 1.0
    lengths = [max(math.ceil(span / pixel), _PIXELS[ndim] // 2) + 1 + 2 * _BORDER for span in high - low]
    edges = [middle + pixel * (np.arange(n + 1) - n / 2) for middle, n in zip((low + high) / 2, lengths)]
    names = MOMENTA[ndim > 1 :] if field.name.startswith("momentum") else POSITIONS
    places = tuple(Axis(name, own[:-1] + pixel / 2) for name, own in zip(names, edges))
    return field.then(
        lambda shots: np.array([np.histogramdd(shot, edges)[0] for shot in shots]), places=places, on_grid=True
    )


def stacked(field: Field) -> Field:
    """Shots along one axis, as one image."""
    shots = field.layers[0]
    places = (*field.places, Axis(shots.name, shots.values[:MOST_STACKED]))
    return field.then(lambda values: values[:MOST_STACKED].T, layers=(), places=places)
