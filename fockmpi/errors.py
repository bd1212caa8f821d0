"""The two errors that a caller may want to catch, and checks shared by every layer."""

import math
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The input is wrong or past a limit. The message names the cause."""


class EmptySpace(InputError):
    """A space has no state."""


class ConvergenceError(RuntimeError):
    """A solver did not reach its tolerance. `partial` holds what it had by then."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


def as_real(value: Any) -> float:
    """A real number as a float, infinite if it is too large for one. All else is NaN, and so fails any comparison."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def finite_real(value: Any, what: str) -> float:
    """`value` as a finite float."""
    if not math.isfinite(number := as_real(value)):
        raise InputError(f"{what} must be a finite real number, not {value!r:.60}")
    return number


def whole_number(value: Any, what: str, least: int = 0, most: int | None = None) -> int:
    """`value` as an int within the given range; 8.0 counts as 8."""
    whole = isinstance(value, Integral) or as_real(value).is_integer()
    if not whole or isinstance(value, bool):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    number = int(value)
    if number < least or (most is not None and number > most):
        expected = f"at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{what} must be {expected}, not {number}")
    return number
