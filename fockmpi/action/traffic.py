"""What crosses the network under the rows scheme, from dry runs of the real stages for nodes that do not exist.

While that is cheap, every node's steps are followed and the count is exact. Otherwise a few epochs of a few nodes
stand for all, and dry runs visit only some of their units, with larger pages.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, tee
from typing import NamedTuple

import numpy as np

from fockmpi.action.paging.pages import Pages, buffer_length, page_bits
from fockmpi.action.paging.routes import epochs
from fockmpi.action.paging.runs import Runs
from fockmpi.action.paging.steps import Work, cut_into_steps, longest_step, part_of
from fockmpi.action.sharing import Machine
from fockmpi.action.stage import Span, share_of

SAMPLED_NODES = 4
_VISITS = 1.5e8  # of a unit to a stream, in all dry runs of one stage
_LEAST_SPANS = 16  # a node with fewer ranks is sampled at several places
_PAGE_OVER_STRIDE = 6


class Task(NamedTuple):
    """A stage, and the lengths of the vectors that it reads and writes."""

    work: Work
    source: int
    target: int
    visits: float  # of a dry run, for each unit


class Crossing(NamedTuple):
    """For one product on a typical node: the amplitudes that it receives."""

    received: float
    is_exact: bool


def node_span(length: int, node: int, machine: Machine) -> Span:
    ranks = _ranks_of(node, machine)
    return length * ranks.start // machine.ranks, length * ranks.stop // machine.ranks


def _ranks_of(node: int, machine: Machine) -> range:
    return range(*share_of((0, machine.ranks), node, machine.nodes))


def crossing(tasks_of: Callable[[int], Sequence[Task]], machine: Machine) -> Crossing:
    """`tasks_of(node)` are the stages with that node's tables."""
    count = machine.nodes if machine.nodes <= 2 * SAMPLED_NODES else SAMPLED_NODES
    found = []
    for sample in range(count):
        node = (2 * sample + 1) * machine.nodes // (2 * count)
        sides = [side for task in tasks_of(node) for side in _DryRun(task, machine, node, count).sides()]
        found.append(Crossing(sum(side.received for side in sides), all(side.is_exact for side in sides)))
    is_exact = count == machine.nodes and all(one.is_exact for one in found)
    return Crossing(sum(one.received for one in found) / count, is_exact)


class _DryRun:
    """One stage on one node, of `samples` such."""

    def __init__(self, task: Task, machine: Machine, node: int, samples: int) -> None:
        self._machine, self._node, self._ranks, self._work = machine, node, _ranks_of(node, machine), task.work
        self._most = -(-task.work.units // machine.ranks)
        affordable = _VISITS / samples / task.visits / len(self._ranks)  # units for each rank
        self._is_exact = self._most <= affordable
        self._starts = 1 if self._is_exact else -(-_LEAST_SPANS // len(self._ranks))
        # An epoch has about the units that fill a buffer if a tenth of their streams bring new amplitudes.
        epoch = min(self._most, 10 * self._room(task.source) / task.work.streams)
        stride = 1 if self._is_exact else int(max(1, self._starts * epoch / affordable))
        self._sides = []
        for length, marker in (task.source, task.work.mark_source), (task.target, task.work.mark_target):
            if marker:
                bits = max(
                    page_bits(self._room(length), task.work.streams), (_PAGE_OVER_STRIDE * stride).bit_length() - 1
                )
                self._sides.append(Pages(length, marker, task.work.extent, bits, stride))

    def _room(self, length: int) -> int:
        return buffer_length(length, self._machine.ranks)

    def sides(self) -> Iterator[Crossing]:
        """The source, and the target if the stage scatters."""
        for side in range(len(self._sides)):
            received, units = np.sum(
                [one for start in range(self._starts) for one in self._epochs(side, start)], axis=0
            )
            yield Crossing(float(received) * self._most / units, self._is_exact)

    def _reached(self, side: int, rank: int, step: Span) -> Runs:
        """What a rank needs in a buffer. It has its node's part of the source at hand, and its slice of the target."""
        pages, ranks = self._sides[side], self._machine.ranks
        own, node = share_of((0, pages.dimension), rank, ranks), node_span(pages.dimension, self._node, self._machine)
        return pages.reached(part_of(share_of((0, self._work.units), rank, ranks), step), own if side else node)

    def _steps(self, first: int) -> Iterator[Span]:
        ranks = self._ranks if self._is_exact else self._ranks[:: -(-len(self._ranks) // 4)]

        def fullness(step: Span) -> float:
            span, sides = (first + step[0], first + step[1]), enumerate(self._sides)
            return max(self._reached(i, rank, span).size / self._room(p.dimension) for i, p in sides for rank in ranks)

        longest = longest_step(self._most, self._work.seconds / self._machine.ranks)
        for start, stop in cut_into_steps(self._most - first, longest, self._work.granule, fullness):
            yield first + start, first + stop

    def _epochs(self, side: int, start: int) -> Iterator[tuple[int, int]]:
        """The amplitudes that cross, and the units of each rank."""
        length = self._sides[side].dimension
        held = Runs.of_span(node_span(length, self._node, self._machine))
        steps, again = tee(self._steps(self._most * start // self._starts))
        reached = (Runs.union([self._reached(side, rank, step) for rank in self._ranks]) for step in steps)
        found = epochs(
            (runs.without(held) if side else runs for runs in reached), self._room(length) * len(self._ranks)
        )
        for numbers, runs in islice(found, None if self._is_exact else 1):
            yield runs.without(held).size, sum(stop - first for first, stop in islice(again, len(numbers)))
