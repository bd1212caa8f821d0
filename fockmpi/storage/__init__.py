"""HDF5 files: states, checkpoints and results, and the folder of a run that holds them."""

from importlib import import_module
from typing import Any

_MODULES = {"evolve": "evolution", "load": "states", "save": "states"}
__all__ = ["evolve", "load", "save"]


def __getattr__(name: str) -> Any:
    # Reading results must not have to load the solvers and their compiler.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
