"""The solver that plugs into PySCF. No other part of the package imports PySCF."""
