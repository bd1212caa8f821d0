"""Combinadic addressing as a walk through a graph, with one layer for each bond between modes.

A configuration is a path: at each bond it stands in a slot, and the occupation of the next mode picks the next slot.
Its address counts the paths that put more particles in the first mode where they differ. In a complete space a slot is
the number of particles left, and those counts are the paper's binomials. Caps, constraints and further species only
change the slots and the counts, so the same walk serves all of them.
"""

from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import ZERO, inline, kernel, routine
from fockmpi.kernels.lanes import peek, poke, rolled


class Paths(NamedTuple):
    """Tables over the modes, and then over the slots of all bonds. The slots of bond 0 are the roots."""

    fermionic: np.ndarray
    spin: np.ndarray  # twice the spin, or 0 for particles
    origin: np.ndarray  # with n particles in the next mode, a path goes on to the slot `origin - n`,
    first: np.ndarray  # provided that this is one of `first` to `last`, and is no dead end
    last: np.ndarray
    below: np.ndarray  # the ways to go on from all earlier slots of the same bond
    sector: np.ndarray  # slots of one bond have the same number if all counters agree in them; -1 for a dead end


@inline
def step(paths: Paths, before: int, after: int) -> int:
    """What the mode between two slots adds to the address."""
    return peek(paths.below, after) - peek(paths.below, peek(paths.first, before))


@inline
def held(paths: Paths, slots: np.ndarray, mode: int) -> int:
    """The occupation of a mode on a path."""
    return peek(paths.origin, peek(slots, mode)) - peek(slots, mode + 1)


@routine
def rank(paths: Paths, first: int, last: int, slot: int, occupations: np.ndarray) -> tuple[int, int]:
    """The share of the modes `first:last` in the address and the sector reached, or -1 if no path runs that way."""
    address = 0
    for mode in range(first, last):
        after = peek(paths.origin, slot) - occupations[mode]
        if after < peek(paths.first, slot) or after > peek(paths.last, slot):
            return -1, -1
        address += step(paths, slot, after)
        slot = after
    sector = ZERO + paths.sector[slot]
    return (address, sector) if sector >= 0 else (-1, -1)


@inline
def descend(paths: Paths, slot: int, address: int) -> tuple[int, int]:
    """The next slot of the path that has this address from a slot on, and its address from there."""
    low, high = peek(paths.first, slot), peek(paths.last, slot)
    address += paths.below[low]
    while low < high:
        middle = (low + high + 1) >> 1
        if paths.below[middle] <= address:
            low = middle
        else:
            high = middle - 1
    return low, address - paths.below[low]


@routine
def unrank(paths: Paths, first: int, last: int, address: int, slots: np.ndarray) -> None:
    """The inverse of `rank`: given `slots[first]`, fills in `slots` up to bond `last`."""
    for mode in range(first, last):
        slots[mode + 1], address = descend(paths, slots[mode], address)


@inline
def advance(paths: Paths, first: int, last: int, slots: np.ndarray) -> int:
    """Move the modes `first:last` on to the next path. Returns the first mode that changed, or -1 at the end."""
    mode = last - 1
    while mode >= first and peek(slots, mode + 1) == peek(paths.last, peek(slots, mode)):
        mode -= 1
    if mode < first:
        return -1
    slot = peek(slots, mode + 1) + 1
    while peek(paths.below, slot + 1) == peek(paths.below, slot):
        rolled()
        slot += 1
    poke(slots, mode + 1, slot)
    for later in range(mode + 1, last):
        rolled()
        slot = peek(paths.first, slot)
        poke(slots, later + 1, slot)
    return mode


@kernel
def list_configurations(paths: Paths, start: int, slots: np.ndarray, occupations: np.ndarray) -> None:
    """Fill the rows of `occupations` with the paths from the root `slots[0]`, from address `start` on."""
    modes = len(paths.fermionic)
    unrank(paths, ZERO, modes, start, slots)
    for row in range(occupations.shape[0]):
        for mode in range(modes):
            occupations[row, mode] = held(paths, slots, mode)
        advance(paths, ZERO, modes, slots)


@kernel
def rank_configurations(paths: Paths, last: int, occupations: np.ndarray, found: np.ndarray) -> None:
    """`rank` of the modes before `last`, for each row of `occupations`."""
    for row in range(occupations.shape[0]):
        found[0, row], found[1, row] = rank(paths, ZERO, last, ZERO, occupations[row])


@kernel
def unrank_configurations(
    paths: Paths, first: int, places: np.ndarray, slots: np.ndarray, occupations: np.ndarray
) -> None:
    """The modes from `first` on, for each row of `places`: the slot at that bond, and the address from there."""
    modes = len(paths.fermionic)
    for row in range(occupations.shape[0]):
        slots[first] = places[row, 0]
        unrank(paths, first, modes, places[row, 1], slots)
        for mode in range(first, modes):
            occupations[row, mode] = held(paths, slots, mode)
