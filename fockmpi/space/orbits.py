"""The basis of a sector: one state for each orbit of configurations that has one, and how to find it.

State a is the normalised projection of its representative r on the sector, with a positive amplitude on r. With S the
size of r's stabiliser, the amplitude of r in the whole space is x_a sqrt(S / |G|).

Representatives lie in *rows*: one for each orbit of heads, in descending order, with the tails in order of class. Of a
row, nothing before its `threshold` is a representative. From `regular` on everything is, with a trivial stabiliser. The
few in between are listed. With no tail, a head is a whole configuration and a row is one state.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from fockmpi.errors import InputError
from fockmpi.kernels.keys import Phases, Search
from fockmpi.kernels.orbits import Finder, find_representatives, largest_images, list_orbits
from fockmpi.parallel.collectives import Ranks
from fockmpi.parallel.shared import built_once
from fockmpi.parallel.threads import in_threads, thread_count
from fockmpi.space.graph import Graph
from fockmpi.space.group import SymmetryGroup
from fockmpi.space.keys import MAX_KEYS, Keys, key_table, padded
from fockmpi.space.symmetry import root_of_unity
from fockmpi.space.tails import Subgroup, Tails, moved

BATCH = 1 << 16
_SEARCHES_PER_THREAD = 1 << 12


class Rows(NamedTuple):
    sector: np.ndarray
    threshold: np.ndarray
    regular: np.ndarray
    start: np.ndarray  # when all rows are laid end to end in full; then the end
    address: np.ndarray  # of its first state; then the dimension
    pointer: np.ndarray  # to its listed representatives; then their number
    listed: np.ndarray  # their places among the rows laid end to end
    listed_size: np.ndarray  # of their stabilisers


def ranges(begin: np.ndarray, end: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """All pairs (i, j) with begin[i] <= j < end[i], in batches."""
    edges = np.append(0, np.cumsum(end - begin))
    for first in range(0, edges[-1], BATCH):
        count = np.arange(first, min(first + BATCH, edges[-1]))
        i = np.searchsorted(edges, count, "right") - 1
        yield i, begin[i] + count - edges[i]


class Orbits:
    is_shared = False  # with the other ranks of the node

    def __init__(self, graph: Graph, cut: int, group: SymmetryGroup, chain_places: np.ndarray, dimension: int) -> None:
        self.graph, self.cut, self.group, self.has_tail = graph, cut, group, cut < graph.modes
        rules, in_head, (places, flips) = graph.rules, np.arange(graph.modes) < cut, group.on_chain(chain_places)
        subgroup = Subgroup(group, np.flatnonzero((places[:, cut:] >= cut).all(axis=1)), places, flips)
        self._cosets = cosets = group.cosets(subgroup.elements)
        self.head_keys, tail_keys = (Keys(rules, mask, places, flips, cosets) for mask in (in_head, ~in_head))
        self.tails = Tails(graph, cut, tail_keys, subgroup)
        self.roots = np.array([root_of_unity(turns, group.period) for turns in range(group.period)])
        tables = padded(places.astype(np.int32), cosets), np.flatnonzero(rules.fermionic), padded(group.turns, cosets)
        phases = Phases(*tables, group.period)
        keys, self.sizes = self._list_heads(phases, dimension)  # the sizes of their stabilisers
        self.finder = Finder(
            self.head_keys.images, tail_keys.images, phases, key_table(keys), self.tails.table, self.tails.classes
        )
        self._dimension = dimension
        if not self.has_tail:
            self._require_dimension(len(keys))

    def _require_dimension(self, found: int) -> None:
        if found != self._dimension:
            raise AssertionError("the orbits of the sector do not match its dimension")

    @cached_property
    def rows(self) -> Rows:
        return self._rows(Ranks())

    def completed(self) -> "Orbits":
        """With the permutations, which would otherwise be made at their first use."""
        if self.has_tail:
            _ = self.tails.of(self.graph).permutations
        return self

    def adopted(self, graph: Graph, node: Ranks) -> "Orbits":
        """For the copy that a node's ranks share: go over to this rank's graph, and find the rows. Collective."""
        self.tails.rename(self.graph, graph)
        self.graph, self.is_shared = graph, True
        if self.has_tail and "rows" not in vars(self):
            rows = self._rows(node)
            self.rows = built_once(node, lambda: rows)
        return self

    def new_search(self) -> Search:
        """Workspace for one thread."""
        images, modes = self.head_keys.images, self.graph.modes
        lengths = modes, modes + 1, images.pitch, images.pitch, len(images.base), 1, len(self._cosets)
        return Search._make(np.zeros(length, np.int64) for length in lengths)

    def _list_heads(self, phases: Phases, dimension: int) -> tuple[np.ndarray, np.ndarray]:
        images = self.head_keys.images
        room = (
            int(1.2 * self.graph.heads(self.cut).sum() / self._cosets.shape[1]) + 4096 if self.has_tail else dimension
        )
        while True:
            if room > MAX_KEYS:
                raise InputError(f"this sector needs a list of {room:,} orbits on each node, past the limit of 2^31")
            work = np.zeros(self.graph.modes + 1, np.int64), np.zeros((self.cut + 1) * images.pitch, np.int64)
            keys, sizes = np.empty((room, self.head_keys.words), np.int64), np.empty(room, np.int32)
            count = list_orbits(self.graph.paths, self.cut, images, phases, self.new_search(), work, (keys, sizes))
            if count <= room:
                return keys[:count], sizes[:count]
            room = count

    def heads(self, rows: np.ndarray | slice) -> np.ndarray:
        """The occupations of some rows, with empty tails."""
        keys = self.finder.heads.keys[rows]
        occupations = np.zeros((len(keys), self.graph.modes), np.int64)
        occupations[:, : self.cut] = self.head_keys.decode(keys)
        return occupations

    def _rows(self, ranks: Ranks) -> Rows:
        """The ranks share the search for the listed representatives."""
        tails, count, subgroup = self.tails.of(self.graph), len(self.sizes), self.tails.subgroup
        sector, highest = np.zeros(count, np.int64), np.full(count, -1)
        for first in range(0, count, BATCH):
            rows = slice(first, first + BATCH)
            heads = self.heads(rows)
            sector[rows] = self.graph.rank_heads(heads, self.cut)[1]
            # The other cosets take their tails from the head. The row's own tail must be of no lower class.
            for element in self._cosets[1:, 0]:
                image = moved(heads, subgroup.places[element], subgroup.flips[element], self.graph.rules.spin)
                classes = self.tails.classes[self.tails.numbers(self.tails.keys.encode(image)[:, 0])]
                highest[rows] = np.maximum(highest[rows], classes)
        threshold, beyond = (tails.position(sector, np.searchsorted(self.tails.classes, highest + i)) for i in (0, 1))
        widths = tails.widths[sector]
        regular, start = np.where(self.sizes > 1, widths, beyond), np.append(0, np.cumsum(widths))
        listed, sizes = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)]
        for row, position in islice(ranges(threshold, regular), ranks.rank, None, ranks.size):
            tail = tails.numbers[tails.first[sector[row]] + position]
            found = self._representatives(self.finder.heads.keys[row], self.tails.table.keys[tail])
            own = (found[0] == row) & (found[1] == tail) & (found[3] > 0)
            listed.append((start[row] + position)[own])
            sizes.append(found[3, own].astype(np.int32))
        places, stabilisers = map(np.concatenate, zip(*ranks.collect((np.concatenate(listed), np.concatenate(sizes)))))
        order = np.argsort(places, kind="stable")
        pointer = np.searchsorted(places[order], start)
        address = pointer + np.append(0, np.cumsum(widths - regular))
        self._require_dimension(address[-1])
        return Rows(sector, threshold, regular, start, address, pointer, places[order], stabilisers[order])

    def _representatives(self, heads: np.ndarray, tails: np.ndarray) -> np.ndarray:
        threads = max(1, min(thread_count(), len(heads) // _SEARCHES_PER_THREAD))
        pieces = [np.array_split(np.ascontiguousarray(keys), threads) for keys in (heads, tails)]

        def search(thread: int) -> np.ndarray:
            found = np.empty((4, len(pieces[0][thread])), np.int64)
            find_representatives(self.finder, pieces[0][thread], pieces[1][thread], self.new_search(), found)
            return found

        return np.hstack(in_threads(search, threads))

    def _locate_keys(self, heads: np.ndarray, tails: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        row, tail, turns, size = self._representatives(heads, tails)
        if not self.has_tail:
            return row, turns, size
        rows = self.rows
        position = self.tails.of(self.graph).position_of(rows.sector[row], tail)
        address = rows.address[row + 1] - (rows.start[row + 1] - rows.start[row] - position)
        listed = position < rows.regular[row]
        row, place = row[listed], (rows.start[row] + position)[listed]
        address[listed] = rows.address[row] + np.searchsorted(rows.listed, place) - rows.pointer[row]
        return address * (size > 0), turns, size

    def locate_entries(self, row: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For places in rows: the state, and the turns and the stabiliser's size, which is 0 if there is no state."""
        tails = self.tails.of(self.graph)
        tail = tails.numbers[tails.first[self.rows.sector[row]] + position]
        return self._locate_keys(self.finder.heads.keys[row], self.tails.table.keys[tail])

    def locate(self, occupations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each configuration: the address of its state or -1, and its amplitude in that state."""
        inside = self.graph.addresses(occupations) >= 0
        address, amplitude = np.full(len(inside), -1), np.zeros(len(inside), self.roots.dtype)
        kept = occupations[inside]
        found, turns, size = self._locate_keys(self.head_keys.encode(kept), self.tails.keys.encode(kept))
        address[inside] = np.where(size > 0, found, -1)
        amplitude[inside] = self.roots[turns] * np.sqrt(size / len(self.group))
        return address, amplitude

    def locate_heads(self, occupations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each head: its row, the element of the subgroup that takes it there, and the phase that goes with it."""
        found, finder = np.empty((3, len(occupations)), np.int64), self.finder
        largest_images(
            finder.head, finder.phases, finder.heads, self.head_keys.encode(occupations), self.new_search(), found
        )
        return found[0], found[1], self.roots[found[2]]

    def representatives(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The occupations at the addresses `start:stop`, and the sizes of their stabilisers."""
        if not self.has_tail:
            return self.heads(slice(start, max(start, stop))), self.sizes[start:stop]
        rows, tails, address = self.rows, self.tails.of(self.graph), np.arange(start, stop)
        row = np.searchsorted(rows.address, address, "right") - 1
        place, sizes = rows.start[row + 1] - (rows.address[row + 1] - address), np.ones(len(address), np.int32)
        entry = rows.pointer[row] + address - rows.address[row]
        listed = entry < rows.pointer[row + 1]
        place[listed], sizes[listed] = rows.listed[entry[listed]], rows.listed_size[entry[listed]]
        occupations, tail = self.heads(row), tails.numbers[tails.first[rows.sector[row]] + place - rows.start[row]]
        occupations[:, self.cut :] = self.tails.keys.decode(self.tails.table.keys[tail])
        return occupations, sizes
