"""Eigenstates, time evolution and spectra."""

from fockmpi.solvers.correlations import correlation
from fockmpi.solvers.levels import Eigenstates, eigenstates
from fockmpi.solvers.spectra import Spectrum, spectral_function, spectrum

__all__ = ["Eigenstates", "Spectrum", "correlation", "eigenstates", "spectral_function", "spectrum"]
