"""A kernel's view of a vector whose pages lie in different places: in this rank's slice, or in a buffer."""

from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import inline, kernel
from fockmpi.kernels.lanes import peek
from fockmpi.kernels.strips import STRIP, add_scaled, constant_strip, store_strip, stream_strip, strip_mask

WHOLE = 62  # pages of this many bits make the vector one page


class Window(NamedTuple):
    """The amplitude at an address lies at `data[address * parts + base + offsets[address >> bits]]`."""

    data: np.ndarray
    base: int
    offsets: np.ndarray
    bits: int
    parts: int  # 1 for real amplitudes, 2 for complex


class Marks(NamedTuple):
    """The pages that some work needs in a buffer. The pages `direct_start:direct_stop` are used where they lie."""

    flags: np.ndarray  # for each page
    listed: np.ndarray  # the number of marked pages, and then those
    bits: int
    direct_start: int
    direct_stop: int
    stride: int  # above 1, it is enough to visit one unit of work in so many


@inline
def locate(window: Window, address: int) -> int:
    return address * window.parts + window.base + peek(window.offsets, address >> window.bits)


@inline
def mark(marks: Marks, address: int, length: int) -> None:
    """Note that `length` amplitudes are reached from one `locate` of this address."""
    first = address >> marks.bits
    if first < marks.direct_start or first >= marks.direct_stop:
        for page in range(first, min(((address + length - 1) >> marks.bits) + 1, len(marks.flags))):
            if not marks.flags[page]:
                marks.flags[page] = True
                marks.listed[0] += 1
                marks.listed[marks.listed[0]] = page


@kernel
def mark_rows(marks: Marks, addresses: np.ndarray, lengths: np.ndarray) -> None:
    """Mark a row at each address that is not negative. There is one length for each, or one for all."""
    for i in range(len(addresses)):
        if addresses[i] >= 0:
            mark(marks, addresses[i], lengths[min(i, len(lengths) - 1)])


@kernel
def mix(y: np.ndarray, arrays: tuple[np.ndarray, np.ndarray, np.ndarray], factors: tuple[float, float, float]) -> None:
    """y = the sum of factor * array. y may be among the arrays, and one whose factor is zero is not read."""
    for j in range(0, len(y), STRIP):
        total, mask = constant_strip(0.0), strip_mask(len(y) - j)
        for i in range(3):
            if factors[i] != 0.0:
                total = add_scaled(total, factors[i], stream_strip(arrays[i], j, mask))
        store_strip(y, j, total, mask)


@kernel
def add_moves(source: np.ndarray, target: np.ndarray, moves: np.ndarray, parts: int) -> None:
    """For each (place in the source, place in the target, length) in amplitudes, add the one to the other."""
    for move in range(len(moves)):
        here, there, length = moves[move, 0] * parts, moves[move, 1] * parts, moves[move, 2] * parts
        for j in range(0, length, STRIP):
            mask = strip_mask(length - j)
            total = add_scaled(stream_strip(target, there + j, mask), 1.0, stream_strip(source, here + j, mask))
            store_strip(target, there + j, total, mask)
