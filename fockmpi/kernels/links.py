"""Re-addresses the heads or the tails of configurations, once, for the tables of the rows and holes kernels."""

from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import ZERO, kernel
from fockmpi.kernels.paths import Paths, advance, rank, step, unrank


class Part(NamedTuple):
    """The modes `first:last` of some target configurations: the particles left at `first`, and the address share."""

    first: int
    last: int
    left: np.ndarray
    address: np.ndarray


class Monomials(NamedTuple):
    """Rows of modes, padded with -1. Those before `skip[t]` have the same creators as monomial t."""

    creators: np.ndarray
    annihilators: np.ndarray
    skip: np.ndarray
    surplus: int  # how many more particles the source has left at the part's first mode


class Links(NamedTuple):
    """<target| monomial |source> = weight, in order of target and then monomial."""

    target: np.ndarray
    monomial: np.ndarray
    source: np.ndarray
    weight: np.ndarray


@kernel
def list_heads(paths: Paths, cut: int, span: tuple[int, int], left: np.ndarray, found: np.ndarray) -> int:
    """For each row that meets the addresses in `span`: where it starts, and the particles in its tail."""
    left[0] = paths.low[0]
    unrank(paths, ZERO, cut, span[0], left)
    row = 0
    while True:
        start = 0
        for mode in range(cut):
            start += step(paths, mode, left[mode], left[mode + 1])
        if start >= span[1]:
            return row
        if row < found.shape[0]:
            found[row, 0], found[row, 1] = start, left[cut]
        row += 1
        if advance(paths, ZERO, cut, left) < 0:
            return row


@kernel
def find_links(source: Paths, target: Paths, part: Part, terms: Monomials, work: np.ndarray, links: Links) -> tuple:
    """Fill `links` for as many whole targets as are sure to fit. Returns the numbers of targets and of links.

    Each fermionic operator contributes (-1)^(the target's particles in its mode and after it). That differs from
    the true sign by a constant of the whole term, which the caller puts in the coefficient.
    """
    left, held, trial = work[0], work[1], work[2]
    count = 0
    for i in range(len(part.address)):
        if count + len(terms.skip) > len(links.target):
            return i, count
        left[part.first] = part.left[i]
        unrank(target, part.first, part.last, part.address[i], left)
        for mode in range(part.first, part.last):
            held[mode] = trial[mode] = left[mode] - left[mode + 1]
        t = 0
        while t < len(terms.skip):
            square, odd, following = 1.0, 0, t + 1
            for j in range(terms.creators.shape[1]):
                mode = terms.creators[t, j]
                if mode >= 0:
                    square *= trial[mode]
                    trial[mode] -= 1
                    odd ^= left[mode] & target.fermionic[mode]
            if square == 0.0:
                following = terms.skip[t]
            else:
                for j in range(terms.annihilators.shape[1]):
                    mode = terms.annihilators[t, j]
                    if mode >= 0:
                        trial[mode] += 1
                        square *= trial[mode] if trial[mode] <= source.caps[mode] else 0
                        odd ^= left[mode] & target.fermionic[mode]
                address = rank(source, part.first, part.last, part.left[i] + terms.surplus, trial) if square else -1
                if address >= 0:
                    links.target[count], links.monomial[count], links.source[count] = i, t, address
                    links.weight[count] = -np.sqrt(square) if odd else np.sqrt(square)
                    count += 1
                for j in range(terms.annihilators.shape[1]):
                    mode = terms.annihilators[t, j]
                    if mode >= 0:
                        trial[mode] = held[mode]
            for j in range(terms.creators.shape[1]):
                mode = terms.creators[t, j]
                if mode >= 0:
                    trial[mode] = held[mode]
            t = following
    return len(part.address), count
