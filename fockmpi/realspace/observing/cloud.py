"""One species of a state together with its orbitals, and the densities that follow from its one-body density matrix."""

from functools import cached_property
from typing import Any

import numpy as np

from fockmpi.errors import InputError, whole_number
from fockmpi.measure.density import density_matrix
from fockmpi.realspace.grid import Grid, as_spinors, intervals, mix
from fockmpi.realspace.integrals import projection
from fockmpi.realspace.mixing import natural_basis
from fockmpi.realspace.observing.momenta import require_room, to_momenta
from fockmpi.space import Species, State, require_state


def diagonal(rho: np.ndarray, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """The sum of rho[k,q] bras[k]* kets[q] over the modes and the levels, at each point."""
    return np.einsum("kl...,kl...->...", bras.conj(), mix(rho, kets))


def chosen_levels(level: Any, count: int, name: str) -> slice:
    """One of a species' internal levels, or for None all."""
    if level is None:
        return slice(None)
    level = whole_number(level, f'the level of "{name}"', 0, count - 1)
    return slice(level, level + 1)


def species_in(state: State, species: Species | str) -> Species:
    """The state's own species of that name."""
    require_state(state)
    found = state.space.species[state.space.index(species)]
    if found.spin:
        raise InputError(f'"{found.name}" are spins, which have no orbitals')
    return found


class Cloud:
    """`spinors` are the orbitals in all levels, and `seen` their components in the `levels` that are looked at."""

    def __init__(self, state: State, species: Species, grid: Grid, functions: np.ndarray, level: Any = None) -> None:
        self.state, self.species, self.grid = state, species, grid
        self.spinors = as_spinors(grid, functions)
        self.levels = chosen_levels(level, self.spinors.shape[1], species.name)
        self.seen = self.spinors[:, self.levels]

    @cached_property
    def rho(self) -> np.ndarray:
        return density_matrix(self.state, self.species)

    def total(self, images: np.ndarray) -> float:
        """The mean of a Hermitian one-body sum, given what one term makes of the `seen` orbitals."""
        return float((self.rho * self.grid.overlaps(self.seen, images)).sum().real)

    def density(self) -> np.ndarray:
        return diagonal(self.rho, self.seen, self.seen).real

    def level_matrix(self, local: bool) -> np.ndarray:
        """<psi+_a psi_b> for each two levels, at each point or integrated."""
        kets = mix(self.rho, self.spinors)
        if local:
            return np.einsum("ka...,kb...->ab...", self.spinors.conj(), kets)
        return self.grid.overlaps(self.spinors.swapaxes(0, 1), kets.swapaxes(0, 1))

    def current(self, mass: float, vector_potential: np.ndarray) -> np.ndarray:
        slopes = (self.grid.derivative(self.seen, axis) for axis in range(self.grid.ndim))
        canonical = np.array([diagonal(self.rho, self.seen, slope).imag for slope in slopes])
        return (canonical - np.multiply.outer(vector_potential, self.density())) / mass

    def momentum_distribution(self) -> np.ndarray:
        """The natural orbitals add up without cross terms, so the padded grid holds only one at a time."""
        require_room(self.state.space, self.grid, 1)
        occupations, rotation = natural_basis(self.rho)
        distribution = np.zeros([len(momenta) for momenta in self.grid.momenta])
        for occupation, spinor in zip(occupations, mix(rotation, self.seen)):
            for component in spinor:
                distribution += max(occupation, 0.0) * abs(to_momenta(self.grid, component)) ** 2
        return distribution

    def probability(self, region: Any) -> float:
        """The fraction of all the species' particles that is in the region and in the levels looked at."""
        bounds = intervals(region, self.grid.ndim, "a region")
        cuts = [projection(axis, axis, *ends) for axis, ends in zip(self.grid.directions, bounds)]
        return max(self.total(self.grid.each_axis(cuts, self.seen)), 0.0) / float(self.rho.trace().real or 1.0)
