"""The CRC-32 of a whole from those of its parts, without reading them again.

A CRC-32 is the remainder of a polynomial over GF(2). Appending n bytes multiplies it by x^(8n), and adds their own
CRC-32. Polynomials are integers in zlib's order, where the highest of 32 bits is the constant term.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from fockmpi.parallel.team import Team

_ONE, _X_TO_THE_32 = 1 << 31, 0xEDB88320


def _product(first: int, second: int) -> int:
    result = 0
    for power in range(32):
        if first & _ONE >> power:
            result ^= second
        second = second >> 1 ^ (_X_TO_THE_32 if second & 1 else 0)
    return result


@cache
def _factor(doublings: int) -> int:
    """What appending 2^doublings bytes multiplies by."""
    return _product(_factor(doublings - 1), _factor(doublings - 1)) if doublings else _ONE >> 8


def followed_by(checksum: int, count: int) -> int:
    """What a part adds, by exclusive or, to the checksum of a whole in which `count` bytes follow it."""
    for bit in range(count.bit_length()):
        if count >> bit & 1:
            checksum = _product(checksum, _factor(bit))
    return checksum


def combined(team: Team, shares: Sequence[int]) -> list[int]:
    """The checksum of each of several wholes, from what each rank adds to it. One collective."""
    places = np.arange(32)
    bits = np.array(shares, np.int64)[:, None] >> places & 1
    return ((team.sum(bits) & 1) << places).sum(axis=1).tolist()
