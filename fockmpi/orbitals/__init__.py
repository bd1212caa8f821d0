"""Self-consistent orbitals: the multiconfigurational time-dependent Hartree method for any mixture."""

from fockmpi.orbitals.relaxation import relax

__all__ = ["relax"]
