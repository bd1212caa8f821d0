"""Whether a grid is fine and wide enough for the orbitals on it."""

import numpy as np

from fockmpi.realspace.doubts import Doubt
from fockmpi.realspace.eigenfunctions import profiles
from fockmpi.realspace.grid import AXIS_NAMES, Axis, Grid, along

# A grid is doubted when more than this share of an orbital is in its fastest waves, or in its outermost cells.
DOUBTFUL_WEIGHT = 1e-6
FAST_SHARE, EDGE_SHARE = 0.2, 0.03


def _weight(functions: np.ndarray, axis: int, chosen: np.ndarray) -> float:
    """The largest sum of squares that a function has at the chosen indices of a grid axis."""
    return float((np.abs(functions.take(chosen, axis + 1)) ** 2).reshape(len(functions), -1).sum(1).max())


def edge_weights(grid: Grid, functions: np.ndarray) -> np.ndarray:
    """For each axis and each of its two ends, the most that any function has in the outermost cells."""
    cells = (np.arange(max(1, round(EDGE_SHARE * points))) for points in grid.shape)
    return grid.cell * np.array([[_weight(functions, i, end) for end in (c, -1 - c)] for i, c in enumerate(cells)])


def _is_cut_off(axis: Axis, profile: np.ndarray) -> bool:
    """Whether the ends of an axis cut a trap short, rather than being the walls of a box or the seam of a ring."""
    if not axis.periodic or axis.points < 3:
        return bool(np.ptp(profile) > 0)
    return any(end[0] - end[1] >= 0.9 * (end[1] - end[2]) > 0 for end in (profile, profile[::-1]))


def cut_off_ends(grid: Grid, potential: np.ndarray) -> np.ndarray:
    """For each axis and each of its two ends, whether orbitals are meant to stay away from it."""
    return np.array([[_is_cut_off(axis, profile)] * 2 for axis, profile in zip(grid.directions, profiles(potential))])


def doubts(grid: Grid, name: str, functions: np.ndarray, watched: np.ndarray) -> dict[str, Doubt]:
    """Warnings about the grid, each under a key for its subject. Only the `watched` ends can be too near."""
    found = {}
    for i, (axis, edges) in enumerate(zip(grid.directions, edge_weights(grid, functions))):
        fastest = np.arange(int((1 - FAST_SHARE) * axis.points), axis.points)
        fast = _weight(along(axis.to_waves, functions, i + 1), i, fastest) * grid.cell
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
