"""Strips: four registers of a row as one value, so that a loop over sources has four sums in flight.

A strip's mask has a bit for each of its numbers.
"""

from typing import Any

import numpy as np

from fockmpi.kernels.compiler import inline
from fockmpi.kernels.lanes import AHEAD, WIDTH, fma, load_some, prefetch, select, splat, store_some, times, times_i

STRIP = 4 * WIDTH
FULL = (1 << STRIP) - 1

Strip = tuple[Any, Any, Any, Any]


@inline
def strip_mask(length: int) -> int:
    return (1 << min(length, STRIP)) - 1


@inline
def constant_strip(value: float) -> Strip:
    return splat(value), splat(value), splat(value), splat(value)


@inline
def load_strip(data: np.ndarray, at: int, mask: int) -> Strip:
    return (
        load_some(data, at, mask),
        load_some(data, at + WIDTH, mask >> WIDTH),
        load_some(data, at + 2 * WIDTH, mask >> 2 * WIDTH),
        load_some(data, at + 3 * WIDTH, mask >> 3 * WIDTH),
    )


@inline
def prefetch_strip(data: np.ndarray, at: int) -> None:
    for line in range(0, STRIP, 8):
        prefetch(data, at + line)


@inline
def stream_strip(data: np.ndarray, at: int, mask: int) -> Strip:
    """`load_strip` from a row that may lie in main memory. The processor's prefetcher loses track of so many rows."""
    prefetch_strip(data, at + AHEAD)
    return load_strip(data, at, mask)


@inline
def store_strip(data: np.ndarray, at: int, strip: Strip, mask: int) -> None:
    store_some(data, at, strip[0], mask)
    store_some(data, at + WIDTH, strip[1], mask >> WIDTH)
    store_some(data, at + 2 * WIDTH, strip[2], mask >> 2 * WIDTH)
    store_some(data, at + 3 * WIDTH, strip[3], mask >> 3 * WIDTH)


@inline
def add_scaled(total: Strip, value: Any, strip: Strip) -> Strip:
    a, b, c, d = strip
    return fma(value, a, total[0]), fma(value, b, total[1]), fma(value, c, total[2]), fma(value, d, total[3])


@inline
def add_product(total: Strip, one: Strip, other: Strip) -> Strip:
    a, b, c, d = one
    return (
        fma(a, other[0], total[0]),
        fma(b, other[1], total[1]),
        fma(c, other[2], total[2]),
        fma(d, other[3], total[3]),
    )


@inline
def masked(strip: Strip, mask: int) -> Strip:
    """With zeros outside the mask, whatever was there."""
    a, b, c, d = strip
    return (
        select(mask, a, 0.0),
        select(mask >> WIDTH, b, 0.0),
        select(mask >> 2 * WIDTH, c, 0.0),
        select(mask >> 3 * WIDTH, d, 0.0),
    )


@inline
def lane_products(one: Strip, other: Strip) -> Any:
    """A register whose lanes add up to the dot product of two strips."""
    return fma(one[0], other[0], fma(one[1], other[1], fma(one[2], other[2], times(one[3], other[3]))))


@inline
def scaled(strip: Strip, value: float, turn: bool) -> Strip:
    """The strip times the value, and with `turn` times i as well."""
    a, b, c, d = strip
    if turn:
        a, b, c, d = times_i(a), times_i(b), times_i(c), times_i(d)
    return times(a, value), times(b, value), times(c, value), times(d, value)
