"""Molecules: their integrals in FCIDUMP files, their spaces, and a solver for PySCF."""
