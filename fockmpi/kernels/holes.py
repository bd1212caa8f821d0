"""The holes kernel, for a dense coupling sum W[t, k, q] b+_k b_q (x) B_t between head and tail species.

For one head with a particle removed, only the modes that can take it back matter: for fermions, its holes. Their
rows become the lanes of a tile, and each tail monomial B_t mixes the lanes with a small matrix held in registers.
A plain matrix product would multiply the zeros of all other modes as well.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from fockmpi.kernels.compiler import kernel, routine
from fockmpi.kernels.lanes import (
    WIDTH,
    add,
    fma,
    fused,
    gather,
    load,
    load_some,
    operation,
    peek,
    pointer,
    store,
    store_some,
    times,
    times_i,
)
from fockmpi.kernels.rows import Update, Workspace
from fockmpi.kernels.tiles import empty_lanes, fill_lanes
from fockmpi.kernels.window import Window, locate


class Holes(NamedTuple):
    """For each reduced head: how many holes it has, their modes, the rows that they lead to, and the elements."""

    number: np.ndarray
    mode: np.ndarray  # [head, hole], padded to whole registers
    row: np.ndarray
    weight: np.ndarray


class Moves(NamedTuple):
    """The entries of the tail monomials, in runs of one monomial and one matrix element."""

    width: int
    pointer: np.ndarray
    monomial: np.ndarray
    weight: np.ndarray
    places: np.ndarray  # source and target in turn, times WIDTH and the parts of an amplitude
    coupling: np.ndarray  # [monomial, q, k]


def _run_of(depth: int) -> Any:
    """done[target] += sum over a < depth of tile[source + a] * small[a], for the entries `first:last`."""

    def emit(builder: Any, small: Any, places: Any, span: Any, tile: Any, done: Any, starts: Any) -> None:
        first, last = cgutils.unpack_tuple(builder, span)
        tile_start, done_start = cgutils.unpack_tuple(builder, starts)
        index = first.type
        matrix = [builder.load(pointer(builder, small, index(a * WIDTH)), align=8) for a in range(depth)]
        tile, done = builder.gep(tile, [tile_start]), builder.gep(done, [done_start])
        with cgutils.for_range(builder, last, start=first) as loop:
            entry = builder.gep(places, [builder.add(loop.index, loop.index)])
            source, target = (builder.zext(builder.load(builder.gep(entry, [index(i)])), index) for i in (0, 1))
            lanes, out = builder.gep(tile, [source]), pointer(builder, done, target)
            total = builder.load(out, align=8)
            for a in range(depth):
                total = fused(builder, builder.load(builder.gep(lanes, [index(a)])), matrix[a], total)
            builder.store(total, out, align=8)

    return emit


@operation(types.void, 7)
def _run(builder: Any, depth: Any, *arguments: Any) -> None:
    """One unrolled loop for each depth, so that the small matrix stays in registers."""
    for fixed in range(1, WIDTH + 1):
        with builder.if_then(builder.icmp_signed("==", depth, depth.type(fixed))):
            _run_of(fixed)(builder, *arguments)


@routine
def _mix_lanes(holes: Holes, moves: Moves, head: int, work: Workspace, parts: int, size: int) -> None:
    count, modes, padded = holes.number[head], moves.coupling.shape[1], holes.mode.shape[1]
    for out in range(0, count, WIDTH):
        created, some = load(holes.mode, head * padded + out), (1 << min(count - out, WIDTH)) - 1
        for inner in range(0, count, WIDTH):
            depth, monomial = min(count - inner, WIDTH), -1
            for run in range(len(moves.monomial)):
                if moves.monomial[run] != monomial:
                    monomial = moves.monomial[run]
                    for a in range(depth):
                        line = (monomial * modes + holes.mode[head, inner + a]) * modes
                        values = gather(moves.coupling, add(created, line), some)
                        store(work.values, (WIDTH + a) * WIDTH, times(values, holes.weight[head, inner + a]))
                for a in range(depth):
                    store(work.values, a * WIDTH, times(load(work.values, (WIDTH + a) * WIDTH), moves.weight[run]))
                span = peek(moves.pointer, run), peek(moves.pointer, run + 1)
                for part in range(parts):
                    starts = inner * size + part * WIDTH, out * size + part * WIDTH
                    _run(depth, work.values, moves.places, span, work.tile, work.done, starts)


@kernel
def apply_holes(holes: Holes, moves: Moves, x: Window, y: Window, work: Workspace, update: Update) -> None:
    """Add to y what passes through the reduced heads `update.start:update.stop`."""
    length = moves.width * x.parts
    size = (length + WIDTH - 1) & -WIDTH
    for head in range(update.start, update.stop):
        count = holes.number[head]
        for first in range(0, count, WIDTH):
            for lane in range(WIDTH):
                work.places[lane] = locate(x, holes.row[head, min(first + lane, count - 1)])
            fill_lanes(x.data, load(work.places, 0), length, work.tile, first * size, WIDTH)
            for j in range(first * size, (first + WIDTH) * size, WIDTH):
                store(work.done, j, 0.0)
        _mix_lanes(holes, moves, head, work, x.parts, size)
        for first in range(0, count, WIDTH):
            empty_lanes(work.done, first * size, WIDTH, length, work.tile, first * size, size)
        for hole in range(count):
            at, weight = locate(y, holes.row[head, hole]), update.scale * holes.weight[head, hole]
            for j in range(0, length, WIDTH):
                some, total = (1 << min(length - j, WIDTH)) - 1, load(work.tile, hole * size + j)
                total = times_i(total) if update.turn else total
                store_some(y.data, at + j, fma(weight, total, load_some(y.data, at + j, some)), some)
