"""What the user may choose about a picture, and the rows of the results that it then shows."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fockmpi.errors import InputError
from fockmpi.inputs.words import shown
from fockmpi.storage.quantities import Axis
from fockmpi.storage.results import Results

DIRECTIONS = "xyz"
_INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"


class Plane(NamedTuple):
    """A view of three dimensions along one direction: the slice at a place on it, or else all of it."""

    direction: int
    place: float | None = None


@dataclass(frozen=True)
class Choices:
    """The options of `fockmpi plot`. None leaves a choice to the data."""

    at: tuple[float, ...] = ()
    logarithmic: bool | None = None
    floor: float | None = None
    planes: tuple[Plane, ...] = (Plane(2), Plane(1))
    count: int = 4
    trap: bool = True
    width: float | None = None  # in inches
    columns: int | None = None
    dpi: int | None = None
    frames: int = 60
    seconds: float = 6.0
    animated: bool = False


def read_numbers(texts: list[str], option: str) -> tuple[float, ...]:
    """From an option that may be repeated, or hold a list with commas."""
    words = [word.strip().lower() for text in texts for word in text.split(",")]
    for word in words:
        if not re.fullmatch(_NUMBER, word):
            raise InputError(f"{option} takes numbers, as in {option} 0,2.5,10; not {shown(word)}")
    return tuple(map(float, words))


def read_plane(text: str) -> Plane:
    """From `xy` or `z=0.5`."""
    word = text.replace(" ", "").lower()
    if match := re.fullmatch(f"([xyz])=({_NUMBER})", word):
        return Plane(DIRECTIONS.index(match[1]), float(match[2]))
    if len(word) == 2 and len(others := set(DIRECTIONS) - set(word)) == 1:
        return Plane(DIRECTIONS.index(others.pop()))
    raise InputError(f"--plane takes xy, xz or yz, or a slice such as z=0; not {shown(text)}")


def read_width(text: str) -> float:
    """In inches."""
    match = re.fullmatch(f"({_NUMBER}) *({'|'.join(_INCHES)})", text.strip().lower())
    if not match or not 1.5 <= (inches := float(match[1]) * _INCHES[match[2]]) <= 40:
        raise InputError(f"--width takes from 4cm to 100cm, with its unit (cm, mm, in or pt); not {shown(text)}")
    return inches


def nearest_place(axis: Axis, value: float, option: str) -> int:
    """The number of the nearest point, for a value at most half a step outside the axis."""
    low, high = axis.values.min(), axis.values.max()
    slack = (high - low) / max(1, len(axis.values) - 1) / 2 + 1e-5 * abs(high)
    if not low - slack <= value <= high + slack:
        raise InputError(f"{option} asks for {axis.name} = {value:g}, but the results reach from {low:g} to {high:g}")
    return int(abs(axis.values - value).argmin())


def spread_rows(rows: Axis, most: int) -> list[int]:
    """Evenly from the first to the last."""
    return np.unique(np.linspace(0, len(rows.values) - 1, most).round().astype(int)).tolist()


def shown_rows(results: Results, rows: Axis, choices: Choices, times: int, levels: int) -> list[int]:
    """Those that were asked for; or so many times that end with the last, or so many of the lowest levels."""
    if choices.at and rows.name:
        return list(dict.fromkeys(nearest_place(rows, value, "--at") for value in choices.at))
    if choices.animated:
        return spread_rows(rows, choices.frames)
    if len(rows.values) == 1:
        return [0]
    if rows.name == "level":  # levels of several sectors are stored sector after sector
        heights = results["energies"].values if "energies" in results.names else rows.values
        return np.argsort(heights, kind="stable")[:levels].tolist()
    if times > 1:
        return spread_rows(rows, times)
    return [int(rows.values.argmin()) if rows.name == "temperature" else len(rows.values) - 1]
