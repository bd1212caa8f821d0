"""Brings the pages of a sliced vector that some work needs into a bounded buffer, and sends sums back."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fockmpi.action.scratch import Scratch
from fockmpi.action.stage import Span
from fockmpi.kernels.window import WHOLE, Marks, Window, add_runs, copy_runs
from fockmpi.parallel.team import Team

# A buffer holds half of a rank's slice, a quarter of the vector at most, within these numbers of amplitudes.
BUFFER_LIMITS = 1 << 18, 1 << 23
PAGE_BITS = 4, 9  # pages are this large, unless there would be more than MAX_PAGES
MAX_PAGES = 1 << 18

Marker = Callable[[Span, Marks], None]
Runs = dict[int, np.ndarray]  # for each other rank, rows of (start, stop) within the owner's slice
Served = dict[int, tuple[int, np.ndarray]]  # likewise, with their place in that rank's buffer


def buffer_length(dimension: int, ranks: int) -> int:
    """How many amplitudes a buffer should hold."""
    return min(max(dimension // max(2, ranks) // 2, BUFFER_LIMITS[0]), BUFFER_LIMITS[1])


def parts_of(vector: np.ndarray) -> int:
    """How many float64 make one amplitude."""
    return vector.itemsize // 8


def slice_window(local: np.ndarray, start: int) -> Window:
    """A window on a rank's slice alone."""
    return Window(local.view(np.float64), np.array([-start * parts_of(local)]), WHOLE, parts_of(local))


class Need(NamedTuple):
    """Pages that lie one after another in a buffer, and the same amplitudes as runs in their owners' slices."""

    pages: np.ndarray
    runs: Runs
    direct: Span  # these pages are used in the slice itself

    def pieces(self) -> Iterator[tuple[int, np.ndarray, int, int]]:
        """Each owner, its runs, and where they start and stop in the buffer."""
        stop = 0
        for owner, runs in self.runs.items():
            start, stop = stop, stop + int(np.diff(runs).sum())
            yield owner, runs, start, stop


class Pager:
    """The pages of one vector, as one stage sees them. Several `buffers` share the room of one."""

    def __init__(self, team: Team, dimension: int, extent: int, streams: int, buffers: int = 1) -> None:
        self.team, self.dimension, self._slices = team, dimension, team.slices(dimension)
        self.start, self.stop = (int(bound) for bound in self._slices[team.rank : team.rank + 2])
        length = buffer_length(dimension // buffers, team.size)
        bits = min(max((length // (4 * max(streams, 1))).bit_length() - 1, PAGE_BITS[0]), PAGE_BITS[1])
        self.bits = max(bits, (dimension // MAX_PAGES).bit_length())
        self.count, self.budget = -(-dimension >> self.bits), max(length >> self.bits, 1)
        # Whatever starts on a direct page also ends within the slice.
        last = self.count if self.stop == dimension else (self.stop - extent + 1) >> self.bits
        first = -(-self.start >> self.bits)
        self._direct = first, max(first, last)
        self._scratch = Scratch()
        self._longest = 0  # of all needs of all ranks, in amplitudes

    def need(self, marker: Marker, span: Span, direct: bool = True) -> Need:
        """What the units in the span reach. Without `direct`, the slice's own pages go through the buffer too."""
        marks = Marks(np.zeros(self.count, bool), self.bits, *(self._direct if direct else (0, 0)))
        if span[0] < span[1] and marks.direct_stop - marks.direct_start < self.count:
            marker(span, marks)
        edges = np.minimum(
            np.flatnonzero(np.diff(marks.pages, prepend=False, append=False)) << self.bits, self.dimension
        )
        runs, found = edges.reshape(-1, 2), {}
        owners = np.searchsorted(self._slices, edges[[0, -1]] - [0, 1], "right") - 1 if len(runs) else (0, -1)
        for owner in range(owners[0], owners[1] + 1):
            first, last = self._slices[owner : owner + 2]
            inside = runs[np.searchsorted(runs[:, 1], first, "right") : np.searchsorted(runs[:, 0], last)]
            if len(inside) and first < last:
                found[owner] = np.clip(inside, first, last) - first
        return Need(np.flatnonzero(marks.pages).astype(np.int32), found, (marks.direct_start, marks.direct_stop))

    def announce(self, needs: Sequence[Sequence[Need]]) -> list[Served]:
        """For each batch, what every rank needs of this slice: the runs of its needs, one after another."""
        asks: list[dict[int, list[tuple[int, np.ndarray]]]] = [{} for _ in range(self.team.size)]
        for batch, group in enumerate(needs):
            for need in group:
                for owner, runs, place, _ in need.pieces():
                    asks[owner].setdefault(batch, []).append((place, runs))
        served: list[Served] = [{} for _ in needs]
        for rank, asked in enumerate(self.team.deal(asks)):
            for batch, pieces in asked.items():
                served[batch][rank] = pieces[0][0], np.concatenate([runs for _, runs in pieces])
        self._longest = self.team.max(max((len(n.pages) << self.bits for group in needs for n in group), default=0))
        return served

    def open(
        self, need: Need, local: np.ndarray, role: object, buffer: np.ndarray | None = None
    ) -> tuple[Window, np.ndarray]:
        """A window on the slice and on a buffer for the needed pages. The buffer is returned too, as it was left."""
        parts, data = parts_of(local), local.view(np.float64)
        if not len(need.pages):
            return slice_window(local, self.start), local[:0]
        if buffer is None:
            buffer = self._scratch.array((role, "pages"), max(len(need.pages), self.budget) * parts << self.bits)
        offsets = self._scratch.array((role, "offsets"), self.count, np.int64)
        distance = (buffer.ctypes.data - data.ctypes.data) // 8
        offsets[need.pages] = ((np.arange(len(need.pages)) - need.pages) << self.bits) * parts + distance
        offsets[slice(*need.direct)] = -self.start * parts
        return Window(data, offsets, self.bits, parts), buffer[: len(need.pages) * parts << self.bits].view(local.dtype)

    def fetch(self, need: Need, served: Served, local: np.ndarray) -> Window:
        """Fill the buffer from the owners, while serving what others need. Within a node the owner writes to it."""
        team, parts = self.team, parts_of(local)
        inboxes = team.inboxes if self._longest else None
        near = inboxes.of_length(self._longest * parts) if inboxes else {}
        window, buffer = self.open(need, local, "source", near.get(team.rank))
        if inboxes and near:
            inboxes.meet()  # all have done with their last batch
            for rank in served.keys() & near.keys():
                place, runs = served[rank]
                copy_runs(local.view(np.float64), runs * parts, near[rank][place * parts :])
            inboxes.meet()
        receives = []
        for owner, runs, start, stop in need.pieces():
            if owner in near:
                team.bytes_moved += (stop - start) * local.itemsize * (owner != team.rank)
            else:
                receives += [(owner, piece) for piece in np.split(buffer[start:stop], np.diff(runs).cumsum()[:-1])]
        far = ((rank, runs) for rank, (_, runs) in served.items() if rank not in near)
        team.exchange([(rank, local[a:b]) for rank, runs in far for a, b in runs.tolist()], receives)
        return window

    def deposit(self, filled: Sequence[tuple[Need, np.ndarray]], served: Served, local: np.ndarray) -> None:
        """Add buffers to their owners' slices. Ranks pair off in rounds, so that one buffer can take what arrives."""
        team, parts = self.team, parts_of(local)
        pieces: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for need, buffer in filled:
            for owner, runs, start, stop in need.pieces():
                pieces.setdefault(owner, []).append((runs, buffer[start:stop]))
        for runs, piece in pieces.pop(team.rank, []):
            add_runs(local.view(np.float64), runs * parts, piece.view(np.float64))
        steps = {(owner - team.rank) % team.size for owner in pieces} | {(team.rank - r) % team.size for r in served}
        for step in sorted(steps - {0}):
            owner, sender = (team.rank + step) % team.size, (team.rank - step) % team.size
            runs, outgoing = served.get(sender, (0, np.zeros((0, 2), np.int64)))[1] * parts, pieces.get(owner, [])
            sending = [piece.view(np.float64) for _, piece in outgoing]
            if len(sending) > 1:
                joined = self._scratch.array("outgoing", sum(map(len, sending)))
                sending = [np.concatenate(sending, out=joined)]
            arrived = self._scratch.array("arrived", int(np.diff(runs).sum()))
            team.exchange([(owner, piece) for piece in sending], [(sender, arrived)])
            add_runs(local.view(np.float64), runs, arrived)


def batches(team: Team, units: int, granule: int, load: Callable[[Span], float]) -> Iterator[Span]:
    """This rank's share of the units, in pieces whose load is at most 1, as far as pieces of one granule allow.

    Collective: ranks wait for each other between pieces, so all cut their shares at the same places.
    """
    start, stop = team.slices(units)[team.rank : team.rank + 2].tolist()
    done, longest = 0, -(-units // team.size)
    size = longest
    while done < longest:
        size = min(size, longest - done)
        piece = min(start + done, stop), min(start + done + size, stop)
        share = team.max(float(load(piece)))
        if share > 1 and size > granule:
            size = max(granule, int(size * min(0.8, 1 / share)))
            continue
        yield piece
        done, size = done + size, max(size, int(size * 0.9 / max(share, 0.3)))
