"""Buffers that the ranks of one node fill for each other, in one copy. A message takes two, or pins every page."""

import shutil
from typing import Any

import numpy as np

from fockmpi.parallel.library import mpi


def _shared_room() -> int:
    """Touching shared memory past this size would kill the process, and containers often allow little."""
    try:
        return shutil.disk_usage("/dev/shm").free
    except OSError:
        return 0


class Inboxes:
    """One buffer for each rank of a node. All methods are collective over the node."""

    def __init__(self, node: Any, rank: int) -> None:
        self._node, self._ranks = node, node.allgather(rank)
        self._window: Any = None
        self._views: dict[int, np.ndarray] = {}
        self._length = self._refused = 0

    def of_length(self, length: int) -> dict[int, np.ndarray]:
        """At least this many float64 for each rank, by its number in the team; none if the node has no room."""
        node = self._node
        if node.size == 1 or 0 < self._refused <= length:
            return {}
        if length > self._length:
            if not node.bcast(4 * 8 * length * node.size < _shared_room()):
                self._refused = length
                return {}
            self._release()
            self._window = window = mpi().Win.Allocate_shared(8 * (length + 8), 8, comm=node)
            window.Lock_all(mpi().MODE_NOCHECK)
            views = [np.frombuffer(window.Shared_query(i)[0], np.float64) for i in range(node.size)]
            self._views = {rank: view[-view.ctypes.data % 64 // 8 :] for rank, view in zip(self._ranks, views)}
            self._length = length
        return self._views

    def meet(self) -> None:
        """Wait for the node's ranks. What any of them has written before is then seen by all."""
        self._window.Sync()
        self._node.Barrier()
        self._window.Sync()

    def _release(self) -> None:
        if self._window is not None:
            self._views, self._length = {}, 0
            self._window.Unlock_all()
            self._window.Free()
            self._window = None

    def free(self) -> None:
        """Give back the buffers and the communicator."""
        self._release()
        self._node.Free()
