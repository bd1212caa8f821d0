"""The numbers, arrays and functions of position that users give, as checked arrays."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from fockmpi.errors import InputError


def finite_values(value: Any, shape: tuple[int, ...], what: str, places: Sequence[np.ndarray] = ()) -> np.ndarray:
    """`value` as a finite array of the given shape, real if it can be; one number fills it.

    `places` locate a bad entry.
    """
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} must be real, not {value!r:.60}")
    if array.shape not in ((), shape):
        raise InputError(f"{what} has shape {array.shape}: expected {shape or 'one number'}")
    array = np.broadcast_to(array, shape)
    if not np.isfinite(array).all():
        found = entry(array, np.argmin(np.isfinite(array)), places)
        raise InputError(f"{what} is {found}: it must be finite, so soften any singularity")
    return array.astype(complex) if array.dtype.kind == "c" and array.imag.any() else array.real.astype(float)


def real_values(value: Any, shape: tuple[int, ...], what: str, places: Sequence[np.ndarray] = ()) -> np.ndarray:
    """As `finite_values`, where they must be real."""
    array = finite_values(value, shape, what, places)
    if array.dtype == complex:
        raise InputError(f"{what} must be real, but is {entry(array, np.argmax(abs(array.imag)), places)}")
    return array


def entry(array: np.ndarray, index: np.integer, places: Sequence[np.ndarray]) -> str:
    """The value at a flat index, and where that is."""
    where = " at " + ", ".join(f"{place.flat[index]:g}" for place in places) if places else ""
    return f"{array.flat[index]:g}{where}"


def takes_time(function: Any) -> bool:
    """Whether this is a function with a parameter named t."""
    try:
        return "t" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def sample(
    function: Any, places: Sequence[np.ndarray], what: str, time: float = 0.0, *, real: bool = True
) -> np.ndarray:
    """The values of a function of position, and perhaps of t, or of a number or array given in its place."""
    if callable(function):
        keywords = {"t": time} if takes_time(function) else {}
        try:
            inspect.signature(function).bind(*places, **keywords)
        except TypeError as error:
            raise InputError(f"{what} must take {len(places)} coordinate(s), and perhaps t: {error}") from None
        except ValueError:
            pass  # a built-in function with no signature
        with np.errstate(all="ignore"):
            function = function(*(place.copy() for place in places), **keywords)
    return (real_values if real else finite_values)(function, places[0].shape, what, places)
