"""Molecular integrals in the FCIDUMP format."""

from fockmpi.models.fcidump.reading import Molecule, read_fcidump
from fockmpi.models.fcidump.writing import write_fcidump

__all__ = ["Molecule", "read_fcidump", "write_fcidump"]
