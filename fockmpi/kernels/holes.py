"""The holes kernel, for a dense coupling sum W[k, s, q, l] a+_k B+_s B_l a_q between the head and the tail.

Here a_q takes one particle from the head, or none, and B_l takes a tuple of them from the tail. Sixteen heads with the
particle removed are the lanes of a tile, which holds their rows for every mode q that one of them can take back: for
fermions, their holes. For one tail with a tuple removed, the pairs (q, l) that lead to a configuration of the space are
listed, and W is multiplied as a dense matrix between those alone. So what the exclusion principle or a conservation law
forbids is never visited, and every amplitude is reached by a plain load.
"""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from fockmpi.kernels.compiler import ZERO, inline, kernel, routine
from fockmpi.kernels.lanes import (
    WIDTH,
    add,
    distance,
    fma,
    fused,
    load,
    load_some,
    operation,
    peek,
    pointer,
    poke,
    prefetch,
    rolled,
    spread,
    store,
    store_some,
    times,
    times_i,
)
from fockmpi.kernels.rows import Update
from fockmpi.kernels.tiles import empty_lanes, fill_lanes
from fockmpi.kernels.window import Window, locate

LANES = 16  # whatever the width of the registers, so that all ranks have the same units of work
_REGISTERS = LANES // WIDTH  # of one line of a tile
_HEIGHT = 8 if WIDTH == 8 else 3  # lines of the result that stay in registers
_PIECE, _LONG_ROW = 64, 1500  # numbers of a row: that are turned at a time, and that need no announcing
LEAST_TILE = _PIECE * LANES


class Holes(NamedTuple):
    """Tile t has the slots `pointer[t]:pointer[t + 1]`, one for each mode that some of its lanes can take back."""

    pointer: np.ndarray
    mode: np.ndarray  # counted within the species
    sector: np.ndarray  # of its rows
    width: np.ndarray  # of its rows
    row: np.ndarray  # [slot, lane]: where the row starts, or -1
    weight: np.ndarray  # [slot, lane]


class Ways(NamedTuple):
    """From each reduced tail to the tails of each sector: the entries `pointer[tail, sector]` up to the next one.

    The pair of a head's mode and an entry has the code `mode * pitch + code`. The tables end with spare entries.
    """

    pointer: np.ndarray
    position: np.ndarray  # in a row
    code: np.ndarray
    weight: np.ndarray
    pitch: int


class Coupling(NamedTuple):
    """W from the code of a source pair, its column, to that of a target pair.

    If it is dense, the two codes add up to the place in `values`. If not, the target's is the number of a line.
    """

    values: np.ndarray
    lines: np.ndarray  # where each begins; empty if it is dense
    columns: np.ndarray


class Tails(NamedTuple):
    """`mirror` is empty, or else tells for each reduced tail the tile that has it as a head.

    Then the two species may trade places, and only one of each two reduced configurations is visited, at double weight.
    """

    sources: Ways
    targets: Ways
    coupling: Coupling
    mirror: np.ndarray


class Listed(NamedTuple):
    """Pairs: their places in a tile, their codes, and their matrix elements."""

    place: np.ndarray
    code: np.ndarray
    weight: np.ndarray


class Room(NamedTuple):
    """`packed` has a line for each column of the coupling."""

    tile: np.ndarray
    done: np.ndarray
    packed: np.ndarray
    bases: np.ndarray  # of the slots in a tile
    starts: np.ndarray  # of the rows of two slots
    sources: Listed
    targets: Listed


def _emit_block(builder: Any, height: int, tables: Any, counts: Any, targets: Any) -> None:
    values, packed, columns = tables
    (sources, first), (place, code, weight, done) = counts, targets
    index, vector = first.type, ir.VectorType(ir.DoubleType(), WIDTH)

    def at(table: Any, line: int) -> Any:
        return builder.load(builder.gep(table, [builder.add(first, index(line))]))

    lines = [builder.gep(values, [at(code, line)]) for line in range(height)]
    totals = [[cgutils.alloca_once(builder, vector) for _ in range(_REGISTERS)] for _ in lines]
    for total in chain(*totals):
        builder.store(ir.Constant(vector, None), total)
    with cgutils.for_range(builder, sources) as loop:
        column = builder.load(builder.gep(columns, [loop.index]))
        source = builder.gep(packed, [builder.mul(column, index(LANES))])
        lanes = [builder.load(pointer(builder, source, index(i * WIDTH)), align=8) for i in range(_REGISTERS)]
        for line, own in zip(lines, totals):
            value = spread(builder, builder.load(builder.gep(line, [column])))
            for register, total in zip(lanes, own):
                builder.store(fused(builder, value, register, builder.load(total)), total)
    for line, own in enumerate(totals):
        target, factor = builder.gep(done, [at(place, line)]), at(weight, line)
        for i, total in enumerate(own):
            out = pointer(builder, target, index(i * WIDTH))
            builder.store(fused(builder, factor, builder.load(total), builder.load(out, align=8)), out, align=8)


@operation(types.void, 7)
def _block(builder: Any, values: Any, packed: Any, columns: Any, counts: Any, place: Any, code: Any, out: Any) -> None:
    """Some lines of the dense product. There is one unrolled loop for each height, so that they stay in registers."""
    sources, first, height, weight_distance, part = cgutils.unpack_tuple(builder, counts)
    targets = place, code, builder.gep(out, [weight_distance]), builder.gep(out, [part])
    for fixed in range(1, _HEIGHT + 1):
        with builder.if_then(builder.icmp_signed("==", height, height.type(fixed))):
            _emit_block(builder, fixed, (values, packed, columns), (sources, first), targets)


@inline
def _list(holes: Holes, ways: Ways, tile: int, tail: int, parts: int, bases: np.ndarray, out: Listed) -> int:
    """List the pairs that lead from a tile and a reduced tail into the space. Returns how many they are."""
    count, first = 0, peek(holes.pointer, tile)
    for slot in range(first, peek(holes.pointer, tile + 1)):
        rolled()
        at = tail * ways.pointer.shape[1] + peek(holes.sector, slot)
        entry, end = peek(ways.pointer, at), peek(ways.pointer, at + 1)
        base, code, shift = peek(bases, slot - first), peek(holes.mode, slot) * ways.pitch, count - entry
        while True:  # most lists fit one register, so that no branch depends on their length
            rolled()
            places = load(ways.position, entry)
            store(out.place, entry + shift, add(places if parts == 1 else add(places, places), base))
            store(out.code, entry + shift, add(load(ways.code, entry), code))
            store(out.weight, entry + shift, load(ways.weight, entry))
            entry += WIDTH
            if entry >= end:
                break
        count = end + shift
    return count


@inline
def _pack(room: Room, sources: int, part: int, factor: float) -> None:
    for i in range(sources):
        rolled()
        at, out = peek(room.sources.place, i) + part, peek(room.sources.code, i) * LANES
        weight = factor * peek(room.sources.weight, i)
        for lane in range(0, LANES, WIDTH):
            store(room.packed, out + lane, times(load(room.tile, at + lane), weight))


@inline
def _multiply_dense(coupling: Coupling, room: Room, sources: int, targets: int, part: int) -> None:
    first, listed = 0, room.targets
    while first < targets:
        rolled()
        left = targets - first
        height = _HEIGHT if left >= 2 * _HEIGHT else left if left <= _HEIGHT else left >> 1
        counts = sources, first, height, distance(room.done, listed.weight), part
        _block(coupling.values, room.packed, room.sources.code, counts, listed.place, listed.code, room.done)
        first += height


@inline
def _multiply_sparse(coupling: Coupling, room: Room, sources: int, targets: int, part: int) -> None:
    listed = room.targets
    for i in range(targets):
        rolled()
        line, out, weight = peek(listed.code, i), peek(listed.place, i) + part, peek(listed.weight, i)
        for entry in range(peek(coupling.lines, line), peek(coupling.lines, line + 1)):
            rolled()
            at, value = peek(coupling.columns, entry) * LANES, weight * peek(coupling.values, entry)
            for lane in range(0, LANES, WIDTH):
                store(room.done, out + lane, fma(value, load(room.packed, at + lane), load(room.done, out + lane)))
    for i in range(sources):
        rolled()
        for lane in range(0, LANES, WIDTH):
            store(room.packed, peek(room.sources.code, i) * LANES + lane, 0.0)


@routine
def _mix(holes: Holes, tails: Tails, room: Room, tile: int, parts: int) -> None:
    for tail in range(tails.sources.pointer.shape[0] - 1):
        other = peek(tails.mirror, tail) if len(tails.mirror) else tile
        if other != tile and (tile + other + (other > tile)) & 1:  # which leaves every tile half of the others
            continue
        factor = 1.0 if other == tile else 2.0
        sources = _list(holes, tails.sources, tile, tail, parts, room.bases, room.sources)
        if sources == 0:
            continue
        targets = _list(holes, tails.targets, tile, tail, parts, room.bases, room.targets)
        for part in range(0, parts * LANES, LANES):
            rolled()
            _pack(room, sources, part, factor)
            if len(tails.coupling.lines):
                _multiply_sparse(tails.coupling, room, sources, targets, part)
            else:
                _multiply_dense(tails.coupling, room, sources, targets, part)


@inline
def _locate_rows(holes: Holes, slot: int, window: Window, starts: np.ndarray) -> None:
    """Those of a slot, and then of the next one. A lane with no row gets another's, and has the weight zero."""
    for later in range(2):
        first, some = min(slot + later, len(holes.mode) - 1) * LANES, 0
        for lane in range(LANES):
            some = max(some, peek(holes.row, first + lane))
        for lane in range(LANES):
            rolled()
            row = peek(holes.row, first + lane)
            poke(starts, later * LANES + lane, locate(window, row if row >= 0 else some))


@inline
def _announce(data: np.ndarray, starts: np.ndarray, column: int) -> None:
    """Prefetch a piece of the next slot's rows, which are too short for the processor to do so."""
    for lane in range(LANES, 2 * LANES):
        rolled()
        for line in range(0, _PIECE, 8):
            prefetch(data, peek(starts, lane) + column + line)


@routine
def _fill(holes: Holes, slot: int, x: Window, room: Room, base: int) -> int:
    """Put the rows of a slot in the tile, times their elements, and clear its result. Returns where it ends."""
    length = holes.width[slot] * x.parts
    _locate_rows(holes, slot, x, room.starts)
    for column in range(0, length, _PIECE):
        piece, first = min(_PIECE, length - column), base + column * LANES
        if length < _LONG_ROW:
            _announce(x.data, room.starts, column)
        for lane in range(0, LANES, WIDTH):
            fill_lanes(x.data, add(load(room.starts, lane), column), piece, room.tile, first + lane, LANES)
        for at in range(first, first + piece * LANES, LANES):
            for lane in range(0, LANES, WIDTH):
                store(room.tile, at + lane, times(load(room.tile, at + lane), load(holes.weight, slot * LANES + lane)))
                store(room.done, at + lane, 0.0)
    return base + ((length + WIDTH - 1) & -WIDTH) * LANES


@routine
def _empty(holes: Holes, slot: int, y: Window, room: Room, base: int, update: Update) -> None:
    """Add the result of a slot to its rows."""
    length = holes.width[slot] * y.parts
    _locate_rows(holes, slot, y, room.starts)
    for column in range(0, length, _PIECE):
        piece = min(_PIECE, length - column)
        if length < _LONG_ROW:
            _announce(y.data, room.starts, column)
        for lane in range(0, LANES, WIDTH):
            empty_lanes(room.done, base + column * LANES + lane, LANES, piece, room.tile, lane * _PIECE, _PIECE)
        for lane in range(LANES):
            at, weight = peek(room.starts, lane) + column, update.scale * peek(holes.weight, slot * LANES + lane)
            for j in range(0, piece * (peek(holes.row, slot * LANES + lane) >= 0), WIDTH):
                rolled()
                some, total = (1 << min(piece - j, WIDTH)) - 1, load(room.tile, lane * _PIECE + j)
                total = times_i(total) if update.turn else total
                prefetch(y.data, at + j + 2 * _PIECE)
                store_some(y.data, at + j, fma(weight, total, load_some(y.data, at + j, some)), some)


@kernel
def apply_holes(holes: Holes, tails: Tails, x: Window, y: Window, room: Room, update: Update) -> None:
    """Add to y what passes through the tiles `update.start:update.stop`."""
    for at in range(len(room.packed)):
        room.packed[at] = 0.0
    for tile in range(update.start, update.stop):
        first, last, base = holes.pointer[tile], holes.pointer[tile + 1], ZERO
        for slot in range(first, last):
            room.bases[slot - first], base = base, _fill(holes, slot, x, room, base)
        _mix(holes, tails, room, tile, x.parts)
        for slot in range(first, last):
            _empty(holes, slot, y, room, room.bases[slot - first], update)
