"""Arrays with labelled axes: what is measured, and what is read back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fockmpi.errors import InputError


@dataclass(frozen=True, eq=False)
class Axis:
    """A name and the coordinates along it, by default 0, 1, 2, ..."""

    name: str
    values: Any = None


@dataclass(frozen=True, eq=False)
class Quantity:
    """Numbers with one axis for each dimension."""

    values: Any
    axes: tuple[Axis, ...] = ()


def numbers_of(value: Any, name: str) -> np.ndarray:
    """The values of a quantity, an array or a number, as float64 or complex128."""
    try:
        array = np.asarray(value.values if isinstance(value, Quantity) else value)
    except ValueError:
        array = np.empty(0, object)
    if array.dtype.kind not in "biufc":
        raise InputError(f'"{name}" must be a number or an array of numbers, not {type(value).__name__}')
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def axes_of(value: Any, name: str) -> list[dict[str, Any]]:
    """The name and coordinates of each axis, as a checkpoint stores them. A bare array's axes are named "index"."""
    shape = numbers_of(value, name).shape
    axes = value.axes if isinstance(value, Quantity) and value.axes else [Axis("index")] * len(shape)
    coordinates = [np.arange(n) if axis.values is None else np.asarray(axis.values) for axis, n in zip(axes, shape)]
    if len(axes) != len(shape) or [values.shape for values in coordinates] != [(n,) for n in shape]:
        raise InputError(f'the axes of "{name}" do not fit its shape {shape}')
    return [{"name": axis.name, "values": values} for axis, values in zip(axes, coordinates)]
