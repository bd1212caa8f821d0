"""The dipolar interaction on a grid, free of the error that sampling its singularity would bring.

(1 - 3 cos^2 theta) / r^3 is -d^2/dn^2 of 1 / r, less 4 pi / 3 delta(r). As in Ewald's method, 1 / r is split in two.
erf(r / width) / r is smooth, so it is sampled like any pair potential. The remainder has a short range, so its Fourier
transform is used.
"""

from collections.abc import Callable, Sequence
from itertools import product
from math import ceil

import numpy as np

from fockmpi.realspace.grid import Grid

WIDTH = 2.0  # in the grid's longest spacings, at which sampling the smooth part errs by 1e-10 for half of all waves
RANGE = 5.5  # of the remainder, in widths


def dipolar_spectrum(grid: Grid, separations: Sequence[np.ndarray], direction: Sequence[float]) -> np.ndarray:
    """The Fourier transform on the padded grid, whose points have these separations from the first."""
    from scipy import fft, special

    width = WIDTH * max(axis.spacing for axis in grid.directions)

    def curvature(offsets: Sequence[np.ndarray], incomplete: Callable[..., np.ndarray]) -> np.ndarray:
        """-d^2/dn^2 of the smooth part or the remainder, for the lower or the upper incomplete gamma function."""
        squares = np.maximum(sum(x**2 for x in offsets), (1e-8 * width) ** 2)
        along = sum(n * x for n, x in zip(direction, offsets)) ** 2 / squares
        scaled = squares / width**2
        return (incomplete(1.5, scaled) - 3 * along * incomplete(2.5, scaled)) / squares**1.5

    sampled = curvature(separations, special.gammainc)
    # A Fourier transform gives the remainder with all its periodic images, which a thin box brings within its range.
    periods = [axis.padded * axis.spacing for axis in grid.directions]
    reaches = [ceil(RANGE * width / period - 0.5) for period in periods]
    for image in filter(any, product(*(range(-reach, reach + 1) for reach in reaches))):
        sampled -= curvature([x + n * period for x, n, period in zip(separations, image, periods)], special.gammaincc)

    waves = (2 * np.pi * np.fft.fftfreq(axis.padded, axis.spacing) for axis in grid.directions)
    momenta = np.meshgrid(*waves, indexing="ij", sparse=True)
    squares = sum(k**2 for k in momenta)
    along = sum(n * k for n, k in zip(direction, momenta)) ** 2 / np.maximum(squares, 1e-300)
    remainder = -4 * np.pi * along * np.expm1(-squares * width**2 / 4)
    # The fastest waves are their own opposites, so they must not tell a tilted direction from its mirror image.
    remainder = (remainder + np.roll(np.flip(remainder), 1, (0, 1, 2))) / 2
    return fft.fftn(sampled).real * grid.cell + remainder - 4 * np.pi / 3
