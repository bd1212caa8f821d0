"""Means and variances of one-body sums: position, momentum, angular momentum and kinetic energy."""

import math
from typing import Any, NamedTuple

import numpy as np

from fockmpi.action import apply, expectation
from fockmpi.errors import InputError, whole_number
from fockmpi.operators import one_body
from fockmpi.realspace import integrals
from fockmpi.realspace.grid import Grid, mix
from fockmpi.realspace.mixing import is_complete
from fockmpi.realspace.observing.cloud import Cloud
from fockmpi.solvers.setting import nonzero_norm


class Quantity(NamedTuple):
    """For one particle: `potential` plus the sum of `factors[i]` p_i. A factor is constant along its own axis i."""

    potential: Any
    factors: dict[int, Any]

    def images(self, grid: Grid, functions: np.ndarray) -> np.ndarray:
        """What it makes of each function, as far as the grid can hold that."""
        slopes = (factor * integrals.momentum(grid, functions, axis) for axis, factor in self.factors.items())
        return sum(slopes, self.potential * functions)

    def beyond_grid(self, grid: Grid, functions: np.ndarray) -> np.ndarray:
        """The overlaps of what `images` leaves out. The parts of different axes are orthogonal."""
        overlaps = np.zeros((len(functions), len(functions)), complex)
        for axis, factor in self.factors.items():
            held = integrals.momentum(grid, factor * functions, axis)
            overlaps += integrals.slope_overlaps(grid, factor * functions, axis) - grid.overlaps(held, held)
        return overlaps


def position(grid: Grid, axis: int) -> Quantity:
    return Quantity(grid.places[whole_number(axis, "the axis", 0, grid.ndim - 1)], {})


def momentum(grid: Grid, axis: int) -> Quantity:
    return Quantity(0.0, {whole_number(axis, "the axis", 0, grid.ndim - 1): 1.0})


def angular_momentum(grid: Grid, axis: int) -> Quantity:
    """A component of r x p, about the origin."""
    if grid.ndim == 1:
        raise InputError("an angular momentum needs two or three axes; round a ring, measure the momentum")
    axis = whole_number(axis, "the axis of an angular momentum", 0, 2)
    if grid.ndim == 2 and axis != 2:
        raise InputError(f"in a plane the angular momentum points along the axis 2, not {axis}")
    first, second, coordinates = (axis + 1) % 3, (axis + 2) % 3, grid.places
    return Quantity(0.0, {second: coordinates[first], first: -coordinates[second]})


def total(cloud: Cloud, quantity: Quantity) -> float:
    """The mean of the sum over all particles, in the state as it is."""
    return cloud.total(quantity.images(cloud.grid, cloud.seen))


def per_particle(cloud: Cloud, quantity: Quantity) -> float:
    """The total over the number of particles, or NaN if there is none."""
    particles = cloud.total(cloud.seen)
    return total(cloud, quantity) / particles if particles > 0 else math.nan


def kinetic_energy(cloud: Cloud, mass: float, vector_potential: np.ndarray) -> float:
    """The total of (p - A)^2 / (2 mass)."""
    factors = {axis: -shift for axis, shift in enumerate(vector_potential) if shift}
    gauge = Quantity(vector_potential @ vector_potential / 2, factors)
    return (cloud.total(cloud.grid.kinetic(cloud.seen)) + total(cloud, gauge)) / mass


def variance(cloud: Cloud, quantity: Quantity) -> float:
    """<Q^2> - <Q>^2 of the sum Q over all particles, in the normalised state.

    Q is its matrix in the orbitals plus a part that takes one particle out of them. The two lead to orthogonal states,
    and the norm of the second follows from the one-body density matrix.
    """
    state, a, grid, spinors = cloud.state, cloud.species, cloud.grid, cloud.spinors
    weight = nonzero_norm(state, "the state") ** 2
    rho, images = cloud.rho / weight, np.zeros(spinors.shape, complex if quantity.factors else spinors.dtype)
    images[:, cloud.levels] = quantity.images(grid, cloud.seen)
    if a.particles:
        # It counts from its mean, so that a cloud far from the origin loses no digits.
        images -= (rho * grid.overlaps(spinors, images)).sum().real / a.particles * spinors
    matrix = grid.overlaps(spinors, images)
    beyond = images - mix(matrix.T, spinors)
    outside = (rho * (grid.overlaps(beyond, beyond) + quantity.beyond_grid(grid, cloud.seen))).sum().real
    Q = one_body(state.space.team.broadcast(matrix), a)
    # The product is dearer, but also counts what Q takes out of a restricted space.
    is_closed = is_complete(a) and not state.space.constraints
    within = apply(Q, state).norm() ** 2 if is_closed else expectation(Q * Q, state).real
    return state.space.team.broadcast(float(within / weight + outside - (rho * matrix).sum().real ** 2))
