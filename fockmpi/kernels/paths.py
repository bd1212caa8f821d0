"""Combinadic addressing as a walk along a chain of modes.

A configuration is a path: `left[m]` particles remain for mode m and all modes after it. Its address counts the
paths that put more particles in the first mode where they differ. In a complete space those counts are the
paper's binomials. Caps and bounds only change the counts, and a mixture is one chain whose `left` is pinned
where two species meet, so the same walk serves all of them.
"""

from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import ZERO, inline, kernel, routine
from fockmpi.kernels.lanes import peek, poke, rolled


class Paths(NamedTuple):
    """Tables over the modes (`caps`, `fermionic`) and over the bonds before, between and after them."""

    caps: np.ndarray
    fermionic: np.ndarray
    low: np.ndarray  # low[m] <= left[m] <= high[m], and every such value lies on some path
    high: np.ndarray
    base: np.ndarray
    below: np.ndarray  # below[base[m] + r]: the ways to go on from bond m with fewer than r particles left


@inline
def step(paths: Paths, mode: int, before: int, after: int) -> int:
    """What a mode adds to the address, when `before` particles are left before it and `after` after it."""
    base = paths.base[mode + 1]
    return paths.below[base + after] - paths.below[base + max(paths.low[mode + 1], before - paths.caps[mode])]


@inline
def ways(paths: Paths, bond: int, left: int) -> int:
    """How many paths go on from a bond with this many particles left."""
    if left < paths.low[bond] or left > paths.high[bond]:
        return 0
    return paths.below[paths.base[bond] + left + 1] - paths.below[paths.base[bond] + left]


@routine
def rank(paths: Paths, first: int, last: int, left: int, occupations: np.ndarray) -> int:
    """The share of the modes `first:last` in the address, or -1 if no path runs that way."""
    if left < paths.low[first] or left > paths.high[first]:
        return -1
    address = 0
    for mode in range(first, last):
        after = left - occupations[mode]
        if occupations[mode] > paths.caps[mode] or after < paths.low[mode + 1] or after > paths.high[mode + 1]:
            return -1
        address += step(paths, mode, left, after)
        left = after
    return address


@routine
def unrank(paths: Paths, first: int, last: int, address: int, left: np.ndarray) -> None:
    """The inverse of `rank`: given `left[first]`, fills in `left` up to bond `last`."""
    for mode in range(first, last):
        base = paths.base[mode + 1]
        low, high = max(paths.low[mode + 1], left[mode] - paths.caps[mode]), min(paths.high[mode + 1], left[mode])
        address += paths.below[base + low]
        while low < high:
            middle = (low + high + 1) >> 1
            if paths.below[base + middle] <= address:
                low = middle
            else:
                high = middle - 1
        address -= paths.below[base + low]
        left[mode + 1] = low


@inline
def advance(paths: Paths, first: int, last: int, left: np.ndarray) -> int:
    """Move the modes `first:last` on to the next path. Returns the first mode that changed, or -1 at the end."""
    mode = last - 1
    while mode >= first and peek(left, mode + 1) == min(peek(left, mode), peek(paths.high, mode + 1)):
        mode -= 1
    if mode < first:
        return -1
    value = peek(left, mode + 1) + 1
    poke(left, mode + 1, value)
    for later in range(mode + 1, last):
        rolled()
        value = max(peek(paths.low, later + 1), value - peek(paths.caps, later))
        poke(left, later + 1, value)
    return mode


@kernel
def list_configurations(paths: Paths, start: int, left: np.ndarray, occupations: np.ndarray) -> None:
    """Fill the rows of `occupations` with the configurations from address `start` on; `left` is workspace."""
    modes = len(paths.caps)
    left[0] = paths.low[0]
    unrank(paths, ZERO, modes, start, left)
    for row in range(occupations.shape[0]):
        for mode in range(modes):
            occupations[row, mode] = left[mode] - left[mode + 1]
        advance(paths, ZERO, modes, left)


@kernel
def rank_configurations(paths: Paths, occupations: np.ndarray, addresses: np.ndarray) -> None:
    """The address of each row of `occupations`, or -1."""
    modes = len(paths.caps)
    for row in range(occupations.shape[0]):
        addresses[row] = rank(paths, ZERO, modes, paths.low[0], occupations[row])
