"""The pairs kernel: annihilate r particles, multiply by the packed tensor, create particles again.

It walks the intermediate configurations K, a tile at a time, and needs no table over configurations. The address
of K plus the particles k_1 <= ... <= k_r is a sum over bonds, and a bond only feels how many of the added
particles lie after it. So the address is `sums[0][end] + sums[1][k_1] + ... + sums[r][k_r]`, from r + 1 running
sums that all tuples of modes share.
"""

from typing import Any, NamedTuple

import numpy as np

from fockmpi.kernels.compiler import inline, kernel, routine
from fockmpi.kernels.lanes import (
    ALL,
    WIDTH,
    add,
    bits_and,
    equal,
    evens,
    first_lane,
    fma,
    gather,
    lane_numbers,
    less,
    load,
    odds,
    peek,
    poke,
    root,
    select,
    shift_right,
    splat,
    store,
    subtract,
    times,
    zip_high,
    zip_low,
)
from fockmpi.kernels.paths import Paths, advance, unrank
from fockmpi.kernels.tiles import TILE, Sparse, multiply
from fockmpi.kernels.window import WHOLE, Marks, Window, locate, mark


class Walk(NamedTuple):
    """The intermediate space, and where a thread stands in it."""

    paths: Paths
    left: np.ndarray
    lanes: np.ndarray  # `left` for each configuration of the tile


class Side(NamedTuple):
    """The tuples of modes that lead from the intermediate space to the source or the target, and workspace."""

    steps: np.ndarray  # [i, node]: what a node adds to running sum i
    caps: np.ndarray
    repeats: np.ndarray  # the most times that each mode appears in a tuple
    sum_places: np.ndarray  # [tuple, i]: where in `sums` the tuple's particle i looks
    root_places: np.ndarray  # likewise in `roots`
    sums: np.ndarray
    roots: np.ndarray  # [j, mode]: the matrix element of adding one more particle to K plus j particles
    # The tuples that some lane can take, with an address and a weight for each lane and a mask for each register.
    active: np.ndarray
    address: np.ndarray
    weight: np.ndarray
    mask: np.ndarray


class Coupling(NamedTuple):
    """[target tuple, source tuple], either as a dense matrix or, if that is empty, as a sparse one."""

    dense: np.ndarray
    sparse: Sparse
    tile: np.ndarray
    done: np.ndarray
    mirrored: bool  # both sides are the same object


_RUN = 1 << WIDTH  # in a mask: every lane is used and the addresses are consecutive


@routine
def _start(walk: Walk, address: int) -> None:
    walk.left[0] = walk.paths.low[0]
    unrank(walk.paths, np.int64(0), len(walk.paths.caps), address, walk.left)


@routine
def _next_tile(walk: Walk, stale: int) -> tuple[int, int]:
    """Lay out the next configurations in the lanes. Bonds before `stale` still hold the right values.

    Returns the first bond that was rewritten, and `stale` for the next call.
    """
    modes = len(walk.paths.caps)
    following = modes
    for lane in range(TILE):
        for bond in range(stale, modes + 1):
            poke(walk.lanes, bond * TILE + lane, peek(walk.left, bond))
        changed = advance(walk.paths, 0, modes, walk.left) + 1
        stale, following = min(stale, changed), min(following, changed)
    return stale, following


@routine
def _reach(walk: Walk, side: Side, stale: int, count: int, skip_idle: bool) -> int:
    """Find addresses and weights for the first `count` lanes. Returns the number of active tuples."""
    modes, rank = len(side.caps), side.sum_places.shape[1]
    bonds, nodes = modes + 1, side.steps.shape[1]
    for half in range(0, TILE, WIDTH):
        for i in range(rank + 1):
            place = i * bonds * TILE + half
            total = load(side.sums, place + (stale - 1) * TILE) if stale else splat(0)
            for bond in range(stale, modes):
                node = add(load(walk.lanes, bond * TILE + half), i * nodes + peek(walk.paths.base, bond))
                total = add(total, gather(side.steps, node, ALL))
                store(side.sums, place + bond * TILE, total)
        for mode in range(max(stale - 1, 0), modes):
            left = load(walk.lanes, mode * TILE + half)
            held = subtract(left, load(walk.lanes, (mode + 1) * TILE + half))
            for j in range(peek(side.repeats, mode)):
                if peek(walk.paths.fermionic, mode):
                    element = select(equal(bits_and(left, 1), 0), 1.0, -1.0)
                else:
                    element = root(add(held, j + 1))
                fits = less(held, peek(side.caps, mode) - j)
                store(side.roots, (j * modes + mode) * TILE + half, select(fits, element, 0.0))
    used, active = (1 << count) - 1, 0
    for p in range(side.sum_places.shape[0]):
        low, high = load(side.sums, (modes - 1) * TILE), load(side.sums, (modes - 1) * TILE + WIDTH)
        low_weight, high_weight = splat(1.0), splat(1.0)
        for i in range(p * rank, (p + 1) * rank):
            at, root_at = peek(side.sum_places, i), peek(side.root_places, i)
            low, high = add(low, load(side.sums, at)), add(high, load(side.sums, at + WIDTH))
            low_weight = times(low_weight, load(side.roots, root_at))
            high_weight = times(high_weight, load(side.roots, root_at + WIDTH))
        some = _keep(side, 2 * active, low, low_weight, used & ALL)
        some |= _keep(side, 2 * active + 1, high, high_weight, used >> WIDTH)
        poke(side.active, active, p)
        active += (some != 0) | (not skip_idle)
    return active


@inline
def _keep(side: Side, register: int, address: Any, weight: Any, used: int) -> int:
    mask = used & ~(equal(weight, 0.0) | less(address, 0))
    run = (mask & equal(address, add(lane_numbers(), first_lane(address)))) == ALL
    store(side.address, register * WIDTH, address)
    store(side.weight, register * WIDTH, weight)
    poke(side.mask, register, mask + _RUN * run)
    return mask


@inline
def _places(window: Window, address: Any, mask: int) -> Any:
    doubled = add(address, address) if window.parts == 2 else address
    if window.bits == WHOLE:
        return add(doubled, peek(window.offsets, 0))
    return add(doubled, gather(window.offsets, shift_right(address, window.bits), mask))


@routine
def _annihilate(x: Window, side: Side, active: int, tile: np.ndarray, start: int, pitch: int, second: int) -> None:
    """Tuple i's amplitudes go to `tile[start + i * pitch]`, and their imaginary parts `second` further on."""
    for register in range(2 * active):
        mask, weight = peek(side.mask, register), load(side.weight, register * WIDTH)
        place = start + (register >> 1) * pitch + (register & 1) * WIDTH
        if mask & _RUN:
            at = locate(x, peek(side.address, register * WIDTH))
            real = load(x.data, at)
            if x.parts == 2:
                rest = load(x.data, at + WIDTH)
                store(tile, place + second, times(weight, odds(real, rest)))
                real = evens(real, rest)
        else:
            places = _places(x, load(side.address, register * WIDTH), mask)
            real = gather(x.data, places, mask)
            if x.parts == 2:
                store(tile, place + second, times(weight, gather(x.data, add(places, 1), mask)))
        store(tile, place, times(weight, real))


@routine
def _create(y: Window, side: Side, active: int, done: np.ndarray, second: int, scale: float, turn: bool) -> None:
    """The transpose of `_annihilate`, added to y after multiplying by `scale`, and by i if `turn`."""
    for register in range(2 * active):
        mask, place = peek(side.mask, register), register * WIDTH
        weight = times(load(side.weight, place), scale)
        real = times(weight, load(done, place))
        if y.parts == 1:
            if mask & _RUN:
                at = locate(y, peek(side.address, place))
                store(y.data, at, add(load(y.data, at), real))
                continue
            store(done, place, real)
            for lane in range(WIDTH):
                if mask >> lane & 1:
                    at = locate(y, peek(side.address, place + lane))
                    poke(y.data, at, peek(y.data, at) + peek(done, place + lane))
            continue
        imaginary = times(weight, load(done, place + second))
        if turn:
            real, imaginary = times(imaginary, -1.0), real
        if mask & _RUN:
            at = locate(y, peek(side.address, place))
            store(y.data, at, add(load(y.data, at), zip_low(real, imaginary)))
            store(y.data, at + WIDTH, add(load(y.data, at + WIDTH), zip_high(real, imaginary)))
            continue
        store(done, place, real)
        store(done, place + second, imaginary)
        for lane in range(WIDTH):
            if mask >> lane & 1:
                at = locate(y, peek(side.address, place + lane))
                poke(y.data, at, peek(y.data, at) + peek(done, place + lane))
                poke(y.data, at + 1, peek(y.data, at + 1) + peek(done, place + second + lane))


@routine
def _multiply_dense(
    coupling: Coupling, rows: np.ndarray, height: int, columns: np.ndarray, width: int, start: int
) -> None:
    """done = dense[rows[:height]][:, columns[:width]] @ tile, four rows at a time."""
    matrix, tile, done, pitch = coupling.dense, coupling.tile, coupling.done, coupling.dense.shape[1]
    for row in range(0, height, 4):
        a, b = peek(rows, row) * pitch, peek(rows, min(row + 1, height - 1)) * pitch
        c, d = peek(rows, min(row + 2, height - 1)) * pitch, peek(rows, min(row + 3, height - 1)) * pitch
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
        for i in range(width):
            column, low, high = peek(columns, i), load(tile, start + i * TILE), load(tile, start + i * TILE + WIDTH)
            va, vb = peek(matrix, a + column), peek(matrix, b + column)
            vc, vd = peek(matrix, c + column), peek(matrix, d + column)
            a0, a1, b0, b1 = fma(va, low, a0), fma(va, high, a1), fma(vb, low, b0), fma(vb, high, b1)
            c0, c1, d0, d1 = fma(vc, low, c0), fma(vc, high, c1), fma(vd, low, d0), fma(vd, high, d1)
        place = start + row * TILE
        store(done, place, a0)
        store(done, place + WIDTH, a1)
        store(done, place + 2 * WIDTH, b0)
        store(done, place + 3 * WIDTH, b1)
        store(done, place + 4 * WIDTH, c0)
        store(done, place + 5 * WIDTH, c1)
        store(done, place + 6 * WIDTH, d0)
        store(done, place + 7 * WIDTH, d1)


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
    turn: bool,
) -> None:
    """Add to y what passes through the intermediate configurations in `span`."""
    dense, second, following = coupling.dense.size > 0, len(coupling.tile) // 2, np.int64(0)
    _start(walk, span[0])
    for first in range(span[0], span[1], TILE):
        count = min(TILE, span[1] - first)
        stale, following = _next_tile(walk, following)
        width = _reach(walk, source, stale, count, dense)
        height = width if coupling.mirrored else _reach(walk, target, stale, count, dense)
        _annihilate(x, source, width, coupling.tile, np.int64(0), np.int64(TILE), second)
        for part in range(x.parts):
            if dense:
                _multiply_dense(coupling, target.active, height, source.active, width, part * second)
            else:
                multiply(coupling.sparse, np.int64(0), height, coupling.tile, coupling.done, part * second)
        _create(y, target, height, coupling.done, second, scale, turn)


@kernel
def gather_pairs(walk: Walk, side: Side, x: Window, span: tuple[int, int], block: np.ndarray, pitch: int) -> None:
    """block[p, part, K] = <K| (annihilators of tuple p) |x>, flat, with K padded by zeros to `pitch`."""
    following = np.int64(0)
    _start(walk, span[0])
    for first in range(span[0], span[1], TILE):
        stale, following = _next_tile(walk, following)
        tuples = _reach(walk, side, stale, min(TILE, span[1] - first), np.bool_(False))
        _annihilate(x, side, tuples, block, first - span[0], x.parts * pitch, pitch)


@kernel
def mark_pairs(walk: Walk, side: Side, span: tuple[int, int], marks: Marks) -> None:
    """Mark what the intermediate configurations in `span` reach on one side."""
    following = np.int64(0)
    _start(walk, span[0])
    for first in range(span[0], span[1], TILE):
        stale, following = _next_tile(walk, following)
        for register in range(2 * _reach(walk, side, stale, min(TILE, span[1] - first), np.bool_(True))):
            mask = side.mask[register]
            for lane in range(WIDTH):
                if mask >> lane & 1:
                    mark(marks, side.address[register * WIDTH + lane], WIDTH)
