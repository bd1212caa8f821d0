"""Which rank moves which of a node's far pages, with which rank of their owner, and in which step."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fockmpi.action.paging.runs import NO_RUNS, Runs
from fockmpi.parallel.nodes import Nodes

_LEAD = 2  # the steps by which pages are asked for early


class Epoch(NamedTuple):
    steps: range
    runs: Runs  # all that its steps reach


def epochs(reached: Iterable[Runs], room: int) -> Iterator[Epoch]:
    """Join consecutive steps for as long as what they reach fits the room."""
    epoch = Epoch(range(0), NO_RUNS)
    for step, runs in enumerate(reached):
        joined = Runs.union([epoch.runs, runs])
        if joined.size > room and epoch.steps:
            yield epoch
            epoch = Epoch(range(step, step + 1), Runs.union([runs]))
        else:
            epoch = Epoch(range(epoch.steps.start, step + 1), joined)
    yield epoch


class Parcel(NamedTuple):
    """Amplitudes that pass between this rank and another for one step."""

    step: int
    rank: int
    runs: Runs


class Route:
    """For a node that reaches these far runs in each step, and has two buffers of `room`. Made collectively.

    Epochs use the two in turn. Each rank moves an equal share of an epoch, with its partner on the owning node.
    Both lists of parcels go by the step in which they are posted. `near` parcels have their places in the buffers, and
    `asked` ones, which other nodes reach, in this node's part of the vector.
    """

    def __init__(self, nodes: Nodes, dimension: int, reached: Sequence[Runs], room: int, *, reading: bool) -> None:
        found = list(epochs(reached, room))
        half = max(epoch.runs.size for epoch in found)
        self.length = half * min(2, len(found))
        self.epochs = [Epoch(steps, runs.shifted(number % 2 * half)) for number, (steps, runs) in enumerate(found)]
        self.near: dict[int, list[Parcel]] = defaultdict(list)
        moving = []  # for each step: the first in which its runs may be posted, and those
        for number, epoch in enumerate(self.epochs):
            left = epoch.runs.share(nodes.local.rank, nodes.local.size)
            # A page is fetched for its first use, once its buffer is free. Sums leave after their last use.
            for step in epoch.steps if reading else reversed(epoch.steps):
                moved, left = left.within(reached[step]), left.without(reached[step])
                moving.append((step, self.epochs[max(0, number - 1)].steps.start if reading else step, moved))
        due = _paced([runs.size for *_, runs in moving]) if reading else [step for step, *_ in moving]
        for (step, earliest, runs), wished in zip(moving, due):
            self.near[max(earliest, wished)] += _by_owner(nodes, dimension, runs, step)
        self.asked = _told(nodes, dimension, self.near)


def _paced(sizes: Sequence[int]) -> list[int]:
    """When to ask for the pages of each step, so that they come at an even rate and a little early.

    Asking for all at once would fill the link's queue, and the handshakes of the sums would wait behind it.
    """
    before = np.cumsum(sizes) - sizes
    even = before * len(sizes) // max(1, sum(sizes))
    return np.maximum(0, np.minimum(even, np.arange(len(sizes))) - _LEAD).tolist()


def _by_owner(nodes: Nodes, dimension: int, runs: Runs, step: int) -> Iterator[Parcel]:
    edges = nodes.edges(dimension)
    cut = runs.within(Runs.packed(edges[:-1], edges[1:]))
    for owner, some in _grouped(np.searchsorted(edges, cut.start, "right") - 1):
        yield Parcel(step, nodes.partner(owner), Runs(*(array[some] for array in cut)))


def _grouped(keys: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Each stretch of equal keys, which are not negative."""
    edges = np.flatnonzero(np.diff(keys, prepend=-1, append=-1)).tolist()
    return ((int(keys[first]), slice(first, end)) for first, end in pairwise(edges))


def _told(nodes: Nodes, dimension: int, near: dict[int, list[Parcel]]) -> dict[int, list[Parcel]]:
    """Tell each partner of its parcels. Returns those that this rank is told of."""
    listed = [(posted, parcel) for posted, parcels in near.items() for parcel in parcels]
    lines = [np.zeros((0, 5), np.int64)]
    lines += [np.stack(np.broadcast_arrays(rank, posted, step, *runs[:2]), 1) for posted, (step, rank, runs) in listed]
    table = np.concatenate(lines)
    table = table[np.argsort(table[:, 0], kind="stable")]
    arrived, counts = nodes.ranks.deal(table[:, 1:], np.bincount(table[:, 0], minlength=nodes.ranks.size))
    (posted, step, start, stop), sender = arrived.T, np.arange(len(counts)).repeat(counts)
    asked, first = defaultdict(list), nodes.span(dimension)[0]
    for _, some in _grouped(step * len(counts) + sender):
        runs, line = Runs(start[some], stop[some], start[some] - first), some.start
        asked[int(posted[line])].append(Parcel(int(step[line]), int(sender[line]), runs))
    return asked
