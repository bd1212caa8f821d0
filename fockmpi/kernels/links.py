"""Re-addresses the heads or the tails of configurations, once, for the tables of the kernels."""

from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import ZERO, inline, kernel
from fockmpi.kernels.lanes import peek, poke, rolled
from fockmpi.kernels.paths import Paths, advance, descend, step, unrank


class Part(NamedTuple):
    """The modes `first:last` of some target configurations: the slot at `first`, and the share of the address."""

    first: int
    last: int
    slot: np.ndarray
    address: np.ndarray
    offer: np.ndarray  # its row of `Monomials.offers`


class Monomials(NamedTuple):
    """Rows of ascending modes, padded with -1. Those before `skip[t]` have the same creators as monomial t."""

    creators: np.ndarray
    annihilators: np.ndarray
    odd: np.ndarray  # whether an odd number of the term's fermionic operators stand after the part
    skip: np.ndarray
    offers: np.ndarray  # rows of: the source's slot at the part's first bond, the first monomial to try, and the end


class Links(NamedTuple):
    """<target| monomial |source> = weight, in order of target and then monomial."""

    target: np.ndarray
    monomial: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    sector: np.ndarray  # that the source has reached at the part's last bond


@kernel
def list_heads(paths: Paths, cut: int, span: tuple[int, int], slots: np.ndarray, found: np.ndarray) -> int:
    """For each row from the root `slots[0]` that meets the addresses in `span`: where it starts, and its sector."""
    unrank(paths, ZERO, cut, span[0], slots)
    row = 0
    while True:
        start = 0
        for mode in range(cut):
            start += step(paths, slots[mode], slots[mode + 1])
        if start >= span[1]:
            return row
        if row < found.shape[0]:
            found[row, 0], found[row, 1] = start, paths.sector[slots[cut]]
        row += 1
        if advance(paths, ZERO, cut, slots) < 0:
            return row


@inline
def take_term(
    paths: Paths, terms: Monomials, t: int, trial: np.ndarray, before: np.ndarray, odd: int
) -> tuple[float, int, int]:
    """Turn the target's occupations in `trial` into the source's. `before[m]` is the parity of its fermions before m.

    Returns the squared element of bosons, the parity of the sign, and the next monomial that is worth trying.
    """
    square, width = 1.0, terms.creators.shape[1]
    for j in range(t * width, (t + 1) * width):
        rolled()
        mode = peek(terms.creators, j)
        if mode >= 0:
            square *= peek(trial, mode)
            poke(trial, mode, peek(trial, mode) - 1)
            odd ^= peek(before, mode) & peek(paths.fermionic, mode)
    if square == 0.0:
        return 0.0, 0, peek(terms.skip, t)
    for j in range(t * width, (t + 1) * width):
        rolled()
        mode = peek(terms.annihilators, j)
        if mode >= 0:
            number, fermionic = peek(trial, mode) + 1, peek(paths.fermionic, mode)
            poke(trial, mode, number)
            square *= 0 if number > 1 and fermionic else number
            odd ^= peek(before, mode) & fermionic
    return square, odd, t + 1


@inline
def _restore_modes(paths: Paths, modes: np.ndarray, t: int, trial: np.ndarray, target: np.ndarray) -> float:
    square = 1.0
    for j in range(t * modes.shape[1], (t + 1) * modes.shape[1]):
        rolled()
        mode = peek(modes, j)
        if mode >= 0:
            if peek(paths.spin, mode) > 1:
                for lower in range(min(trial[mode], target[mode]), max(trial[mode], target[mode])):
                    rolled()
                    square *= paths.spin[mode] - lower
            poke(trial, mode, peek(target, mode))
    return square


@inline
def restore(paths: Paths, terms: Monomials, t: int, trial: np.ndarray, target: np.ndarray) -> float:
    """Undo `take_term`. Returns the factor by which spins change the squared element."""
    square = _restore_modes(paths, terms.annihilators, t, trial, target)
    return square * _restore_modes(paths, terms.creators, t, trial, target)


class Route(NamedTuple):
    """A graph, and for each slot whether the walk may stop there: all later modes are empty, and the part is a tail."""

    paths: Paths
    is_spent: np.ndarray


@inline
def _occupy(route: Route, part: Part, i: int, work: np.ndarray) -> int:
    """Put target i in the rows of `work`, as `find_links` names them. Returns the bond from which it is empty."""
    paths, slot, address, end = route.paths, part.slot[i], part.address[i], part.first
    work[0, part.first : part.last], work[2, part.first] = 0, 0
    while end < part.last and not route.is_spent[slot]:
        after, address = descend(paths, slot, address)
        work[0, end] = peek(paths.origin, slot) - after
        slot, end = after, end + 1
    for mode in range(part.first, part.last):
        work[1, mode] = work[0, mode]
        work[2, mode + 1] = work[2, mode] ^ (work[0, mode] & paths.fermionic[mode])
    return end


@inline
def _rank(route: Route, part: Part, slot: int, occupations: np.ndarray, end: int) -> tuple[int, int]:
    """As `rank`, for occupations that are empty from the mode `end` on."""
    paths, address = route.paths, 0
    for mode in range(part.first, part.last):
        rolled()
        if mode >= end and route.is_spent[slot]:
            return address, 0
        after = peek(paths.origin, slot) - peek(occupations, mode)
        if after < peek(paths.first, slot) or after > peek(paths.last, slot):
            return -1, -1
        address += step(paths, slot, after)
        slot = ZERO + after
    sector = ZERO + paths.sector[slot]
    return (address, sector) if sector >= 0 else (-1, -1)


@kernel
def find_links(source: Route, target: Route, part: Part, terms: Monomials, work: np.ndarray, links: Links) -> tuple:
    """Fill `links` for as many whole targets as are sure to fit. Returns the numbers of targets and of links.

    Each fermionic operator contributes (-1)^(the target's fermions in the part's modes before it). That differs from
    the true sign by a constant of the monomial, which the caller supplies.
    """
    occupations, trial, before, paths = work[0], work[1], work[2], target.paths
    count = 0
    for i in range(len(part.address)):
        start, t, end = terms.offers[part.offer[i], 0], terms.offers[part.offer[i], 1], terms.offers[part.offer[i], 2]
        if count + end - t > len(links.target):
            return i, count
        if t == end:
            continue
        empty = _occupy(target, part, i, work)
        while t < end:
            square, odd, following = take_term(paths, terms, t, trial, before, terms.odd[t] & before[part.last])
            reach = max(empty, terms.annihilators[t, -1] + 1)
            address, sector = _rank(source, part, start, trial, reach) if square else (-1, -1)
            square *= restore(paths, terms, t, trial, occupations)
            if address >= 0:
                links.target[count], links.monomial[count], links.source[count] = i, t, address
                links.weight[count], links.sector[count] = -np.sqrt(square) if odd else np.sqrt(square), sector
                count += 1
            t = following
    return len(part.address), count
