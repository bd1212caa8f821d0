"""Buffers that all plans share, so that applying an operator allocates nothing and idle plans hold little."""

import threading
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fockmpi.kernels.lanes import aligned
from fockmpi.kernels.rows import Workspace
from fockmpi.parallel.collectives import Ranks
from fockmpi.parallel.shared import shared_buffer

_shared: WeakValueDictionary[Any, np.ndarray] = WeakValueDictionary()


class Scratch:
    """A claim on shared buffers: a buffer lives for as long as some holder of a claim on it does."""

    def __init__(self) -> None:
        self._held: dict[Any, np.ndarray] = {}
        self._workspaces: dict[tuple[int, int, int], Workspace] = {}

    def array(self, name: Any, length: int, dtype: type = np.float64) -> np.ndarray:
        """Aligned memory with arbitrary content, valid until the name is asked for again in this thread."""
        key = name, dtype, threading.get_ident()
        array = _shared.get(key)
        if array is None or len(array) < length:
            self._held.pop(key, None)
            array = _shared[key] = aligned(length, dtype)
        self._held[key] = array
        return array[:length]

    def workspace(self, tile: int, entries: int) -> Workspace:
        """Two tiles, and room for a list of places and values."""
        key = tile, entries, threading.get_ident()
        if key not in self._workspaces:
            places, values = self.array("places", entries, np.int64), self.array("values", entries)
            self._workspaces[key] = Workspace(self.array("tile", tile), self.array("done", tile), places, values)
        return self._workspaces[key]


class NodeBuffer:
    """Room for some amplitudes, real or complex, which all ranks of a node see. Made collectively.

    Buffers of one name are the same memory.
    """

    def __init__(self, node: Ranks, name: str, length: int) -> None:
        self._node, self._name, self._length, self._scratch = node, name, length, Scratch()
        self._shared = shared_buffer(node, name, 16 * length) if node.size > 1 else None

    def array(self, dtype: np.dtype) -> np.ndarray:
        if self._shared is None:
            return self._scratch.array(self._name, self._length * dtype.itemsize // 8).view(dtype)
        return self._shared.first(self._length * dtype.itemsize, self._node).view(dtype)
