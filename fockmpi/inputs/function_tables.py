"""Functions on a grid, from the arrays and tables in which people keep them."""

import math
from collections.abc import Sequence

import numpy as np

from fockmpi.errors import InputError

SPLINE_DEGREE = 5
# Coordinates that were printed with few digits are evenly spaced to this part of a step.
_ROUNDING = 0.02


def functions_in(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One function of this shape or several, along the first axis; or a table with a column for each."""
    size = math.prod(shape)
    if shape in (array.shape, array.shape[1:]) or array.shape == (size,):
        functions = array.reshape(-1, *shape)
    elif array.ndim == 2 and len(array) == size:
        functions = array.T.reshape(-1, *shape)
    else:
        raise InputError(
            f"the array has shape {array.shape}: expected {shape} for one function, a further axis in front for "
            f"several, or a table of {size:,} rows with a column for each. For other points than the grid's, name "
            'the columns, as in { file = "...", coordinates = 1, real = 2 }'
        )
    if not functions.size:
        raise InputError("the array holds no function")
    for column, values in enumerate(functions, 1):
        if len(functions) > 1 and _is_coordinate(values):
            raise InputError(
                f"column {column} is evenly spaced, so it seems to be a coordinate and no function. Name the columns, "
                'as in { file = "...", coordinates = 1, real = 2, imaginary = 3 }'
            )
    return functions


def _is_coordinate(values: np.ndarray) -> bool:
    steps = np.diff(np.unique(values.real))
    return not values.imag.any() and len(steps) > 2 and np.ptp(steps) <= 2 * _ROUNDING * steps.mean()


def interpolated(coordinates: np.ndarray, columns: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Each column as a function on these axes, by splines. A row is one point, in any order.

    The functions reach one step past the table's last point, and are zero beyond.
    """
    from scipy.interpolate import make_interp_spline

    given, places = zip(*(np.unique(x, return_inverse=True) for x in coordinates.T))
    shape = tuple(map(len, given))
    if min(shape) < 2 or math.prod(shape) != len(columns) or len(np.unique(coordinates, axis=0)) != len(columns):
        raise InputError(
            f"the coordinates take {' x '.join(map(str, shape))} values in {len(columns):,} rows, but a table must "
            "have each point of a rectangular grid once"
        )
    values = np.zeros((columns.shape[1], *shape), columns.dtype)
    values[:, *places] = columns.T
    for axis, (old, new) in enumerate(zip(given, axes), 1):
        is_inside = (2 * old[0] - old[1] <= new) & (new <= 2 * old[-1] - old[-2])
        if not is_inside.any():
            raise InputError(f"the table reaches from {old[0]:g} to {old[-1]:g}, which lies outside the grid")
        values = make_interp_spline(old, values, min(SPLINE_DEGREE, len(old) - 1), axis=axis)(new)
        values.swapaxes(0, axis)[~is_inside] = 0
    return values
