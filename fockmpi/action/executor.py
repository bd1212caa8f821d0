"""Runs stages on sliced vectors: each rank its share of the units, in batches, on its threads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockmpi.action.paging import Marker, Need, Pager, Served, batches, slice_window
from fockmpi.action.stage import Span, Stage
from fockmpi.kernels.rows import Update
from fockmpi.kernels.window import Window, mix
from fockmpi.parallel.team import Team
from fockmpi.parallel.threads import in_threads, thread_count

SECONDS_PER_THREAD = 2e-4  # less work than this does not pay for waking a thread


def threads_for(seconds: float) -> int:
    """How many threads work of this estimated length should use."""
    return max(1, min(thread_count(), int(seconds / SECONDS_PER_THREAD)))


def share_of(span: Span, part: int, parts: int) -> Span:
    """One of several equal pieces of a span."""
    length = span[1] - span[0]
    return span[0] + length * part // parts, span[0] + length * (part + 1) // parts


class Batch(NamedTuple):
    span: Span
    source: Need
    source_served: Served
    targets: list[Need]  # one for each thread of a stage that scatters
    target_served: Served


class Schedule:
    """The batches of one stage on this rank. Making and running it are collective."""

    def __init__(self, stage: Stage, team: Team, source_dimension: int, target_dimension: int) -> None:
        self.stage, self.threads = stage, threads_for(stage.seconds / team.size)
        self.source = Pager(team, source_dimension, stage.extent, team.max(stage.streams))
        self.target = Pager(team, target_dimension, stage.extent, team.max(stage.streams), max(1, self.threads - 1))
        spans = list(batches(team, stage.units, stage.granule, self._load))
        sources = [self.source.need(stage.mark_source, span) for span in spans]
        targets = [self._targets(stage.mark_target, span) for span in spans]
        served = self.source.announce([[need] for need in sources]), self.target.announce(targets)
        self.batches = list(map(Batch, spans, sources, served[0], targets, served[1]))
        self._in_place = team.size == 1 and self.threads == 1  # then no page moves, and small jobs feel the detour

    def _targets(self, marker: Marker, span: Span) -> list[Need]:
        threads = range(self.threads if self.stage.scatters else 0)
        return [self.target.need(marker, share_of(span, thread, self.threads), thread == 0) for thread in threads]

    def _load(self, span: Span) -> float:
        target = max((len(need.pages) for need in self._targets(self.stage.mark_target, span)), default=0)
        source = len(self.source.need(self.stage.mark_source, span).pages)
        return max(source / self.source.budget, target / self.target.budget)

    def run(self, x: np.ndarray, y: np.ndarray, scale: float, shift: float, keep: float) -> None:
        if self._in_place:
            update = Update(0, self.stage.units, scale, shift, keep, self.stage.turn)
            return self.stage.run(slice_window(x, 0), slice_window(y, 0), update, np.zeros(1, np.int64))
        for batch in self.batches:
            source = self.source.fetch(batch.source, batch.source_served, x)
            update = Update(*batch.span, scale, shift, keep, self.stage.turn)
            if self.stage.scatters:
                self._scatter(batch, source, y, update)
            elif batch.span[0] < batch.span[1]:
                self._gather(source, slice_window(y, self.target.start), update)

    def _gather(self, source: Window, target: Window, update: Update) -> None:
        tickets = np.zeros(1, np.int64)
        in_threads(lambda _: self.stage.run(source, target, update, tickets), self.threads)

    def _scatter(self, batch: Batch, source: Window, y: np.ndarray, update: Update) -> None:
        opened = [self.target.open(need, y, thread) for thread, need in enumerate(batch.targets)]

        def work(thread: int) -> None:
            (window, buffer), (start, stop) = opened[thread], share_of(batch.span, thread, self.threads)
            buffer.fill(0)
            if start < stop:
                self.stage.run(source, window, update._replace(start=start, stop=stop), _NO_TICKETS)

        in_threads(work, self.threads)
        self.target.deposit(
            [(need, buffer) for need, (_, buffer) in zip(batch.targets, opened)], batch.target_served, y
        )


_NO_TICKETS = np.zeros(0, np.int64)


def mix_into(y: np.ndarray, keep: float, a: np.ndarray, a_factor: float, b: np.ndarray, b_factor: float) -> None:
    """y = keep * y + a_factor * a + b_factor * b, in threads."""
    y, a, b = (vector.view(np.float64) for vector in (y, a, b))
    threads = threads_for(1e-9 * len(y))
    if threads == 1:
        return mix(y, keep, a, a_factor, b, b_factor)

    def work(thread: int) -> None:
        piece = slice(*share_of((0, len(y)), thread, threads))
        mix(y[piece], keep, a[piece], a_factor, b[piece], b_factor)

    in_threads(work, threads)


def execute(
    schedules: Sequence[Schedule], x: np.ndarray, y: np.ndarray, scale: float, shift: float, keep: float
) -> None:
    """y = scale * (the stages' sum) x + shift * x + keep * y."""
    if schedules and schedules[0].stage.overwrites:
        schedules[0].run(x, y, scale, shift, keep)
        schedules = schedules[1:]
    elif shift or keep != 1:
        mix_into(y, keep, x, shift, x, 0.0)
    for schedule in schedules:
        schedule.run(x, y, scale, 0.0, 1.0)
