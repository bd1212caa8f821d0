"""A phase written on the orbitals, which changes no density and keeps them orthonormal."""

import warnings
from typing import Any

import numpy as np

from fockmpi.errors import InputError
from fockmpi.realspace.grid import AXIS_NAMES, Grid, as_spinors
from fockmpi.realspace.observing.cloud import chosen_levels
from fockmpi.realspace.values import real_values

# A jump of the phase is warned of when its square, times an orbital's weight in the cells beside it, is more than this.
DOUBTFUL_JUMP = 1e-10


def plane_wave_phase(grid: Grid, momentum: Any) -> np.ndarray:
    """k . r at every point."""
    components = real_values(np.ravel(momentum), (grid.ndim,), "the momentum of a kick")
    for name, axis, k in zip(AXIS_NAMES, grid.directions, components):
        if abs(k) >= np.pi / axis.spacing:
            raise InputError(
                f"a kick of {k:g} along {name} is past the grid's largest momentum, {np.pi / axis.spacing:g}: "
                "use more points"
            )
    return np.tensordot(components, grid.places, 1)


def with_phase(grid: Grid, name: str, functions: np.ndarray, phase: np.ndarray, level: Any) -> np.ndarray:
    """The orbitals times exp(i phase), in one level or in all."""
    spinors = as_spinors(grid, functions).astype(complex)
    changed = spinors[:, chosen_levels(level, spinors.shape[1], name)]
    for i, axis in enumerate(grid.directions):
        if axis.periodic:
            jumps = _seam_jumps(phase, i)
            beside = (abs(changed.take([0, -1], i + 2)) ** 2).sum((1, i + 2)) * grid.cell
            if (beside * jumps**2).reshape(len(beside), -1).sum(1).max() > DOUBTFUL_JUMP:
                warnings.warn(
                    f"the phase does not close round the ring along {AXIS_NAMES[i]}: it jumps by {jumps.max():.2g} at "
                    f'the ends, where "{name}" has orbitals. A kick closes if it is a multiple of '
                    f"{2 * np.pi / axis.length:.9g}.",
                    stacklevel=3,
                )
    changed *= np.exp(1j * phase)
    return spinors


def _seam_jumps(phase: np.ndarray, axis: int) -> np.ndarray:
    """How far the step across the ends differs from those beside it; 0 if they differ as much from the next."""

    def wrapped(angles: np.ndarray) -> np.ndarray:
        return np.angle(np.exp(1j * angles))

    near = np.moveaxis(phase.take(np.arange(-3, 3), axis, mode="wrap"), axis, 0)
    bends = wrapped(np.diff(near, 2, axis=0))
    jumps = abs(wrapped(bends[1] - wrapped(bends[1] + bends[2]) / 2))
    return np.where(jumps > 2 * np.maximum(abs(bends[0]), abs(bends[3])), jumps, 0.0)
