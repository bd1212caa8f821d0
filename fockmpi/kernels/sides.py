"""Where adding tuples of particles to a tile of intermediate configurations leads, in the source or in the target."""

from typing import Any, NamedTuple

import numpy as np

from fockmpi.kernels.compiler import inline
from fockmpi.kernels.lanes import (
    ALL,
    WIDTH,
    add,
    equal,
    first_lane,
    lane_numbers,
    less,
    load,
    peek,
    poke,
    rolled,
    store,
)

RUN = 1 << WIDTH  # in a mask: every lane is used and the addresses are consecutive


class Side(NamedTuple):
    """The tuples that some lane can take, with an address and a weight for each lane and a mask for each register."""

    tables: Any  # from which they are found: `Sums` or `Lookup`
    active: np.ndarray
    address: np.ndarray
    weight: np.ndarray
    mask: np.ndarray
    rows: np.ndarray  # 0, 1, 2, ...
    spare: np.ndarray  # written to by idle lanes, and never used


@inline
def keep(side: Side, register: int, address: Any, weight: Any, used: int) -> int:
    """Store one register. Returns the lanes that lead somewhere."""
    mask = used & ~(equal(weight, 0.0) | less(address, 0))
    run = (mask & equal(address, add(lane_numbers(), first_lane(address)))) == ALL
    store(side.address, register * WIDTH, address)
    store(side.weight, register * WIDTH, weight)
    poke(side.mask, register, mask + RUN * run)
    return mask


@inline
def copy_some(side: Side, active: int, other: Side, numbers: np.ndarray) -> int:
    """Fill another side whose tuples are among this one's. `numbers` has the number of each there, or -1."""
    count = 0
    for i in range(active):
        rolled()
        number = peek(numbers, peek(side.active, i))
        if number >= 0:
            poke(other.active, count, number)
            for half in range(2):
                here, there = 2 * i + half, 2 * count + half
                store(other.address, there * WIDTH, load(side.address, here * WIDTH))
                store(other.weight, there * WIDTH, load(side.weight, here * WIDTH))
                poke(other.mask, there, peek(side.mask, here))
            count += 1
    return count
