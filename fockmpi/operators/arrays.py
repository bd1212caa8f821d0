"""Turns the numbers that users pass into finite float64 or complex128."""

import cmath
from typing import Any

import numpy as np

from fockmpi.errors import InputError


def numeric_array(values: Any, what: str) -> np.ndarray:
    """An array of float64, or of complex128 if the input is complex. It may share memory with the input."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"{what} must be a rectangular array of numbers, but its rows differ in length") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} must hold numbers, but has the data type {array.dtype}")
    if np.ma.is_masked(values):
        raise InputError(f"{what} has masked entries; fill them first")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not np.isfinite(array).all():
        place = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        raise InputError(f"{what} must be finite, but entry {list(map(int, place))} is {array[place]}")
    return array


def finite_scalar(value: Any, what: str = "a factor") -> float | complex:
    """A float, or a complex number if the imaginary part is not zero."""
    try:
        if isinstance(value, str | bytes) or np.ndim(value):
            raise TypeError
        number = complex(value)
    except (TypeError, ValueError, OverflowError):
        hint = "; for a function of time, use driven(operator, function)" if callable(value) else ""
        raise InputError(f"{what} must be a number, not {value!r}{hint}") from None
    if not cmath.isfinite(number):
        raise InputError(f"{what} must be finite, not {value}")
    return number if number.imag else number.real
