"""Correlation functions at points or momenta, where the orbitals may cancel each other.

A density matrix is rounded in each entry. So where the terms of a density are c times their sum, the density loses the
digits of c, and a pair density those of c(x) c(x'). Where that is too many, a particle is taken out at x' first: then
the terms cancel as amplitudes, before they are squared.
"""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from fockmpi.action import apply
from fockmpi.errors import InputError
from fockmpi.measure.density import density_matrix
from fockmpi.operators import Operator
from fockmpi.realspace.grid import Grid, mix
from fockmpi.realspace.observing.cloud import Cloud, diagonal
from fockmpi.realspace.observing.momenta import at_momentum, require_room, to_momenta
from fockmpi.realspace.values import real_values

MOST_CORRELATIONS = 1 << 24
# A point is empty if its density is below this fraction of the peak, or if rounding could change it by LARGEST_ERROR.
EMPTY_DENSITY = 1e-14
ROUNDING, LARGEST_ERROR = 4e-16, 1e-6
# Products of two orbitals are formed for so many values at a time.
BATCH_VALUES = 1 << 21
# Arrays as large as a species' orbitals that are alive at once.
WORKING_COPIES = 4


class Points:
    """Where a cloud's orbitals have the given `values`, of shape (modes, levels, *shape).

    `inverse` is one over the density, or 0 where that is empty beside the `peak`.
    """

    def __init__(self, cloud: Cloud, values: np.ndarray, peak: float) -> None:
        self.cloud, self.shape = cloud, values.shape[2:]
        self.values = values.reshape(*values.shape[:2], -1)
        density = diagonal(cloud.rho, self.values, self.values).real
        uncancelled = (mix(np.sqrt(abs(cloud.rho.diagonal()))[None], abs(self.values))[0] ** 2).sum(0)
        present = density > np.maximum(EMPTY_DENSITY * peak, ROUNDING / LARGEST_ERROR * uncancelled)
        self.inverse = present / np.where(present, density, 1.0)


def level_pair(level: Any) -> tuple[Any, Any]:
    """The levels at the first and at the second point."""
    if not isinstance(level, tuple | list):
        return level, level
    if len(level) != 2:
        raise InputError(f"the level must be one number, or a pair for the two points, not {level!r:.60}")
    return level[0], level[1]


def points_of(first: Cloud, second: Cloud, reference: Any, momentum: bool) -> tuple[Points, Points]:
    """The first cloud at every position or momentum, and the second likewise or at the reference alone."""
    grid, is_same = first.grid, first.species == second.species
    size = prod(map(len, grid.momenta)) if momentum else grid.size
    if reference is None and size**2 > MOST_CORRELATIONS:
        raise InputError(
            f"a correlation function on {size:,} {'momenta' if momentum else 'points'} has {size**2:,} entries, past "
            f"the limit of {MOST_CORRELATIONS:,}; give a reference point, or use fewer points"
        )
    if reference is not None:
        reference = _at_reference(grid, second.seen, reference, momentum).reshape(second.seen.shape[:2])
    if momentum:
        functions = max(first.spinors.size, second.spinors.size) // grid.size
        require_room(first.state.space, grid, WORKING_COPIES * functions)

    def everywhere(cloud: Cloud) -> tuple[np.ndarray, float]:
        values = to_momenta(grid, cloud.spinors) if momentum else cloud.spinors
        return values, diagonal(cloud.rho, values, values).real.max()

    values, peak = everywhere(second)
    others = Points(second, values[:, second.levels] if reference is None else reference, peak)
    if not is_same:
        values, peak = everywhere(first)
    return Points(first, values[:, first.levels], peak), others


def _at_reference(grid: Grid, functions: np.ndarray, reference: Any, momentum: bool) -> np.ndarray:
    point = real_values(np.ravel(reference), (grid.ndim,), "the reference point")
    if momentum:
        return at_momentum(grid, functions, point)
    if not all(axis.start <= x <= axis.stop for axis, x in zip(grid.directions, point)):
        raise InputError(f"the reference point {reference!r} lies outside {grid}")
    return grid.each_axis([axis.interpolation(np.array([x])) for axis, x in zip(grid.directions, point)], functions)


def first_order(first: Points, second: Points) -> np.ndarray:
    """g1 between two sets of points of one species."""
    if first.values.shape[1] != second.values.shape[1]:
        raise InputError("g1 takes a level for both points or for neither")
    coherence = np.tensordot(first.values.conj(), mix(first.cloud.rho, second.values), ((0, 1), (0, 1)))
    return (coherence * np.sqrt(np.outer(first.inverse, second.inverse))).reshape(first.shape + second.shape)


def second_order(first: Points, second: Points) -> np.ndarray:
    """g2 between two sets of points."""
    state, a, b = first.cloud.state, first.cloud.species, second.cloud.species
    rho, scales = density_matrix(state, a, b), np.outer(first.inverse, second.inverse)
    matrix = rho.transpose(0, 3, 1, 2).reshape(a.modes**2, b.modes**2)
    given = np.hstack([matrix @ pairs for pairs in _pair_densities(second.values)])
    g2 = np.vstack([(pairs.T @ given).real for pairs in _pair_densities(first.values)]) * scales
    sizes = np.sqrt(abs(np.einsum("kssk->ks", rho)))
    uncancelled = sum(
        (abs(here).T @ (sizes @ abs(there))) ** 2
        for here in first.values.swapaxes(0, 1)
        for there in second.values.swapaxes(0, 1)
    )
    doubtful = ROUNDING * uncancelled * scales > LARGEST_ERROR * np.maximum(1, g2)
    if b.bounds or state.space.constraints:
        # Taking a particle out could break these limits, and would then lose a part of the state.
        g2[doubtful] = 0.0
    else:
        columns = [(column, second.values[..., column]) for column in np.flatnonzero(doubtful.any(0))]
        for column, spinors in state.space.team.broadcast(columns):
            rest = _after_removal(first.cloud, second.cloud, spinors)
            g2[:, column] = diagonal(rest, first.values, first.values).real * scales[:, column]
    return g2.reshape(first.shape + second.shape)


def _pair_densities(values: np.ndarray) -> Iterator[np.ndarray]:
    """phi_k* phi_q, summed over the levels, for one batch of points after another. Rows are (k, q)."""
    batch = max(1, BATCH_VALUES // len(values) ** 2)
    for start in range(0, values.shape[2], batch):
        part = values[..., start : start + batch]
        yield np.einsum("klx,qlx->kqx", part.conj(), part).reshape(len(values) ** 2, -1)


def _after_removal(watched: Cloud, source: Cloud, spinors: np.ndarray) -> np.ndarray:
    """One cloud's density matrix once a particle of the other is taken out where its orbitals have these values."""
    rest = np.zeros_like(watched.rho)
    for amplitudes in spinors.T[spinors.any(0)]:
        field = sum((amplitude * source.species.annihilate(k) for k, amplitude in enumerate(amplitudes)), Operator())
        rest = rest + density_matrix(apply(field, source.state), watched.species.name)
    return rest
