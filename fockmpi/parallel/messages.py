"""Pieces of vectors that travel while a rank computes."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fockmpi.parallel.collectives import Ranks
from fockmpi.parallel.library import mpi

# In amplitudes. A long piece goes straight from where it lies; MPI packs shorter ones, several to a message.
LONG_PIECE, LONGEST_MESSAGE = 1 << 13, 1 << 18
_TESTS = 8  # in a row, since over TCP one call of MPI moves only a few packets


def _messages(places: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The places and lengths in each message. The cuts depend on the lengths alone, which both sides share."""
    ends, is_long = np.cumsum(lengths), lengths >= LONG_PIECE
    is_first = is_long | np.append(True, is_long[:-1]) | (np.diff(ends // LONGEST_MESSAGE, prepend=0) > 0)
    edges = np.append(np.flatnonzero(is_first), len(lengths)).tolist()
    for first, end in pairwise(edges):
        if is_long[first]:
            for done in range(0, lengths[first], LONGEST_MESSAGE):
                yield places[first:end] + done, np.minimum(lengths[first:end] - done, LONGEST_MESSAGE)
        else:
            yield places[first:end], lengths[first:end]


class Messages:
    """Those under way, each with a key to wait by. A pair of ranks must post those of one tag in the same order."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._requests: dict[Hashable, list[Any]] = defaultdict(list)

    def send(self, key: Hashable, rank: int, tag: int, vector: np.ndarray, pieces: tuple[np.ndarray, ...]) -> None:
        """`pieces` are places in the vector, and their lengths."""
        self._requests[key] += self._post(self._ranks.comm.Isend, rank, tag, vector, pieces)

    def receive(self, key: Hashable, rank: int, tag: int, vector: np.ndarray, pieces: tuple[np.ndarray, ...]) -> None:
        self._requests[key] += self._post(self._ranks.comm.Irecv, rank, tag, vector, pieces)
        if rank != self._ranks.rank:
            self._ranks.count_bytes(int(pieces[1].sum()) * vector.itemsize)

    @staticmethod
    def _post(
        call: Callable[..., Any], rank: int, tag: int, vector: np.ndarray, pieces: tuple[np.ndarray, ...]
    ) -> Iterator[Any]:
        reals, parts = vector.view(np.float64), vector.itemsize // 8
        for places, lengths in _messages(*pieces):
            if len(places) == 1:
                yield call(reals[places[0] * parts : (places[0] + lengths[0]) * parts], rank, tag)
            else:
                kind = mpi().DOUBLE.Create_hindexed((lengths * parts).tolist(), (places * 8 * parts).tolist()).Commit()
                yield call([reals, 1, kind], rank, tag)
                kind.Free()

    @property
    def meanwhile(self) -> Callable[[], bool] | None:
        """For `in_threads`: MPI moves data only while it is being called."""
        return self._advance if self._requests else None

    def _advance(self) -> bool:
        for key in list(self._requests):
            if not any(mpi().Request.Testall(self._requests[key]) for _ in range(_TESTS)):
                return False
            del self._requests[key]
        return True

    def wait(self, key: Hashable) -> None:
        if key in self._requests:
            mpi().Request.Waitall(self._requests.pop(key))

    def finish(self) -> None:
        for key in list(self._requests):
            self.wait(key)
