"""Vector arithmetic of the solvers, with each vector read once however many sums it enters.

All arrays are float64; a complex vector comes as its (real, imaginary) pairs. Each kernel works on the entries
from `first` up to `last`, so that threads can share a vector.
"""

import numpy as np

from fockmpi.kernels.compiler import inline, kernel, routine
from fockmpi.kernels.lanes import add, lane_sum, rolled, splat
from fockmpi.kernels.strips import (
    STRIP,
    Strip,
    add_scaled,
    constant_strip,
    lane_products,
    scaled,
    store_strip,
    stream_strip,
    strip_mask,
)

# Entries handled at a time: the sums of one block stay in the cache while the vectors stream past.
BLOCK = 1024

# How `combine` turns sums into results.
REAL = 0  # one sum for each result
COMPLEX = 1  # two sums a and b over complex rows; the result is a + i b
WIDEN = 2  # two sums a and b over real rows; the result is a + i b, twice as long as a row


@routine
def _dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@routine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = source[i]


@inline
def _add_rows(total: Strip, rows: np.ndarray, weights: np.ndarray, at: int, mask: int) -> Strip:
    """Add weights @ rows[:, at:] to a strip. A row of weight zero is not read."""
    for s in range(weights.size):
        rolled()
        if weights[s] != 0.0:
            total = add_scaled(total, weights[s], stream_strip(rows, s * (rows.strides[0] >> 3) + at, mask))
    return total


@routine
def _weighted_sum(rows: np.ndarray, weights: np.ndarray, first: int, count: int, start: int, out: np.ndarray) -> None:
    """out = weights[first] @ rows[:, start : start + out.size]; with a `count` of 2, plus i times the next such sum."""
    for j in range(0, out.size, STRIP):
        total, mask = constant_strip(0.0), strip_mask(out.size - j)
        if count == 2:
            total = scaled(_add_rows(total, rows, weights[first + 1], start + j, mask), 1.0, True)
        store_strip(out, j, _add_rows(total, rows, weights[first], start + j, mask), mask)


@routine
def _weighted_block(
    rows: np.ndarray, weights: np.ndarray, start: int, length: int, sums: np.ndarray, mode: int
) -> None:
    """Leave result j of one block in `sums[j]`."""
    count = 1 if mode == REAL else 2
    for j in range(weights.shape[0] // count):
        if mode != WIDEN:
            _weighted_sum(rows, weights, count * j, count, start, sums[j, :length])
            continue
        for part in range(2):
            _weighted_sum(rows, weights, 2 * j + part, count - 1, start, sums[-1, :length])
            for i in range(length):
                sums[j, 2 * i + part] = sums[-1, i]


@routine
def _add_dots(rows: np.ndarray, start: int, y: np.ndarray, totals: np.ndarray) -> None:
    """totals += rows[: totals.size, start : start + y.size] @ y."""
    stop, count = start + y.size, totals.size
    for j in range(0, count - 3, 4):
        a, b, c, d = rows[j, start:stop], rows[j + 1, start:stop], rows[j + 2, start:stop], rows[j + 3, start:stop]
        ta = tb = tc = td = 0.0
        for i in range(y.size):
            ta += a[i] * y[i]
            tb += b[i] * y[i]
            tc += c[i] * y[i]
            td += d[i] * y[i]
        totals[j] += ta
        totals[j + 1] += tb
        totals[j + 2] += tc
        totals[j + 3] += td
    for j in range(count - count % 4, count):
        totals[j] += _dot(rows[j, start:stop], y)


@routine
def _add_overlaps(rows: np.ndarray, start: int, y: np.ndarray, totals: np.ndarray, turned: np.ndarray) -> None:
    """Add one block's <row|y> to `totals`: a line of real parts, and for complex vectors one of imaginary parts."""
    _add_dots(rows, start, y, totals[0])
    if totals.shape[0] == 2:
        for i in range(y.size // 2):
            turned[2 * i] = y[2 * i + 1]
            turned[2 * i + 1] = -y[2 * i]
        _add_dots(rows, start, turned[: y.size], totals[1])


@kernel
def dot(x: np.ndarray, y: np.ndarray, first: int, last: int) -> float:
    """The real part of <x|y>."""
    total = 0.0
    for start in range(first, last, 8 * BLOCK):
        stop = min(start + 8 * BLOCK, last)
        total += _dot(x[start:stop], y[start:stop])
    return total


@kernel
def subtract(y: np.ndarray, factor: float, x: np.ndarray, first: int, last: int) -> float:
    """y -= factor x. Returns |y|^2."""
    total = 0.0
    for start in range(first, last, 8 * BLOCK):
        squares = splat(0.0)
        for j in range(start, min(start + 8 * BLOCK, last), STRIP):
            mask = strip_mask(last - j)
            result = add_scaled(stream_strip(y, j, mask), -factor, stream_strip(x, j, mask))
            store_strip(y, j, result, mask)
            squares = add(squares, lane_products(result, result))
        total += lane_sum(squares)
    return total


@kernel
def combine(
    rows: np.ndarray,
    weights: np.ndarray,
    mode: int,
    out: np.ndarray,
    adding: bool,
    sums: np.ndarray,
    first: int,
    last: int,
) -> float:
    """out = weights @ rows, or out += that. `out` may be among the rows. Returns the sum of |out[j]|^2."""
    total = 0.0
    stretch = 2 if mode == WIDEN else 1
    for start in range(first, last, BLOCK):
        length = min(BLOCK, last - start)
        _weighted_block(rows, weights, start, length, sums, mode)
        for j in range(out.shape[0]):
            target, source = out[j, stretch * start : stretch * (start + length)], sums[j]
            if adding:
                for i in range(target.size):
                    target[i] += source[i]
            else:
                _copy(source, target)
            total += _dot(target, target)
    return total


@kernel
def overlaps(rows: np.ndarray, y: np.ndarray, totals: np.ndarray, sums: np.ndarray, first: int, last: int) -> None:
    """totals += <rows|y>."""
    for start in range(first, last, BLOCK):
        _add_overlaps(rows, start, y[start : min(start + BLOCK, last)], totals, sums[0])


@kernel
def correction(
    rows: np.ndarray,
    weights: np.ndarray,
    mode: int,
    diagonal: np.ndarray,
    energy: float,
    least: float,
    out: np.ndarray,
    totals: np.ndarray,
    sums: np.ndarray,
    first: int,
    last: int,
) -> tuple[float, float]:
    """Davidson's step in one pass. Returns |r|^2 and |out|^2.

    The last result of weights @ rows is r, and any before it replace the first rows. Then
    out = r / max(diagonal - energy, least), and totals += <row|out> for as many rows as it has columns.
    """
    before = after = 0.0
    replaced = (weights.shape[0] if mode == REAL else weights.shape[0] // 2) - 1
    for start in range(first, last, BLOCK):
        length = min(BLOCK, last - start)
        _weighted_block(rows, weights, start, length, sums, mode)
        for j in range(replaced):
            _copy(sums[j], rows[j, start : start + length])
        residual, target = sums[replaced, :length], out[start : start + length]
        before += _dot(residual, residual)
        if out.size == diagonal.size:
            entries = diagonal[start : start + length]
            for i in range(length):
                target[i] = residual[i] / max(entries[i] - energy, least)
        else:
            entries = diagonal[start // 2 : (start + length) // 2]
            for i in range(entries.size):
                factor = 1.0 / max(entries[i] - energy, least)
                target[2 * i] = factor * residual[2 * i]
                target[2 * i + 1] = factor * residual[2 * i + 1]
        after += _dot(target, target)
        _add_overlaps(rows, start, target, totals, sums[-1])
    return before, after


@kernel
def noise(out: np.ndarray, key: np.uint64, offset: int, first: int, last: int) -> None:
    """Uniform numbers in [-1, 1) that depend only on the key and on the position `offset + i` (SplitMix64)."""
    part = out[first:last]
    for i in range(part.size):
        z = key + np.uint64(offset + first + i) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        part[i] = np.int64(z ^ (z >> np.uint64(31))) * 2.0**-63
