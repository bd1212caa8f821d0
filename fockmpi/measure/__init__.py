"""Density matrices, and the other observables of a state."""

from fockmpi.measure.coherence import currents, g1, momentum_distribution, natural_occupations, natural_orbitals
from fockmpi.measure.density import density_matrix
from fockmpi.measure.entanglement import entanglement_entropy
from fockmpi.measure.expectations import energy_variance, fidelity, total_spin
from fockmpi.measure.occupations import densities, density_correlations, g2

__all__ = [
    "currents",
    "densities",
    "density_correlations",
    "density_matrix",
    "energy_variance",
    "entanglement_entropy",
    "fidelity",
    "g1",
    "g2",
    "momentum_distribution",
    "natural_occupations",
    "natural_orbitals",
    "total_spin",
]
