"""The rows kernel, for sparse terms.

A cut parts the modes into head and tail. All tails of one head are contiguous: a row. Rows whose tails hold the
same number of particles form a sector, and share their tail tables. Every term is (head map) x (tail map):

- Terms of the head alone add whole rows.
- The other terms are grouped by their head map into passes. A pass turns the source rows of several heads into a
  tile and applies one tail matrix to it. Pass 0 has no head map.
- Where a pass's tail matrix is one band, it multiplies a piece of the source row as it lies, with no tile.
- Terms that are diagonal on both sides are summed before they meet the vector.
"""

from typing import Any, NamedTuple

import numpy as np

from fockmpi.kernels.compiler import inline, kernel, routine
from fockmpi.kernels.lanes import (
    WIDTH,
    fma,
    load,
    load_some,
    next_ticket,
    peek,
    poke,
    splat,
    store,
    store_some,
    times,
    times_i,
)
from fockmpi.kernels.tiles import TILE, Sparse, empty_lanes, fill_lanes, multiply, multiply_add
from fockmpi.kernels.window import Window, locate


class Heads(NamedTuple):
    """Tables over the rows, which are sorted by sector and then by address."""

    start: np.ndarray
    pointer: np.ndarray  # the terms of the head alone add `value` times the row that starts at `source`
    source: np.ndarray
    value: np.ndarray
    pass_source: np.ndarray  # [row, pass]; -1 where the head map gives nothing
    pass_weight: np.ndarray
    diagonal: np.ndarray  # [row, d]


class Tails(NamedTuple):
    """Tables over the tails of every sector."""

    width: np.ndarray
    first: np.ndarray  # the number of tails in the sectors before
    matrix: Sparse
    lines: np.ndarray  # [pass, sector]: where its lines of `matrix` begin
    source_width: np.ndarray  # [pass, sector]
    band: np.ndarray  # [pass, sector]: (first target, first source, length, place in `factors`), or length 0
    diagonals: int
    factors: np.ndarray  # [d, tail] for the diagonal terms, then the bands; each number once for each part


class Workspace(NamedTuple):
    tile: np.ndarray
    done: np.ndarray
    places: np.ndarray
    values: np.ndarray


class Update(NamedTuple):
    """y = scale * (H x) + shift * x + keep * y for the addresses `start:stop`; with `turn`, i * scale."""

    start: int
    stop: int
    scale: float
    shift: float
    keep: float
    turn: bool


@routine
def _tail_terms(heads: Heads, tails: Tails, x: Window, work: Workspace, sector: int, first: int, count: int) -> int:
    """Leave the tiled passes' result for `count` rows in `work.tile`, row after row. Returns the rows' pitch."""
    stride, groups = TILE // x.parts, (count + WIDTH - 1) // WIDTH
    for number in range(tails.lines.shape[0]):
        begin, end = tails.lines[number, sector], tails.lines[number, sector + 1]
        if begin == end or tails.band[number, sector, 2]:
            continue
        some = -1
        for row in range(first, first + count):
            some = max(some, heads.pass_source[row, number])
        if some < 0:
            continue
        for lane in range(TILE):
            row = first + lane % stride
            source = heads.pass_source[row, number] if row < first + count else -1
            work.places[lane] = locate(x, source if source >= 0 else some)
            work.values[lane] = heads.pass_weight[row, number] if source >= 0 else 0.0
        length = tails.source_width[number, sector] * x.parts
        for group in range(groups):
            fill_lanes(x.data, load(work.places, group * WIDTH), length, work.tile, group * WIDTH, stride)
        if number == 0:
            multiply(tails.matrix, begin, end, work.tile, work.done, np.int64(0))
        else:
            multiply_add(tails.matrix, begin, end, work.tile, work.done, work.values)
    length = tails.width[sector] * x.parts
    pitch = (length + WIDTH - 1) & -WIDTH
    for group in range(groups):
        empty_lanes(work.done, group * WIDTH, stride, length, work.tile, group * WIDTH * pitch, pitch)
    return pitch


@routine
def _bands(heads: Heads, tails: Tails, x: Window, out: np.ndarray, place: int, sector: int, row: int) -> None:
    for number in range(tails.lines.shape[0]):
        length, source = tails.band[number, sector, 2] * x.parts, heads.pass_source[row, number]
        if length == 0 or source < 0:
            continue
        to, at = place + tails.band[number, sector, 0] * x.parts, tails.band[number, sector, 3] * x.parts
        source, weight = locate(x, source) + tails.band[number, sector, 1] * x.parts, heads.pass_weight[row, number]
        whole = length & -WIDTH
        for j in range(0, whole, WIDTH):
            factor = times(load(tails.factors, at + j), weight)
            store(out, to + j, fma(factor, load(x.data, source + j), load(out, to + j)))
        mask = (1 << (length - whole)) - 1
        factor = times(load_some(tails.factors, at + whole, mask), weight)
        rest = fma(factor, load_some(x.data, source + whole, mask), load_some(out, to + whole, mask))
        store_some(out, to + whole, rest, mask)


@inline
def _result(total: Any, own: Any, update: Update) -> Any:
    return fma(update.shift, own, times(times_i(total) if update.turn else total, update.scale))


@routine
def _head_terms(
    heads: Heads, tails: Tails, x: Window, y: Window, work: Workspace, update: Update, where: tuple[int, int, int]
) -> None:
    """Add the head's and the diagonal terms to the partial result of one row, and write it to y."""
    sector, row, partial = where
    places, values, start, data = work.places, work.values, heads.start[row], x.data
    moves = 0
    for entry in range(heads.pointer[row], heads.pointer[row + 1]):
        poke(places, moves, locate(x, peek(heads.source, entry)))
        poke(values, moves, peek(heads.value, entry))
        moves += 1
    last = moves
    for d in range(tails.diagonals):
        poke(places, last, (d * tails.first[len(tails.width)] + tails.first[sector]) * x.parts)
        poke(values, last, heads.diagonal[row, d])
        last += heads.diagonal[row, d] != 0.0
    own, out = locate(x, start), locate(y, start)
    j, end = max(update.start - start, 0) * x.parts, min(update.stop - start, tails.width[sector]) * x.parts
    while j + 4 * WIDTH <= end:
        a = b = c = d = splat(0.0)
        for i in range(moves, last):
            value, at = peek(values, i), peek(places, i) + j
            a, b = fma(value, load(tails.factors, at), a), fma(value, load(tails.factors, at + WIDTH), b)
            c = fma(value, load(tails.factors, at + 2 * WIDTH), c)
            d = fma(value, load(tails.factors, at + 3 * WIDTH), d)
        xa, xb = load(data, own + j), load(data, own + j + WIDTH)
        xc, xd = load(data, own + j + 2 * WIDTH), load(data, own + j + 3 * WIDTH)
        at = partial + j
        a, b = fma(a, xa, load(work.tile, at)), fma(b, xb, load(work.tile, at + WIDTH))
        c, d = fma(c, xc, load(work.tile, at + 2 * WIDTH)), fma(d, xd, load(work.tile, at + 3 * WIDTH))
        for i in range(moves):
            value, at = peek(values, i), peek(places, i) + j
            a, b = fma(value, load(data, at), a), fma(value, load(data, at + WIDTH), b)
            c, d = fma(value, load(data, at + 2 * WIDTH), c), fma(value, load(data, at + 3 * WIDTH), d)
        a, b, c, d = _result(a, xa, update), _result(b, xb, update), _result(c, xc, update), _result(d, xd, update)
        at = out + j
        if update.keep != 0.0:
            a, b = fma(update.keep, load(y.data, at), a), fma(update.keep, load(y.data, at + WIDTH), b)
            c = fma(update.keep, load(y.data, at + 2 * WIDTH), c)
            d = fma(update.keep, load(y.data, at + 3 * WIDTH), d)
        store(y.data, at, a)
        store(y.data, at + WIDTH, b)
        store(y.data, at + 2 * WIDTH, c)
        store(y.data, at + 3 * WIDTH, d)
        j += 4 * WIDTH
    while j < end:
        mask = (1 << min(end - j, WIDTH)) - 1
        a, xa = splat(0.0), load_some(data, own + j, mask)
        for i in range(moves, last):
            a = fma(peek(values, i), load_some(tails.factors, peek(places, i) + j, mask), a)
        a = fma(a, xa, load_some(work.tile, partial + j, mask))
        for i in range(moves):
            a = fma(peek(values, i), load_some(data, peek(places, i) + j, mask), a)
        a = _result(a, xa, update)
        if update.keep != 0.0:
            a = fma(update.keep, load_some(y.data, out + j, mask), a)
        store_some(y.data, out + j, a, mask)
        j += WIDTH


@kernel
def apply_rows(
    heads: Heads,
    tails: Tails,
    rows: np.ndarray,
    x: Window,
    y: Window,
    work: Workspace,
    update: Update,
    tickets: np.ndarray,
) -> None:
    """Update the rows `rows[sector, 0]:rows[sector, 1]`. Threads draw tickets for the tiles."""
    height, number, ticket = TILE // x.parts, 0, next_ticket(tickets)
    for sector in range(len(tails.width) - 1, -1, -1):
        for first in range(rows[sector, 0], rows[sector, 1], 2 * height):
            number += 1
            if number <= ticket:
                continue
            for tile in range(first, min(first + 2 * height, rows[sector, 1]), height):
                count = min(height, rows[sector, 1] - tile)
                pitch = _tail_terms(heads, tails, x, work, sector, tile, count)
                for i in range(count):
                    _bands(heads, tails, x, work.tile, i * pitch, sector, tile + i)
                    _head_terms(heads, tails, x, y, work, update, (sector, tile + i, i * pitch))
            ticket = next_ticket(tickets)
