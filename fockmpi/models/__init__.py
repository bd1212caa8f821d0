"""Physical systems, and the files and formulas that describe them."""

from fockmpi.models.fcidump import read_fcidump, write_fcidump
from fockmpi.models.grid import Grid
from fockmpi.models.lattice import Lattice
from fockmpi.models.orbitals import Orbitals
from fockmpi.models.potentials import Contact, Pair, Trap
from fockmpi.models.realspace import RealSpace

__all__ = ["Contact", "Grid", "Lattice", "Orbitals", "Pair", "RealSpace", "Trap", "read_fcidump", "write_fcidump"]
