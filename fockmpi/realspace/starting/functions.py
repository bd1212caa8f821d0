"""Orthonormal orbitals from the functions that a user writes down."""

from typing import Any

import numpy as np

from fockmpi.errors import InputError
from fockmpi.realspace.grid import Grid
from fockmpi.realspace.starting.filling import filled, remainder, require_fit
from fockmpi.realspace.values import sample
from fockmpi.space import Species

# A function depends on the earlier ones if no more of its norm is left, since rounding errors would be 1e-8 of that.
LEAST_REMAINDER = 1e-8


def orthonormalised(grid: Grid, species: Species | str, given: Any) -> np.ndarray:
    """Spinors from the functions by Gram-Schmidt, and after them new ones until there is one for each mode."""
    name = species.name if isinstance(species, Species) else species
    if not (isinstance(given, list | tuple) or np.ndim(given)) or not len(given):
        raise InputError(f'the functions of "{name}" must be a list of one or more, not {given!r:.60}')
    modes = species.modes if isinstance(species, Species) else len(given)
    if len(given) > modes:
        raise InputError(f'"{name}" has {modes} modes, but there are {len(given)} functions for it')
    first = _spinor(grid, given[0], f'function 0 of "{name}"')
    require_fit(f'"{name}"', modes, first.size)
    found = np.empty((0, *first.shape))
    for k, function in enumerate(given):
        what = f'function {k} of "{name}"'
        values = _spinor(grid, function, what) if k else first
        if len(values) != len(first):
            raise InputError(f"{what} has {len(values)} level(s), but function 0 has {len(first)}")
        if not values.any():
            raise InputError(f"{what} vanishes at every point of {grid}")
        orbital, left = remainder(grid, found, values)
        if left <= LEAST_REMAINDER:
            raise InputError(
                f"{what} is a sum of the functions before it, to {left:.1e} of its norm: change or drop it"
            )
        found = np.concatenate([found, orbital[None]])
    return filled(grid, found, found, modes)


def _spinor(grid: Grid, given: Any, what: str) -> np.ndarray:
    """The values in each level, of one function or array, or of a list of them."""
    if isinstance(given, np.ndarray):
        has_levels = given.shape[1:] == grid.shape
    else:
        has_levels = isinstance(given, list | tuple) and _shape(given) != grid.shape
    if not has_levels or not len(given):
        return _values(grid, given, what)[None]
    return np.array([_values(grid, part, f"level {level} of {what}") for level, part in enumerate(given)])


def _shape(given: Any) -> tuple[int, ...] | None:
    """That of nested lists of numbers; None for anything else."""
    try:
        array = np.asarray(given)
    except ValueError:
        return None
    return array.shape if array.dtype.kind in "biufc" else None


def _values(grid: Grid, given: Any, what: str) -> np.ndarray:
    if not callable(given) and _shape(given) is None:
        raise InputError(f"{what} must be a function of the coordinates, an array or a number, not {given!r:.60}")
    return sample(given, grid.places, what, real=False)
