"""Exact quantum many-body calculations in Fock space."""

from importlib import import_module
from typing import Any

from fockmpi.errors import ConvergenceError, InputError
from fockmpi.version import __version__

__all__ = ["ConvergenceError", "InputError", "__version__"]


def __getattr__(name: str) -> Any:
    for package in "operators", "space", "action", "measure", "storage", "solvers", "models", "orbitals":
        try:
            module = import_module(f"fockmpi.{package}")
        except ImportError:
            continue
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    if name == "density_matrix":
        return import_module("fockmpi.measure.density").density_matrix
    raise AttributeError(name)
