"""Brings a field down to what a panel can show: at most two axes, and only where there is something to see."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import barycentric_interpolate

from fockmpi.cli.plots.choices import Plane, nearest_place
from fockmpi.cli.plots.fields import Field, Kind
from fockmpi.storage.quantities import Axis

_SUMMED = (Kind.DENSITY, Kind.CURRENT, Kind.COUNTS)
_MARGIN = 0.06  # of the width that the particles take, on each side
_CENTRAL = 0.3  # a slice goes through the centre if it holds this much of what the fullest slice does


class View(NamedTuple):
    """A field of one or two axes, and the plane that it shows if the whole has three."""

    field: Field
    plane: Plane | None = None


@dataclass(frozen=True)
class Stack:
    """The rows that are shown: values[row, layer, *places]. A current in a plane is jx + i jy."""

    values: np.ndarray
    places: tuple[Axis, ...]

    def within(self, window: Sequence[slice]) -> "Stack":
        places = tuple(Axis(axis.name, axis.values[part]) for axis, part in zip(self.places, window))
        return Stack(self.values[(slice(None), slice(None), *window)], places)


def views_of(field: Field, planes: Sequence[Plane], main_row: int) -> Iterator[View]:
    """What can be summed along the line of sight is, unless a slice is asked for. Of the rest a slice is shown."""
    if len(field.places) < 3:
        yield View(field)
        return
    for direction, place in planes:
        axis = field.places[direction]
        if place is None and field.kind in _SUMMED:
            how = "integrated over" if field.is_continuous else "summed along"
            column = replace(through(field, Plane(direction)), label=f"{field.label}, {how} {axis.name}")
            yield View(column, Plane(direction))
            continue
        if place is None:
            place = field.mark[direction] if field.mark else _fullest(field, direction, main_row)
        nearest = axis.values[nearest_place(axis, place, "--plane")]
        is_between = field.is_continuous and axis.values[0] < place < axis.values[-1]
        plane = Plane(direction, place if is_between else nearest)
        where = f"{round(plane.place or 0, 9) + 0:.4g}".replace("-", "\u2212")
        label = f"{field.label} at {axis.name}\u00a0=\u00a0{where}"
        yield View(replace(through(field, plane), label=label), plane)


def through(field: Field, plane: Plane) -> Field:
    """A slice or an integral. Along a line of sight, a trap shows its lowest value."""
    along, number = field.places[plane.direction].values, plane.direction - 3
    kept = [n for n in range(3) if n != plane.direction]
    step = along[1] - along[0] if field.is_continuous else 1

    def flattened(values: np.ndarray) -> np.ndarray:
        values = values[kept] if field.kind is Kind.CURRENT else values
        if plane.place is not None:
            part = _slice_at(values, along, plane.place, number)
            return np.maximum(part, 0) if field.kind is Kind.DENSITY else part
        return values.min(number) if field.kind is Kind.TRAP else values.sum(number) * step

    mark = tuple(field.mark[n] for n in kept) if field.mark else ()
    return field.then(flattened, places=tuple(field.places[n] for n in kept), mark=mark)


def _slice_at(values: np.ndarray, along: np.ndarray, place: float, number: int) -> np.ndarray:
    """Between two points, from the cubic through the nearest four."""
    nearest = np.argsort(abs(along - place))[:4]
    if abs(along[nearest[0]] - place) < 1e-9 * np.ptp(along) or len(nearest) == 1:
        return values.take(nearest[0], number)
    return barycentric_interpolate(along[nearest], values.take(nearest, number), place, axis=number)


def _fullest(field: Field, direction: int, row: int) -> float:
    """The centre of the cloud along a direction; or, if that is nearly empty, where most of the cloud is."""
    values = np.nan_to_num(abs(field.read(row))) ** 2
    weights = np.moveaxis(values, direction - 3, 0).reshape(values.shape[direction - 3], -1).sum(axis=1)
    along, numbers = field.places[direction].values, np.arange(len(weights))
    center = round(2 * weights @ numbers / (weights.sum() or 1)) / 2  # on a point, or halfway between two
    is_central = weights[int(center)] >= _CENTRAL * weights.max()
    return float(np.interp(center if is_central else weights.argmax(), numbers, along))


def stack_of(field: Field, rows: Sequence[int]) -> Stack:
    """Only one whole row is in memory at a time."""
    shape = [len(axis.values) for axis in field.places]
    values = np.array([field.read(row).reshape(-1, *shape).copy() for row in rows])
    if field.kind is Kind.CURRENT and field.layers:
        values = values[:, :1] + 1j * values[:, 1:] if values.shape[1] == 2 else values
    return Stack(values, field.places)


def occupied_window(stack: Stack, kind: Kind, floor: float) -> list[slice]:
    """The range of each axis in which any row has more than a fraction of the largest density."""
    share = _MARGIN
    if kind in (Kind.G1, Kind.G2):
        seen, share = np.isfinite(stack.values), 0
    else:
        weights = abs(stack.values) ** (2 if kind is Kind.ORBITAL else 1)
        seen = weights >= floor * weights.max()
    window = []
    for number in range(2, seen.ndim):
        inside = np.flatnonzero(seen.any(axis=tuple(other for other in range(seen.ndim) if other != number)))
        if not inside.size:
            window.append(slice(None))
            continue
        margin = math.ceil(share * (np.ptp(inside) + 1))
        window.append(slice(max(0, inside[0] - margin), inside[-1] + margin + 1))
    return window
