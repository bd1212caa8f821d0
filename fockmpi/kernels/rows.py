"""The rows kernel, for sparse terms.

A cut parts the modes into head and tail. All tails of one head are contiguous: a row. Rows whose tails hold the
same number of particles form a sector, and share their tail tables. Every term is (head map) x (tail map):

- Terms of the head alone add whole rows.
- The other terms are grouped by their head map into passes. A pass turns the source rows of several heads into a
  tile and applies one tail matrix to it. Pass 0 has no head map.
- Where a pass's tail matrix is one band, it multiplies a piece of the source row as it lies, with no tile.
- Terms that are diagonal on both sides are summed before they meet the vector.
"""

from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import inline, kernel
from fockmpi.kernels.lanes import (
    WIDTH,
    load,
    next_ticket,
    peek,
    poke,
    prefetch,
    rolled,
)
from fockmpi.kernels.strips import (
    FULL,
    STRIP,
    add_product,
    add_scaled,
    constant_strip,
    load_strip,
    look_ahead,
    scaled,
    store_strip,
    stream_strip,
    strip_mask,
)
from fockmpi.kernels.tiles import TILE, Sparse, empty_lanes, fill_lanes, multiply, multiply_add
from fockmpi.kernels.window import Window, locate

_TILES_PER_TICKET = 2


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


@inline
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
            multiply(tails.matrix, begin, end, work.tile, work.done)
        else:
            multiply_add(tails.matrix, begin, end, work.tile, work.done, work.values)
    length = tails.width[sector] * x.parts
    pitch = (length + WIDTH - 1) & -WIDTH
    for group in range(groups):
        empty_lanes(work.done, group * WIDTH, stride, length, work.tile, group * WIDTH * pitch, pitch)
    return pitch


@inline
def _band_strip(tails: Tails, x: Window, out: np.ndarray, at: tuple[int, int, int], weight: float, mask: int) -> None:
    factors = scaled(load_strip(tails.factors, at[0], mask), weight, mask < 0)
    total = add_product(load_strip(out, at[2], mask), factors, stream_strip(x.data, at[1], mask))
    store_strip(out, at[2], total, mask)


@inline
def _bands(heads: Heads, tails: Tails, x: Window, out: np.ndarray, place: int, sector: int, row: int) -> None:
    for number in range(1, tails.lines.shape[0]):
        length, source = tails.band[number, sector, 2] * x.parts, heads.pass_source[row, number]
        if length == 0 or source < 0:
            continue
        to, at = place + tails.band[number, sector, 0] * x.parts, tails.band[number, sector, 3] * x.parts
        source, weight = locate(x, source) + tails.band[number, sector, 1] * x.parts, heads.pass_weight[row, number]
        whole = length & -STRIP
        for j in range(0, whole, STRIP):
            rolled()
            _band_strip(tails, x, out, (at + j, source + j, to + j), weight, FULL)
        if whole < length:
            _band_strip(tails, x, out, (at + whole, source + whole, to + whole), weight, strip_mask(length - whole))


@inline
def _head_strip(
    tails: Tails, x: Window, y: Window, work: Workspace, update: Update, row: tuple[int, ...], j: int, mask: int
) -> None:
    moves, last, own, partial, out = row
    diagonal = constant_strip(0.0)
    for i in range(moves, last):
        rolled()
        diagonal = add_scaled(diagonal, peek(work.values, i), load_strip(tails.factors, peek(work.places, i) + j, mask))
    here = load_strip(x.data, own + j, mask)
    total = add_product(load_strip(work.tile, partial + j, FULL), diagonal, here)
    for i in range(moves):
        rolled()
        total = add_scaled(total, peek(work.values, i), stream_strip(x.data, peek(work.places, i) + j, mask))
    total = add_scaled(scaled(total, update.scale, update.turn), update.shift, here)
    look_ahead(y.data, out + j)
    if update.keep != 0.0:
        total = add_scaled(total, update.keep, load_strip(y.data, out + j, mask))
    store_strip(y.data, out + j, total, mask)


@inline
def _head_terms(
    heads: Heads, tails: Tails, x: Window, y: Window, work: Workspace, update: Update, where: tuple[int, int, int]
) -> None:
    """Add the head's and the diagonal terms to the partial result of one row, and write it to y."""
    sector, row, partial = where
    places, values, start = work.places, work.values, peek(heads.start, row)
    first, moves = peek(heads.pointer, row), peek(heads.pointer, row + 1) - peek(heads.pointer, row)
    for i in range(moves):
        rolled()
        place = locate(x, peek(heads.source, first + i))
        prefetch(x.data, place)
        poke(places, i, place)
        poke(values, i, peek(heads.value, first + i))
    last = moves
    for d in range(tails.diagonals):
        rolled()
        poke(places, last, (d * tails.first[len(tails.width)] + tails.first[sector]) * x.parts)
        poke(values, last, heads.diagonal[row, d])
        last += heads.diagonal[row, d] != 0.0
    found = moves, last, locate(x, start), partial, locate(y, start)
    j, end = max(update.start - start, 0) * x.parts, min(update.stop - start, tails.width[sector]) * x.parts
    while j + STRIP <= end:
        rolled()
        _head_strip(tails, x, y, work, update, found, j, FULL)
        j += STRIP
    if j < end:
        _head_strip(tails, x, y, work, update, found, j, strip_mask(end - j))


@kernel
def apply_rows(
    heads: Heads,
    tails: Tails,
    tiles: np.ndarray,
    x: Window,
    y: Window,
    work: Workspace,
    update: Update,
    tickets: np.ndarray,
) -> None:
    """Update the rows of the tiles, each given as (sector, first row, count). Threads draw tickets for them."""
    ticket = next_ticket(tickets)
    while ticket * _TILES_PER_TICKET < len(tiles):
        for tile in range(ticket * _TILES_PER_TICKET, min((ticket + 1) * _TILES_PER_TICKET, len(tiles))):
            sector, first, count = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2]
            pitch = _tail_terms(heads, tails, x, work, sector, first, count)
            for i in range(count):
                _bands(heads, tails, x, work.tile, i * pitch, sector, first + i)
            for i in range(count):
                _head_terms(heads, tails, x, y, work, update, (sector, first + i, i * pitch))
        ticket = next_ticket(tickets)
