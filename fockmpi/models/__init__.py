"""Physical systems, and the files and formulas that describe them."""

from fockmpi.models.fcidump import read_fcidump, write_fcidump
from fockmpi.models.lattice import Lattice

__all__ = ["Lattice", "read_fcidump", "write_fcidump"]
