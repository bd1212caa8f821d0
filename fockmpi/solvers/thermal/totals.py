"""Weighted sums of the species' totals, as the particle number and the magnetisation are."""

from collections.abc import Mapping, Sequence

import numpy as np

from fockmpi.operators import Operator
from fockmpi.space import Basis, Species

Weights = Mapping[str, float]  # of each species' `total()`, by its name


def number_weights(species: Sequence[Species]) -> dict[str, float]:
    """All particles count, and spins do not."""
    return {one.name: 1.0 for one in species if not one.spin}


def magnetization_weights(species: Sequence[Species]) -> dict[str, float]:
    """The z of all spins, and of the particles that are named up and down."""
    pair = {"up": 0.5, "down": -0.5}
    spins = {one.name: 1.0 for one in species if one.spin}
    return spins | pair if pair.keys() <= number_weights(species).keys() else spins


def operator_of(weights: Weights, species: Sequence[Species]) -> Operator:
    return sum((weights[one.name] * one.total() for one in species if weights.get(one.name)), Operator())


def fixed_value(weights: Weights, basis: Basis) -> float | None:
    """The value that the sum has in the whole space, if it follows from the space's laws."""
    counted = [(one, weights[one.name]) for one in basis.species if weights.get(one.name)]
    offset = sum(weight * one.modes * one.spin for one, weight in counted)
    if all(one.particles is not None for one, _ in counted):
        return float(sum(weight * one.fixed_particles for one, weight in counted) - offset)
    wanted, laws = np.zeros(basis.rules.modes), [law for law in basis.rules.laws if not law.modulo]
    for one, places in zip(basis.species, basis.places_by_species):
        wanted[places] = weights.get(one.name, 0.0)
    table = np.zeros((len(wanted), len(laws)))
    for column, law in zip(table.T, laws):
        column[law.modes] = law.weights
    factors = np.linalg.lstsq(table, wanted)[0]
    if abs(table @ factors - wanted).max() > 1e-13 * abs(wanted).max():
        return None
    return float(factors @ [law.least for law in laws] - offset)
