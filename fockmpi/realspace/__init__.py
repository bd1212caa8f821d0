"""Grids, traps, interactions, and orbitals that are fixed or move."""

from fockmpi.realspace.grid import Grid
from fockmpi.realspace.orbitals import Orbitals
from fockmpi.realspace.potentials import Absorber, Contact, Dipoles, Flux, Pair, Rabi, Rotation, Trap
from fockmpi.realspace.system import RealSpace

__all__ = [
    "Absorber",
    "Contact",
    "Dipoles",
    "Flux",
    "Grid",
    "Orbitals",
    "Pair",
    "Rabi",
    "RealSpace",
    "Rotation",
    "Trap",
]
