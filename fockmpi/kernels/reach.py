"""Walks the intermediate configurations K, a tile at a time, and finds where adding particles to them leads.

It needs no table over configurations. The address of K plus the particles k_1 <= ... <= k_r is a sum over bonds,
and a bond only feels how many of the added particles lie after it. So the address is
`sums[0][end] + sums[1][k_1] + ... + sums[r][k_r]`, from r + 1 running sums that all tuples of modes share.
"""

from typing import Any, NamedTuple

import numpy as np

from fockmpi.kernels.compiler import TRUE, ZERO, inline, kernel
from fockmpi.kernels.lanes import (
    ALL,
    WIDTH,
    add,
    bits_and,
    equal,
    first_lane,
    gather,
    lane_numbers,
    less,
    load,
    peek,
    poke,
    rolled,
    root,
    select,
    splat,
    store,
    store_some,
    subtract,
    times,
)
from fockmpi.kernels.paths import Paths, advance, unrank
from fockmpi.kernels.tiles import TILE
from fockmpi.kernels.window import Marks, mark

RUN = 1 << WIDTH  # in a mask: every lane is used and the addresses are consecutive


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
    sums: np.ndarray  # [i, m]: over the bonds before m
    roots: np.ndarray  # [j, mode]: the matrix element of adding one more particle to K plus j particles
    # The tuples that some lane can take, with an address and a weight for each lane and a mask for each register.
    active: np.ndarray
    address: np.ndarray
    weight: np.ndarray
    mask: np.ndarray
    rows: np.ndarray  # 0, 1, 2, ...
    spare: np.ndarray  # written to by idle lanes, and never used


@inline
def start_walk(walk: Walk, address: int) -> None:
    walk.left[0] = walk.paths.low[0]
    unrank(walk.paths, ZERO, len(walk.paths.caps), address, walk.left)


@inline
def next_tile(walk: Walk, stale: int) -> tuple[int, int]:
    """Lay out the next configurations in the lanes. Bonds before `stale` still hold the right values.

    Returns the first bond that was rewritten, and `stale` for the next call.
    """
    last = len(walk.paths.caps) - 1
    following, lane = last, 0
    while lane < TILE:
        # Configurations that differ in the last bond alone are laid out together.
        left = peek(walk.left, last)
        run = min(min(peek(walk.paths.high, last), peek(walk.left, max(last - 1, 0))) - left + 1, TILE - lane)
        if run > 2:
            mask = ((1 << run) - 1) << lane
            for bond in range(stale, last + 1):
                rolled()
                for half in range(0, TILE, WIDTH):
                    values = add(lane_numbers(), left + half - lane) if bond == last else splat(peek(walk.left, bond))
                    store_some(walk.lanes, bond * TILE + half, values, mask >> half)
            poke(walk.left, last, left + run - 1)
            lane += run
        else:
            for bond in range(stale, last + 1):
                rolled()
                poke(walk.lanes, bond * TILE + lane, peek(walk.left, bond))
            lane += 1
        changed = advance(walk.paths, 0, last + 1, walk.left) + 1
        stale, following = min(stale, changed), min(following, changed)
    return stale, following


@inline
def _prepare(walk: Walk, side: Side, stale: int, half: int) -> None:
    """Bring the running sums and the matrix elements of one register up to date."""
    modes, nodes = len(side.caps), side.steps.shape[1]
    for bond in range(stale, modes):
        rolled()
        node = add(load(walk.lanes, bond * TILE + half), peek(walk.paths.base, bond))
        first = first_lane(node)
        uniform, consecutive = equal(node, first) == ALL, equal(node, add(lane_numbers(), first)) == ALL
        for i in range(side.steps.shape[0]):
            rolled()
            if uniform:
                step = splat(peek(side.steps, i * nodes + first))
            elif consecutive:
                step = load(side.steps, i * nodes + first)
            else:
                step = gather(side.steps, add(node, i * nodes), ALL)
            place = (i * (modes + 1) + bond) * TILE + half
            store(side.sums, place + TILE, add(load(side.sums, place), step))
    for mode in range(max(stale - 1, 0), modes):
        rolled()
        left = load(walk.lanes, mode * TILE + half)
        held = subtract(left, load(walk.lanes, (mode + 1) * TILE + half))
        for j in range(peek(side.repeats, mode)):
            rolled()
            if peek(walk.paths.fermionic, mode):
                element = select(equal(bits_and(left, 1), 0), 1.0, -1.0)
            else:
                element = root(add(held, j + 1))
            fits = less(held, peek(side.caps, mode) - j)
            store(side.roots, (j * modes + mode) * TILE + half, select(fits, element, 0.0))


@inline
def _keep(side: Side, register: int, address: Any, weight: Any, used: int) -> int:
    mask = used & ~(equal(weight, 0.0) | less(address, 0))
    run = (mask & equal(address, add(lane_numbers(), first_lane(address)))) == ALL
    store(side.address, register * WIDTH, address)
    store(side.weight, register * WIDTH, weight)
    poke(side.mask, register, mask + RUN * run)
    return mask


@inline
def reach(walk: Walk, side: Side, stale: int, count: int, skip_idle: bool) -> int:
    """Find addresses and weights for the first `count` lanes. Returns the number of active tuples."""
    for half in range(0, TILE, WIDTH):
        rolled()
        _prepare(walk, side, stale, half)
    end, rank, used, active = len(side.caps) * TILE, side.sum_places.shape[1], (1 << count) - 1, 0
    for p in range(side.sum_places.shape[0]):
        low, high = load(side.sums, end), load(side.sums, end + WIDTH)
        low_weight, high_weight = splat(1.0), splat(1.0)
        for i in range(p * rank, (p + 1) * rank):
            rolled()
            at, root_at = peek(side.sum_places, i), peek(side.root_places, i)
            low, high = add(low, load(side.sums, at)), add(high, load(side.sums, at + WIDTH))
            low_weight = times(low_weight, load(side.roots, root_at))
            high_weight = times(high_weight, load(side.roots, root_at + WIDTH))
        some = _keep(side, 2 * active, low, low_weight, used & ALL)
        some |= _keep(side, 2 * active + 1, high, high_weight, used >> WIDTH)
        poke(side.active, active, p)
        active += (some != 0) | (not skip_idle)
    return active


@kernel
def mark_reach(walk: Walk, side: Side, span: tuple[int, int], marks: Marks) -> None:
    """Mark what the intermediate configurations in `span` reach on one side."""
    following = ZERO
    start_walk(walk, span[0])
    for first in range(span[0], span[1], TILE):
        stale, following = next_tile(walk, following)
        for register in range(2 * reach(walk, side, stale, min(TILE, span[1] - first), TRUE)):
            mask = side.mask[register]
            for lane in range(WIDTH):
                rolled()
                if mask >> lane & 1:
                    mark(marks, side.address[register * WIDTH + lane], WIDTH)
