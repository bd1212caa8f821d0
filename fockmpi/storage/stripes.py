"""Gives each stripe of a file one writer.

An NFS client may write back a whole page of which it changed a part, and so undo what another node wrote there. On
Lustre, writers that share a stripe pass its lock to and fro. So a stripe is written by the rank that holds its first
byte of amplitudes, and a rank whose slice begins inside a stripe sends that end to it.
"""

from collections.abc import Iterator

import numpy as np

from fockmpi.parallel.collectives import Transfer
from fockmpi.parallel.team import Team
from fockmpi.storage.shared import Piece

# A multiple of every size of page, and Lustre's usual stripe.
STRIPE_BYTES = 1 << 20


def _edge_from(offset: int) -> int:
    """The first start of a stripe that is not before the offset."""
    return -(-offset // STRIPE_BYTES) * STRIPE_BYTES


def _holder(bounds: np.ndarray, offset: int) -> int:
    return int(np.searchsorted(bounds, offset, "right")) - 1


def _sources(bounds: np.ndarray, start: int, data: np.ndarray) -> Iterator[Transfer]:
    """The ranks that hold the bytes of a piece, each with its part of it."""
    done = 0
    while done < len(data):
        rank = _holder(bounds, start + done)
        part = data[done : bounds[rank + 1] - start]
        yield rank, part
        done += len(part)


class Stripes:
    """All ranks pass the vectors of one file through `pieces`, in the order that they have there."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._last_stripe, self._last_writer = -1, 0

    def _writer(self, bounds: np.ndarray, offset: int) -> int:
        stripe = offset // STRIPE_BYTES
        if stripe == self._last_stripe:  # the vector before ends in it
            return self._last_writer
        return _holder(bounds, max(stripe * STRIPE_BYTES, bounds[0]))

    def pieces(self, bounds: np.ndarray, own: np.ndarray) -> list[Piece]:
        """What this rank writes of a vector, of which rank r has the bytes from `bounds[r]` to `bounds[r + 1]`."""
        rank, first, last = self._team.rank, int(bounds[0]), int(bounds[-1])
        start, stop = int(bounds[rank]), int(bounds[rank + 1])
        cut = min(_edge_from(start), stop)

        def rest_of_stripe(offset: int, is_writer: bool) -> Piece:
            return offset, np.empty(min(_edge_from(offset), last) - offset if is_writer else 0, np.uint8)

        ends = [rest_of_stripe(first, self._writer(bounds, first) == rank), rest_of_stripe(stop, cut < stop)]
        sends = [(self._writer(bounds, start), own[: cut - start])] if start < cut else []
        self._team.exchange(sends, [source for end in ends for source in _sources(bounds, *end)])
        self._last_stripe, self._last_writer = (last - 1) // STRIPE_BYTES, self._writer(bounds, last - 1)
        return [ends[0], (cut, own[cut - start :]), ends[1]]
