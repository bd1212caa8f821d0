"""Vector arithmetic of the solvers, with each vector read once however many sums it enters.

All arrays are float64; a complex vector comes as its (real, imaginary) pairs. Each kernel works on the entries
from `first` up to `last`, so that threads can share a vector.
"""

from typing import Any

import numpy as np

from fockmpi.kernels.compiler import inline, kernel
from fockmpi.kernels.lanes import (
    AHEAD,
    WIDTH,
    add,
    divide,
    fma,
    lane_sum,
    less,
    load,
    load_singles,
    peek,
    prefetch,
    rolled,
    select,
    splat,
    store,
    zip_high,
    zip_low,
)
from fockmpi.kernels.strips import (
    FULL,
    STRIP,
    Strip,
    add_scaled,
    constant_strip,
    lane_products,
    load_strip,
    prefetch_strip,
    scaled,
    store_strip,
    stream_strip,
    strip_mask,
)

# Long sums are taken over so many entries at a time, which keeps their rounding small.
_BLOCK = 8192

# How `combine` turns sums into results.
REAL = 0  # one sum for each result
COMPLEX = 1  # two sums a and b over complex rows; the result is a + i b
WIDEN = 2  # two sums a and b over real rows; the result is a + i b, twice as long as a row


@inline
def _pitch(rows: np.ndarray) -> int:
    return rows.strides[0] >> 3


@inline
def _one_sum(rows: np.ndarray, weights: np.ndarray, k: int, at: int, mask: int) -> Strip:
    """A strip of weights[k] @ rows. A row of weight zero is not read."""
    total, count = constant_strip(0.0), weights.shape[1]
    for s in range(count):
        rolled()
        weight = peek(weights, k * count + s)
        if weight != 0.0:
            total = add_scaled(total, weight, stream_strip(rows, s * _pitch(rows) + at, mask))
    return total


@inline
def _two_sums(rows: np.ndarray, weights: np.ndarray, k: int, at: int, mask: int) -> tuple[Strip, Strip]:
    """`_one_sum` for k and for k + 1, which share their loads."""
    one, other, count = constant_strip(0.0), constant_strip(0.0), weights.shape[1]
    for s in range(count):
        rolled()
        a, b = peek(weights, k * count + s), peek(weights, (k + 1) * count + s)
        if a != 0.0 or b != 0.0:
            strip = stream_strip(rows, s * _pitch(rows) + at, mask)
            one, other = add_scaled(one, a, strip), add_scaled(other, b, strip)
    return one, other


@inline
def _zipped(a: Any, b: Any) -> Strip:
    """Two registers of real parts and two of imaginary ones, as complex numbers."""
    return zip_low(a[0], b[0]), zip_high(a[0], b[0]), zip_low(a[1], b[1]), zip_high(a[1], b[1])


@inline
def _weighted(rows: np.ndarray, weights: np.ndarray, mode: int, at: int, mask: int, sums: np.ndarray) -> None:
    """Leave what one strip of the rows gives for each result in `sums`: a strip, or under WIDEN two."""
    for k in range(0, weights.shape[0] - 1, 2):
        rolled()
        a, b = _two_sums(rows, weights, k, at, mask)
        if mode == COMPLEX:
            store_strip(sums, k * STRIP // 2, add_scaled(a, 1.0, scaled(b, 1.0, True)), FULL)
            continue
        if mode == WIDEN:
            a, b = _zipped(a[:2], b[:2]), _zipped(a[2:], b[2:])
        store_strip(sums, k * STRIP, a, FULL)
        store_strip(sums, (k + 1) * STRIP, b, FULL)
    if weights.shape[0] % 2:
        k = weights.shape[0] - 1
        store_strip(sums, k * STRIP, _one_sum(rows, weights, k, at, mask), FULL)


@inline
def _add_overlaps(rows: np.ndarray, at: int, mask: int, y: Strip, totals: np.ndarray, lanes: np.ndarray) -> None:
    """Add one strip's part of <row|y> to `lanes`, which has a register for each of the `totals`."""
    turned, count = scaled(y, -1.0, True), totals.shape[1]
    for s in range(count):
        rolled()
        strip = stream_strip(rows, s * _pitch(rows) + at, mask)
        store(lanes, s * WIDTH, add(load(lanes, s * WIDTH), lane_products(strip, y)))
        if totals.shape[0] == 2:
            store(lanes, (count + s) * WIDTH, add(load(lanes, (count + s) * WIDTH), lane_products(strip, turned)))


@inline
def _flush(lanes: np.ndarray, totals: np.ndarray) -> None:
    for i in range(totals.size):
        rolled()
        totals[i // totals.shape[1], i % totals.shape[1]] += lane_sum(load(lanes, i * WIDTH))
        store(lanes, i * WIDTH, 0.0)


@kernel
def dot(x: np.ndarray, y: np.ndarray, first: int, last: int) -> float:
    """The real part of <x|y>."""
    total = 0.0
    for start in range(first, last, _BLOCK):
        products = splat(0.0)
        for j in range(start, min(start + _BLOCK, last), STRIP):
            mask = strip_mask(last - j)
            products = add(products, lane_products(stream_strip(x, j, mask), stream_strip(y, j, mask)))
        total += lane_sum(products)
    return total


@kernel
def subtract_scaled(y: np.ndarray, factor: float, x: np.ndarray, first: int, last: int) -> float:
    """y -= factor x. Returns |y|^2."""
    total = 0.0
    for start in range(first, last, _BLOCK):
        squares = splat(0.0)
        for j in range(start, min(start + _BLOCK, last), STRIP):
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
    """out = weights @ rows, or out += that. `out` may be among the rows. Returns the sum of |out[j]|^2.

    `sums` has room for a strip for each row of `weights`.
    """
    total, doubling = 0.0, 1 if mode == WIDEN else 0
    for start in range(first, last, _BLOCK):
        squares = splat(0.0)
        for j in range(start, min(start + _BLOCK, last), STRIP):
            _weighted(rows, weights, mode, j, strip_mask(last - j), sums)
            for i in range(out.shape[0] << doubling):
                rolled()
                column = (j << doubling) + (i & doubling) * STRIP
                at, mask = (i >> doubling) * _pitch(out) + column, strip_mask(max((last << doubling) - column, 0))
                result = load_strip(sums, i * STRIP, mask)
                prefetch_strip(out, at + AHEAD)
                if adding:
                    result = add_scaled(result, 1.0, load_strip(out, at, mask))
                store_strip(out, at, result, mask)
                squares = add(squares, lane_products(result, result))
        total += lane_sum(squares)
    return total


@kernel
def overlaps(rows: np.ndarray, y: np.ndarray, totals: np.ndarray, lanes: np.ndarray, first: int, last: int) -> None:
    """totals += <rows|y>: a line of real parts, and for complex vectors one of imaginary parts. `lanes` are zeros."""
    for start in range(first, last, _BLOCK):
        for j in range(start, min(start + _BLOCK, last), STRIP):
            mask = strip_mask(last - j)
            _add_overlaps(rows, j, mask, stream_strip(y, j, mask), totals, lanes)
        _flush(lanes, totals)


@inline
def _divided(residual: Any, heights: Any, line: tuple[float, float], least: float) -> Any:
    divisors = fma(heights, line[0], line[1])
    return divide(residual, select(less(divisors, least), least, divisors))


@inline
def _heights(heights: np.ndarray, parts: int, at: int) -> Strip:
    """Those for a strip of a vector, each once for each part."""
    at //= parts
    for line in range(0, STRIP, 16):
        prefetch(heights, at + line + AHEAD)
    first = load_singles(heights, at), load_singles(heights, at + WIDTH)
    if parts == 2:
        return _zipped(first, first)
    return first[0], first[1], load_singles(heights, at + 2 * WIDTH), load_singles(heights, at + 3 * WIDTH)


@kernel
def correction(
    rows: np.ndarray,
    weights: np.ndarray,
    mode: int,
    heights: np.ndarray,
    line: tuple[float, float],
    least: float,
    out: np.ndarray,
    totals: np.ndarray,
    spare: tuple[np.ndarray, np.ndarray],
    first: int,
    last: int,
) -> tuple[float, float]:
    """Davidson's step in one pass. Returns |r|^2 and |out|^2. `spare` is the `sums` and the `lanes` of the others.

    The last result of weights @ rows is r, and any before it replace the first rows. Then
    out = r / max(line[0] heights + line[1], least), and totals += <row|out> for as many rows as it has columns.
    The heights have single precision, and a spare strip at their end.
    """
    before = after = 0.0
    (sums, lanes), replaced = spare, (weights.shape[0] if mode == REAL else weights.shape[0] // 2) - 1
    for start in range(first, last, _BLOCK):
        squares_before = squares_after = splat(0.0)
        for j in range(start, min(start + _BLOCK, last), STRIP):
            mask = strip_mask(last - j)
            _weighted(rows, weights, mode, j, mask, sums)
            for i in range(replaced):
                rolled()
                store_strip(rows, i * _pitch(rows) + j, load_strip(sums, i * STRIP, FULL), mask)
            r, d = load_strip(sums, replaced * STRIP, mask), _heights(heights, totals.shape[0], j)
            result = (
                _divided(r[0], d[0], line, least),
                _divided(r[1], d[1], line, least),
                _divided(r[2], d[2], line, least),
                _divided(r[3], d[3], line, least),
            )
            prefetch_strip(out, j + AHEAD)
            store_strip(out, j, result, mask)
            squares_before = add(squares_before, lane_products(r, r))
            squares_after = add(squares_after, lane_products(result, result))
            _add_overlaps(rows, j, mask, result, totals, lanes)
        before, after = before + lane_sum(squares_before), after + lane_sum(squares_after)
        _flush(lanes, totals)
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
