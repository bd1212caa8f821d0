"""A rank's part of a grid, and the calculus of functions that are spread over the ranks.

A rank holds a slab: some of the positions along x, with all of those along y and z. To work along x, the ranks *turn*
their functions, after which each holds all of x for some of y. A grid that is not worth cutting, as a line never is,
lies on the first rank, and the slabs of the others are empty.
"""

from collections.abc import Callable
from functools import reduce
from math import prod
from typing import Any, TypeVar

import numpy as np

from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.products import add_function_overlaps
from fockmpi.parallel.collectives import Ranks, equal_slices
from fockmpi.parallel.threads import in_pieces
from fockmpi.realspace.grid import Grid, along

T = TypeVar("T")

LEAST_POINTS = 4096  # in a slab; with fewer, messages cost more than the work
# Up to this many, NumPy would keep other threads waiting, and BLAS would spend its time on copies.
_FEW_OVERLAPS = 500
_add_overlaps = Repeated(add_function_overlaps)


def plain(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """As kernels take their arrays: contiguous, and not marked read-only."""
    return values if values.dtype == dtype and values.flags.carray else np.array(values, dtype, order="C")


def slab_count(grid: Grid, ranks: int) -> int:
    """How many of the ranks hold a part of the grid."""
    return max(1, min(ranks, *grid.shape[:2], grid.size // LEAST_POINTS)) if grid.ndim > 1 else 1


class Slab:
    """With no `team` it is the whole grid. Methods that are not marked as local are collective.

    The axes of the grid are the last ones of every array.
    """

    def __init__(self, grid: Grid, team: Ranks | None = None) -> None:
        self.grid, self.team = grid, team or Ranks()
        self._holders = slab_count(grid, self.team.size)
        self.is_cut = self._holders > 1
        self._rows = self._share(grid.shape[0], self.team.rank)
        self.shape: tuple[int, ...] = (self._rows.stop - self._rows.start, *grid.shape[1:])
        self.size = prod(self.shape)
        self.turned_shape = self.own_turned(np.broadcast_to(0.0, grid.shape)).shape
        self._buffers: dict[Any, Any] = {}

    def _share(self, length: int, rank: int) -> slice:
        edges = equal_slices(length, self._holders)
        return slice(int(edges[min(rank, self._holders)]), int(edges[min(rank + 1, self._holders)]))

    def _cut(self, values: np.ndarray, axis: int, part: slice) -> np.ndarray:
        return values[(slice(None),) * (values.ndim - self.grid.ndim + axis) + (part,)]

    def own(self, whole: np.ndarray) -> np.ndarray:
        """A view of this rank's part of values on the whole grid. Local."""
        return whole if self.team.size == 1 else self._cut(whole, 0, self._rows)

    def own_turned(self, whole: np.ndarray) -> np.ndarray:
        """The same for turned functions, of any length along y. Local."""
        if not self.is_cut:
            return self._cut(whole, 0, slice(None if self.size else 0))
        return self._cut(whole, 1, self._share(whole.shape[1 - self.grid.ndim], self.team.rank))

    def whole(self, values: np.ndarray) -> np.ndarray:
        """Functions on the whole grid, on every rank."""
        if self.team.size == 1:
            return values
        whole = np.empty((*values.shape[: -self.grid.ndim], *self.grid.shape), values.dtype)
        self.own(whole)[...] = values
        edges = equal_slices(self.grid.shape[0], self._holders) * prod(self.shape[1:])
        edges = np.pad(edges, (0, self.team.size - self._holders), "edge")
        for function in whole.reshape(-1, self.grid.size):
            self.team.assemble(function, edges)
        return whole

    def buffer(self, name: Any, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """Valid until its name is asked for again. Fresh memory would cost more than a pass over it. Local."""
        last = self._buffers.get(name)
        if last is None or last.shape != shape or last.dtype != dtype:
            size = prod(shape) * np.dtype(dtype).itemsize
            memory = last.base if last is not None and last.base.size > size else np.empty(size + 1, np.uint8)
            last = self._buffers[name] = np.ndarray(shape, dtype, memory)
        return last

    def agreed(self, value: T) -> T:
        """The first rank's value, where slabs must not differ in a choice such as the phases of eigenvectors."""
        return self.team.broadcast(value) if self.is_cut else value

    def overlaps(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """The matrix of integrals of bras[k]* kets[q], the same on all ranks to the last bit."""
        dtype = bras.dtype if bras.dtype == kets.dtype else np.result_type(bras, kets)
        bras, kets = plain(bras, dtype).reshape(len(bras), -1), plain(kets, dtype).reshape(len(kets), -1)

        def partial(part: slice) -> np.ndarray:
            if len(bras) * len(kets) > _FEW_OVERLAPS:
                return bras[:, part].conj() @ kets[:, part].T
            total = np.zeros((len(bras), len(kets)), dtype)
            _add_overlaps(
                bras.view(float), kets.view(float), dtype.itemsize // 8, (part.start, part.stop), total.view(float)
            )
            return total

        # Each piece has a result of its own, so one that is larger than a function is not worth the memory.
        shared = max(bras.size, kets.size) if len(bras) * len(kets) <= bras.shape[1] else 0
        total = reduce(np.add, in_pieces(partial, bras.shape[1], shared))
        return self.team.sum(total) * self.grid.cell

    def squared_norm(self, functions: np.ndarray) -> float:
        """The sum of the integrals of the functions' squared moduli."""
        numbers = np.ascontiguousarray(functions).reshape(1, -1).view(float)
        return float(self.overlaps(numbers, numbers)[0, 0])

    def pointwise(self, operation: Callable[..., Any], a: Any, b: Any, out: np.ndarray | None = None) -> np.ndarray:
        """A NumPy operation of two arrays that broadcast, in threads. Local."""
        if self.size < LEAST_POINTS or self.grid.ndim == 1:
            return operation(a, b, out)
        a, b = np.broadcast_arrays(a, b)
        result = np.empty(a.shape, np.result_type(a, b)) if out is None else out

        def work(part: slice) -> None:
            operation(*(self._cut(values, 0, part) for values in (a, b, result)))

        in_pieces(work, result.shape[-self.grid.ndim], result.size)
        return result

    def turned(self, values: np.ndarray) -> np.ndarray:
        """Functions with all of x and this rank's share of y. They are valid until the next turn."""
        return self._exchanged(values, 1, self.grid.shape[0]) if self.is_cut else values

    def turned_back(self, values: np.ndarray, length: int) -> np.ndarray:
        """The inverse of `turned`, for functions of this length along y."""
        return self._exchanged(values, 0, length) if self.is_cut else values

    def _exchanged(self, values: np.ndarray, parted: int, length: int) -> np.ndarray:
        """Share one of the first two axes among the ranks, and join the other, which has this length."""
        team, joined, first = self.team, 1 - parted, values.ndim - self.grid.ndim
        shape, count = list(values.shape), values.shape[first + parted]
        mine = self._share(count, team.rank)
        shape[first + parted], shape[first + joined] = mine.stop - mine.start, length
        result = self.buffer("turned", tuple(shape), values.dtype)
        sends, receives, arrivals = [], [], []
        for rank in range(self._holders if team.rank < self._holders else 0):
            leaving = self._cut(values, parted, self._share(count, rank))
            place = self._cut(result, joined, self._share(length, rank))
            if rank == team.rank:
                arrivals.append((place, leaving))
                continue
            sends += [(rank, part) for part in self._messages(leaving, parted, ("to", rank), True)]
            receives += [(rank, part) for part in self._messages(place, joined, ("from", rank), False)]
            if joined:
                arrivals.append((place, self.buffer(("from", rank), place.shape, place.dtype)))
        team.exchange(sends, receives)
        for place, arrived in arrivals:
            place[...] = arrived
        return result

    def _messages(self, view: np.ndarray, axis: int, name: Any, is_filled: bool) -> list[np.ndarray]:
        """One for each function. A cut along x leaves it contiguous; one along y needs a buffer."""
        if axis:
            packed = self.buffer(name, view.shape, view.dtype)
            if is_filled:
                packed[...] = view
            view = packed
        return [view[index] for index in np.ndindex(view.shape[: -self.grid.ndim])]

    def along(self, matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
        """A square matrix applied to one axis of the grid."""
        if not self.size and not self.is_cut:
            return values.astype(np.result_type(matrix, values))
        if axis or not self.is_cut:
            return along(matrix, values, axis - self.grid.ndim)
        return self.turned_back(along(matrix, self.turned(values), -self.grid.ndim), self.grid.shape[1]).copy()
