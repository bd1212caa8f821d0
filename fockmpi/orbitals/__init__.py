"""Self-consistent orbitals: the multiconfigurational time-dependent Hartree method for any mixture."""

from fockmpi.orbitals.propagation import evolve_orbitals
from fockmpi.orbitals.relaxation import relax

__all__ = ["evolve_orbitals", "relax"]
