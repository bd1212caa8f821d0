"""Runs stages on sliced vectors: each rank its share of the units, in steps, on its threads.

Equal slices are unequal work. So where the target lies in a node's shared memory, a rank that has finished a step goes
on with the tickets of its partner. What a unit gives does not depend on who does it.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fockmpi.action.paging.pages import parts_of, plain_window
from fockmpi.action.paging.steps import Steps, Work
from fockmpi.action.paging.sums import Sums
from fockmpi.action.stage import TICKET_PLACES, Span, Stage, share_of
from fockmpi.kernels.node_tables import has_equal_lanes
from fockmpi.kernels.rows import Update
from fockmpi.kernels.window import Window, mix
from fockmpi.parallel.messages import Messages
from fockmpi.parallel.nodes import Nodes
from fockmpi.parallel.shared import mapped
from fockmpi.parallel.threads import in_threads, thread_count

SECONDS_PER_THREAD = 2e-4  # less work than this does not pay for waking a thread
_NO_TICKETS = np.zeros(0, np.int64)


class Mixing(NamedTuple):
    """y = scale * (H x) + shift * x + keep * kept, where `kept` may be y."""

    scale: float
    shift: float
    keep: float
    kept: np.ndarray
    is_shared: bool = False  # y, and `kept` if it is read, are slices of vectors that the whole node can reach

    def adding(self, y: np.ndarray) -> "Mixing":
        """What adds more terms to y."""
        return self._replace(shift=0.0, keep=1.0, kept=y)


class _Share(NamedTuple):
    """One rank's part of a stage: its tables, and for each step its units and their tickets."""

    stage: Stage
    spans: list[Span]
    tickets: np.ndarray


def threads_for(seconds: float) -> int:
    """How many threads work of this estimated length should use."""
    return max(1, min(thread_count(), int(seconds / SECONDS_PER_THREAD)))


class Schedule:
    """The steps of one stage on this rank. Making and running it are collective."""

    def __init__(self, stage: Stage, nodes: Nodes, source_dimension: int, target_dimension: int) -> None:
        ranks = nodes.ranks
        self.stage, self._nodes, self.threads = stage, nodes, threads_for(stage.seconds / ranks.size)
        self._start = share_of((0, target_dimension), ranks.rank, ranks.size)[0]
        stage.finish(nodes.local)
        self.steps = None  # on one core no page moves, and small jobs would feel the detour
        if ranks.size > 1 or self.threads > 1:
            self.steps = Steps(Work.of(stage), nodes, source_dimension, target_dimension, self.threads)

    @cached_property
    def _of_pair(self) -> list[_Share]:
        """This rank's share and its partner's, if they can work together. Collective."""
        pair = self._nodes.pair
        other = self.stage.partners(pair) if pair.size == 2 and has_equal_lanes(pair) else None
        if other is None or self.steps is None:
            return []
        spans, shape = pair.collect(self.steps.spans), (2, len(self.steps.spans), TICKET_PLACES)
        tickets = mapped(pair, 8 * math.prod(shape)).view(np.int64).reshape(shape)
        ranks = pair.rank, 1 - pair.rank
        return [_Share(stage, spans[rank], tickets[rank]) for stage, rank in zip((self.stage, other), ranks)]

    def run(self, held: np.ndarray, y: np.ndarray, mixing: Mixing) -> float | None:
        """`held` is the node's part of x. Returns this rank's part of Re <x|y>, if the stage finds it."""
        stage, kept = self.stage, 0 if mixing.kept is y else (mixing.kept.ctypes.data - y.ctypes.data) // 8
        update, target = Update(0, stage.units, *mixing[:3], stage.turn, kept), plain_window(y, self._start)
        if self.steps is None:
            stage.run(plain_window(held, 0), target, update, np.zeros(TICKET_PLACES, np.int64))
            pieces = stage.overlaps((0, stage.units), parts_of(y))
            return None if pieces is None else float(pieces.sum())
        messages, spans, sums = Messages(self._nodes.ranks), self.steps.spans, self.steps.sums
        if shares := self._of_pair if mixing.is_shared else []:
            shares[0].tickets[:] = 0
            self._nodes.pair.barrier()
        else:
            shares = [_Share(stage, spans, np.zeros((len(spans), TICKET_PLACES), np.int64))]
        for step, source in enumerate(self.steps.source.windows(held, messages)):
            if sums:
                own = update._replace(start=spans[step][0], stop=spans[step][1])
                sums.begin(step, y.dtype, messages)
                in_threads(partial(self._scatter, sums, step, source, y, own), self.threads, messages.meanwhile)
                sums.collect(step, y, messages)
            else:
                work = partial(self._gather, shares, step, source, target, update)
                in_threads(work, self.threads, messages.meanwhile)
        messages.finish()
        return self._overlap(shares, parts_of(y))

    def _overlap(self, shares: list[_Share], parts: int) -> float | None:
        """Take the pieces of this rank's Re <x|y> from whoever found them. A pair thereby waits for one another."""
        own, *others = (_taken_overlaps(share, parts) for share in shares)
        if others:
            own += self._nodes.pair.collect(others[0])[1 - self._nodes.pair.rank]
        return None if self.stage.overlaps(shares[0].spans[0], parts) is None else float(own.sum())

    @staticmethod
    def _gather(shares: list[_Share], step: int, source: Window, target: Window, update: Update, thread: int) -> None:
        for stage, spans, tickets in shares:
            if spans[step][0] < spans[step][1]:
                stage.run(source, target, update._replace(start=spans[step][0], stop=spans[step][1]), tickets[step])

    def _scatter(self, sums: Sums, step: int, source: Window, y: np.ndarray, update: Update, thread: int) -> None:
        start, stop = share_of((update.start, update.stop), thread, self.threads)
        if start < stop:
            self.stage.run(source, sums.window(step, thread, y), update._replace(start=start, stop=stop), _NO_TICKETS)


def _taken_overlaps(share: _Share, parts: int) -> np.ndarray:
    """A copy of the pieces of all steps. Zeros are left behind, for the pieces that the next run does not write."""
    pieces = [found for span in share.spans if (found := share.stage.overlaps(span, parts)) is not None]
    taken = np.concatenate([np.zeros(0), *pieces])
    for found in pieces:
        found[:] = 0
    return taken


def mix_into(y: np.ndarray, image: np.ndarray, x: np.ndarray, mixing: Mixing) -> None:
    """As `mixing` says, where `image` is H x. It works in threads."""
    y, *arrays = (vector.view(np.float64) for vector in (y, image, x, mixing.kept))
    threads = threads_for(1e-9 * len(y))

    def work(thread: int) -> None:
        piece = slice(*share_of((0, len(y)), thread, threads))
        mix(y[piece], (arrays[0][piece], arrays[1][piece], arrays[2][piece]), mixing[:3])

    in_threads(work, threads)


def begin(y: np.ndarray, x: np.ndarray, mixing: Mixing) -> None:
    """Do all of the mixing but H x, which can then be added."""
    if mixing.shift or mixing.keep != 1 or mixing.kept is not y:
        mix_into(y, y, x, mixing._replace(scale=0.0))


def execute(
    schedules: Sequence[Schedule], held: np.ndarray, x: np.ndarray, y: np.ndarray, mixing: Mixing
) -> float | None:
    """Mix the sum of the stages into y. They read `held`, and x is this rank's slice. Returns as `Schedule.run`."""
    overlap = None
    if schedules and schedules[0].stage.overwrites:
        overlap, schedules = schedules[0].run(held, y, mixing), schedules[1:]
    else:
        begin(y, x, mixing)
    for schedule in schedules:
        overlap = schedule.run(held, y, mixing.adding(y))
    return overlap
