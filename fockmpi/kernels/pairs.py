"""The pairs kernel: annihilate r particles, multiply by the packed tensor, create particles again."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from fockmpi.kernels.compiler import ZERO, inline, kernel
from fockmpi.kernels.lanes import (
    ALL,
    REALS,
    WIDTH,
    add,
    evens,
    fma,
    gather,
    load,
    odds,
    operation,
    peek,
    poke,
    rolled,
    shift_right,
    splat,
    store,
    subtract,
    times,
    zip_high,
    zip_low,
)
from fockmpi.kernels.reach import RUN, Side, Walk, next_tile, reach, start_walk
from fockmpi.kernels.tiles import TILE, Sparse, multiply
from fockmpi.kernels.window import WHOLE, Window, locate

_PAIR = ir.VectorType(ir.DoubleType(), 2)


class Coupling(NamedTuple):
    """[target tuple, source tuple] as a dense matrix or, if that is empty, as a sparse one.

    The imaginary part, if there is one, follows the real part as further rows.
    """

    dense: np.ndarray
    sparse: Sparse
    tile: np.ndarray  # the real parts of the source tuples' amplitudes, then the imaginary parts
    done: np.ndarray  # likewise for the target tuples, from each part of the coupling in turn
    mirrored: bool  # both sides are the same object


@operation(REALS, 3)
def _load_pairs(builder: Any, data: Any, places: Any, first: Any) -> Any:
    """A register of the complex numbers at `places[first:]`: half as many loads as gathering each part."""
    lanes = ir.Constant(ir.VectorType(ir.DoubleType(), WIDTH), None)
    for i in range(WIDTH // 2):
        place = builder.load(builder.gep(places, [builder.add(first, first.type(i))]))
        pair = builder.load(builder.bitcast(builder.gep(data, [place]), _PAIR.as_pointer()), align=8)
        for part in range(2):
            lanes = builder.insert_element(
                lanes, builder.extract_element(pair, first.type(part)), first.type(2 * i + part)
            )
    return lanes


@operation(types.void, 4)
def _add_pair(builder: Any, data: Any, place: Any, pairs: Any, index: Any) -> None:
    """data[place : place + 2] += pairs[index : index + 2]."""
    to, source = (builder.bitcast(builder.gep(a, [i]), _PAIR.as_pointer()) for a, i in ((data, place), (pairs, index)))
    builder.store(builder.fadd(builder.load(to, align=8), builder.load(source, align=8)), to, align=8)


@inline
def _places(window: Window, address: Any, mask: int) -> Any:
    doubled = add(address, address) if window.parts == 2 else address
    if window.bits == WHOLE:
        return add(doubled, peek(window.offsets, 0))
    return add(doubled, gather(window.offsets, shift_right(address, window.bits), mask))


@inline
def annihilate(x: Window, side: Side, active: int, rows: np.ndarray, tile: np.ndarray, where: tuple[int, ...]) -> None:
    """The amplitudes of active tuple i go to `tile[start + rows[i] * pitch]`, the imaginary parts `second` later."""
    start, pitch, second = where
    for register in range(2 * active):
        mask, weight = peek(side.mask, register), load(side.weight, register * WIDTH)
        place = start + peek(rows, register >> 1) * pitch + (register & 1) * WIDTH
        if mask & RUN:
            at = locate(x, peek(side.address, register * WIDTH))
            real = load(x.data, at)
            if x.parts == 2:
                rest = load(x.data, at + WIDTH)
                store(tile, place + second, times(weight, odds(real, rest)))
                real = evens(real, rest)
        else:
            places = _places(x, load(side.address, register * WIDTH), mask)
            if x.parts == 2 and mask == ALL:
                store(side.spare, 0, places)
                real, rest = _load_pairs(x.data, side.spare, 0), _load_pairs(x.data, side.spare, WIDTH // 2)
                store(tile, place + second, times(weight, odds(real, rest)))
                real = evens(real, rest)
            else:
                real = gather(x.data, places, mask)
                if x.parts == 2:
                    store(tile, place + second, times(weight, gather(x.data, add(places, 1), mask)))
        store(tile, place, times(weight, real))


@inline
def _create(y: Window, side: Side, active: int, coupling: Coupling, scale: float, matrices: int) -> None:
    """The transpose of `annihilate`, from `coupling.done`, times `scale` and added to y."""
    done, second = coupling.done, len(coupling.tile) // 2
    for register in range(2 * active):
        mask, place = peek(side.mask, register), register * WIDTH
        weight, real = times(load(side.weight, place), scale), load(done, place)
        if y.parts == 1:
            low = high = times(weight, real)
        else:
            imaginary = load(done, place + second)
            if matrices == 2:
                real = subtract(real, load(done, place + 3 * second))
                imaginary = add(imaginary, load(done, place + 2 * second))
            real, imaginary = times(weight, real), times(weight, imaginary)
            low, high = zip_low(real, imaginary), zip_high(real, imaginary)
        if mask & RUN:
            at = locate(y, peek(side.address, place))
            store(y.data, at, add(load(y.data, at), low))
            if y.parts == 2:
                store(y.data, at + WIDTH, add(load(y.data, at + WIDTH), high))
            continue
        store(side.spare, 0, _places(y, load(side.address, place), mask))
        store(coupling.tile, 0, low)
        if y.parts == 1:
            for lane in range(WIDTH):
                if mask == ALL or mask >> lane & 1:
                    at = peek(side.spare, lane)
                    poke(y.data, at, peek(y.data, at) + peek(coupling.tile, lane))
        else:
            store(coupling.tile, WIDTH, high)
            for lane in range(WIDTH):
                if mask == ALL or mask >> lane & 1:
                    _add_pair(y.data, peek(side.spare, lane), coupling.tile, 2 * lane)


@inline
def _multiply_dense(
    coupling: Coupling, source: Side, target: Side, shape: tuple[int, int], at: tuple[int, ...]
) -> None:
    """done = dense[active rows][:, active columns] @ tile, four rows at a time."""
    (height, width), (first_row, start, out) = shape, at
    matrix, tile, done, pitch = coupling.dense, coupling.tile, coupling.done, coupling.dense.shape[1]
    for row in range(0, height, 4):
        a = (first_row + peek(target.active, row)) * pitch
        b = (first_row + peek(target.active, min(row + 1, height - 1))) * pitch
        c = (first_row + peek(target.active, min(row + 2, height - 1))) * pitch
        d = (first_row + peek(target.active, min(row + 3, height - 1))) * pitch
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
        for i in range(width):
            rolled()
            column = peek(source.active, i)
            low, high = load(tile, start + i * TILE), load(tile, start + i * TILE + WIDTH)
            va, vb = peek(matrix, a + column), peek(matrix, b + column)
            vc, vd = peek(matrix, c + column), peek(matrix, d + column)
            a0, a1, b0, b1 = fma(va, low, a0), fma(va, high, a1), fma(vb, low, b0), fma(vb, high, b1)
            c0, c1, d0, d1 = fma(vc, low, c0), fma(vc, high, c1), fma(vd, low, d0), fma(vd, high, d1)
        sums = a0, a1, b0, b1, c0, c1, d0, d1
        for i in range(8):
            store(done, out + row * TILE + i * WIDTH, sums[i])


@kernel
def apply_pairs(
    walk: Walk,
    source: Side,
    target: Side,
    coupling: Coupling,
    x: Window,
    y: Window,
    span: tuple[int, int],
    scale: float,
    matrices: int,
) -> None:
    """Add to y what passes through the intermediate configurations in `span`. One matrix means a real coupling."""
    dense, second, following = coupling.dense.size > 0, len(coupling.tile) // 2, ZERO
    start_walk(walk, span[0])
    for first in range(span[0], span[1], TILE):
        count = min(TILE, span[1] - first)
        stale, following = next_tile(walk, following)
        width = reach(walk, source, stale, count, dense)
        height = width if coupling.mirrored else reach(walk, target, stale, count, dense)
        annihilate(x, source, width, source.rows, coupling.tile, (0, TILE, second))
        for block in range(matrices * x.parts):
            row, start, out = (block >> 1) * len(target.active), (block & 1) * second, block * second
            if dense:
                _multiply_dense(coupling, source, target, (height, width), (row, start, out))
            else:
                multiply(coupling.sparse, row, row + height, coupling.tile[start:], coupling.done[out:])
        _create(y, target, height, coupling, scale, matrices)
