"""Runs stages on sliced vectors: each rank its share of the units, in steps, on its threads."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fockmpi.action.paging.pages import parts_of, plain_window
from fockmpi.action.paging.steps import Steps, Work
from fockmpi.action.paging.sums import Sums
from fockmpi.action.stage import Stage, share_of
from fockmpi.kernels.rows import Update
from fockmpi.kernels.window import Window, mix
from fockmpi.parallel.messages import Messages
from fockmpi.parallel.nodes import Nodes
from fockmpi.parallel.threads import in_threads, thread_count

SECONDS_PER_THREAD = 2e-4  # less work than this does not pay for waking a thread
_NO_TICKETS = np.zeros(0, np.int64)


class Mixing(NamedTuple):
    """y = scale * (H x) + shift * x + keep * kept, where `kept` may be y."""

    scale: float
    shift: float
    keep: float
    kept: np.ndarray


def adding(y: np.ndarray, scale: float = 1.0) -> Mixing:
    return Mixing(scale, 0.0, 1.0, y)


def threads_for(seconds: float) -> int:
    """How many threads work of this estimated length should use."""
    return max(1, min(thread_count(), int(seconds / SECONDS_PER_THREAD)))


class Schedule:
    """The steps of one stage on this rank. Making and running it are collective."""

    def __init__(self, stage: Stage, nodes: Nodes, source_dimension: int, target_dimension: int) -> None:
        ranks = nodes.ranks
        self.stage, self._ranks, self.threads = stage, ranks, threads_for(stage.seconds / ranks.size)
        self._start = share_of((0, target_dimension), ranks.rank, ranks.size)[0]
        stage.finish(nodes.local)
        self.steps = None  # on one core no page moves, and small jobs would feel the detour
        if ranks.size > 1 or self.threads > 1:
            self.steps = Steps(Work.of(stage), nodes, source_dimension, target_dimension, self.threads)

    def run(self, held: np.ndarray, y: np.ndarray, mixing: Mixing) -> float | None:
        """`held` is the node's part of x. Returns this rank's part of Re <x|y>, if the stage finds it."""
        stage, kept = self.stage, 0 if mixing.kept is y else (mixing.kept.ctypes.data - y.ctypes.data) // 8
        update, target = Update(0, stage.units, *mixing[:3], stage.turn, kept), plain_window(y, self._start)
        if self.steps is None:
            stage.run(plain_window(held, 0), target, update, np.zeros(1, np.int64))
            return stage.overlap((0, stage.units), parts_of(y))
        messages, spans, sums = Messages(self._ranks), self.steps.spans, self.steps.sums
        for step, source in enumerate(self.steps.source.windows(held, messages)):
            own = update._replace(start=spans[step][0], stop=spans[step][1])
            if sums:
                sums.begin(step, y.dtype, messages)
                in_threads(partial(self._scatter, sums, step, source, y, own), self.threads, messages.meanwhile)
                sums.collect(step, y, messages)
            else:
                work = partial(self._gather, source, target, own, np.zeros(1, np.int64))
                in_threads(work, self.threads, messages.meanwhile)
        messages.finish()
        overlaps = [stage.overlap(span, parts_of(y)) for span in spans]
        return None if None in overlaps else sum(filter(None, overlaps), 0.0)

    def _gather(self, source: Window, target: Window, update: Update, tickets: np.ndarray, thread: int) -> None:
        if update.start < update.stop:
            self.stage.run(source, target, update, tickets)

    def _scatter(self, sums: Sums, step: int, source: Window, y: np.ndarray, update: Update, thread: int) -> None:
        start, stop = share_of((update.start, update.stop), thread, self.threads)
        if start < stop:
            self.stage.run(source, sums.window(step, thread, y), update._replace(start=start, stop=stop), _NO_TICKETS)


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
        overlap = schedule.run(held, y, adding(y, mixing.scale))
    return overlap
