"""Whether a grid is fine and wide enough for the orbitals on it."""

import numpy as np

from fockmpi.realspace.doubts import Doubt
from fockmpi.realspace.grid import AXIS_NAMES, Axis, Grid, along
from fockmpi.realspace.separable import profiles

# A grid is doubted when more than this share of an orbital is in its fastest waves, or in its outermost cells.
DOUBTFUL_WEIGHT = 1e-6
FAST_SHARE, EDGE_SHARE = 0.2, 0.03


def _largest_weight(functions: np.ndarray) -> float:
    """The largest sum of squares that any of them has."""
    return float((np.abs(functions) ** 2).reshape(len(functions), -1).sum(1).max())


def edge_weights(grid: Grid, functions: np.ndarray) -> np.ndarray:
    """For each axis and each of its two ends, the most that any function has in the outermost cells."""
    cells = (np.arange(max(1, round(EDGE_SHARE * points))) for points in grid.shape)
    ends = enumerate(((first, -1 - first) for first in cells), -grid.ndim)
    return grid.cell * np.array([[_largest_weight(functions.take(end, axis)) for end in pair] for axis, pair in ends])


def _is_cut_off(axis: Axis, profile: np.ndarray) -> bool:
    """Whether the ends of an axis cut a trap short, rather than being the walls of a box or the seam of a ring."""
    if not axis.periodic or axis.points < 3:
        return bool(np.ptp(profile) > 0)
    return any(end[0] - end[1] >= 0.9 * (end[1] - end[2]) > 0 for end in (profile, profile[::-1]))


def cut_off_ends(grid: Grid, potential: np.ndarray) -> np.ndarray:
    """For each axis and each of its two ends, whether orbitals are meant to stay away from it."""
    along_axes = profiles(potential)[-grid.ndim :]
    return np.array([[_is_cut_off(axis, profile)] * 2 for axis, profile in zip(grid.directions, along_axes)])


def doubts(grid: Grid, name: str, functions: np.ndarray, watched: np.ndarray) -> dict[str, Doubt]:
    """Warnings about the grid, each under a key for its subject. Only the `watched` ends can be too near."""
    found = {}
    for i, (axis, edges) in enumerate(zip(grid.directions, edge_weights(grid, functions))):
        fastest = along(axis.to_waves[int((1 - FAST_SHARE) * axis.points) :], functions, i - grid.ndim)
        fast = _largest_weight(fastest) * grid.cell
        if fast > DOUBTFUL_WEIGHT:
            message = (
                f'the grid is too coarse along {AXIS_NAMES[i]} for the orbitals of "{name}": a weight of '
                f"{fast:.1e} lies in its shortest waves. Use more points than {axis.points}."
            )
            found[f"coarse {name} {i}"] = Doubt(message, fast)
        for side, wall, edge, is_watched in zip(("lower", "upper"), (axis.start, axis.stop), edges, watched[i]):
            # The two ends share the allowance.
            if is_watched and edge > DOUBTFUL_WEIGHT / 2:
                message = (
                    f'the grid is too small along {AXIS_NAMES[i]} for the orbitals of "{name}": a weight of '
                    f"{edge:.1e} lies at its {side} end, {AXIS_NAMES[i]} = {wall:g}. Widen the extent there, unless "
                    "that end is meant."
                )
                found[f"small {name} {i} {side}"] = Doubt(message, edge)
    return found
