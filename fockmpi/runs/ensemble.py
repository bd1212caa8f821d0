"""Independent samples, drawn by groups of ranks: the loop behind thermal averages and averages over trajectories.

A sample depends on its number alone. So it does not matter which group draws it, or whether it is drawn again after a
stop. Each group works through a queue of its own. Every so often all ranks *meet*, also in the middle of samples: the
finished ones go to the first rank, idle groups take over half of the longest queue, and the run may checkpoint or stop.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from fockmpi.errors import ConvergenceError, InputError
from fockmpi.inputs.words import counted
from fockmpi.parallel.team import Team
from fockmpi.runs.run import Run
from fockmpi.space import Space, State
from fockmpi.storage.quantities import Quantity
from fockmpi.storage.trees import Tree

# Groups work for this many times as long as they waited at the last meeting, within these limits in seconds.
PATIENCE, SHORTEST_GAP, LONGEST_GAP = 20.0, 0.05, 10.0
# Without a better estimate, the solvers' vectors may take this part of a rank's memory for the sake of more groups.
GROUP_SHARE = 0.3

Tick = Callable[[], None]
# From a sample's number, the group that draws it, and a function to call after each step: `length` real numbers.
Draw = Callable[[int, Team, Tick], np.ndarray]


class Tally(Protocol):
    """What becomes of the samples. Only that of the first rank is ever used."""

    length: int

    def add(self, number: int, record: np.ndarray) -> None: ...

    def stored(self) -> Tree: ...

    def restore(self, tree: Tree) -> None: ...

    def quantities(self) -> Mapping[str, Quantity]:
        """The results so far, if there are any."""


class Batch(NamedTuple):
    """Samples that go to one group, since they share their preparation."""

    numbers: Sequence[int]
    cost: float = 1.0


def group_count(ranks: int, batches: int, most: int) -> int:
    """Groups are equal. Small ones exchange least, so there is one for each batch, or as many as are allowed."""
    possible = [count for count in range(1, min(ranks, most) + 1) if not ranks % count]
    return next((count for count in possible if count >= batches), possible[-1])


def most_groups(space: Space, size: float) -> int:
    """How many groups have room if each needs so many bytes for its vectors."""
    return int(max(1, min(space.team.size, GROUP_SHARE * space.memory * space.team.size / size)))


def copied_to(group: Team, state: State) -> State:
    """The state in every group of its ranks. Collective over all of them."""
    source, team = state.space, state.space.team
    if group is team:
        return state
    target = source.with_team(group)
    local = target.zeros(state.local.dtype)
    sends = [
        (first + rank, piece)
        for first in range(0, team.size, group.size)
        for rank, piece in _pieces(state.local, source.start, group.slices(source.dimension))
    ]
    team.exchange(sends, list(_pieces(local, target.start, team.slices(source.dimension))))
    return State(target, local)


def spread_from(group: Team, first: int, state: State | None, space: Space, dtype: Any) -> State:
    """In a space of all ranks, the state of the group that begins at rank `first`. The others give None."""
    team, local = space.team, space.zeros(dtype)
    sends = list(_pieces(state.local, state.space.start, team.slices(space.dimension))) if state else []
    receives = [(first + rank, piece) for rank, piece in _pieces(local, space.start, group.slices(space.dimension))]
    team.exchange(sends, receives)
    return State(space, local)


def _pieces(local: np.ndarray, start: int, slices: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The parts of one slice that lie in each of some others."""
    edges = np.clip(slices - start, 0, len(local))
    return ((rank, local[edges[rank] : edges[rank + 1]]) for rank in np.flatnonzero(np.diff(edges)).tolist())


class Ensemble:
    """The samples with the `wanted` numbers, of which a resumed run may have some. Every method is collective."""

    def __init__(self, team: Team, wanted: np.ndarray, noun: str, tally: Tally, run: Run | None) -> None:
        self.team, self.tally, self.run, self._noun = team, tally, run, noun
        self._wanted, self.done = len(wanted), np.zeros(wanted.max() + 1, bool)
        if run is None:
            return
        if saved := run.saved.pop("ensemble", None):
            earlier = np.flatnonzero(saved["done"])
            if not np.isin(earlier, wanted).all():
                raise InputError(
                    f"the run in {run.folder} has more {noun} than are now asked for. Their number can only be raised"
                )
            self.done[earlier] = True
            team.on_root(lambda: tally.restore(saved["tally"]))
            if not self.is_complete:
                run.reporter.say(f"Resuming from the checkpoint, with {self.position}.")
        run.summarise = lambda: (self.position, tally.quantities())

    @property
    def is_complete(self) -> bool:
        return int(self.done.sum()) == self._wanted

    @property
    def position(self) -> str:
        return f"{self.done.sum():,} of {self._wanted:,} {self._noun}"

    def work(self) -> Tree:
        """What a checkpoint holds of it."""
        tally = self.tally.stored() if self.team.rank == 0 else {}
        return {"ensemble": {"done": self.done.astype(np.uint8), "tally": tally}}

    def draw(self, group: Team, batches: Sequence[Batch], sample: Draw, work: Callable[[], Tree], stage: str) -> None:
        """Draw those of the samples that are not done. `group` is this rank's. Checkpoints hold `work()` besides."""
        pending = [Batch([n for n in numbers if not self.done[n]], cost) for numbers, cost in batches]
        if not (pending := [batch for batch in pending if batch.numbers]):
            return
        if run := self.run:
            groups = self.team.size // group.size
            run.reporter.begin(stage + f" in {counted(groups, 'group')} of ranks" * (groups > 1))
            if not run.has_checkpoint:  # so that results appear as the samples come in
                run.checkpoint(self.work() | work())
        _Shift(self, group, pending, work).work_through(sample)


class _Shift:
    """One call of `draw`. `_queues` has the first batch of each group that it has not begun, and the end."""

    def __init__(self, ensemble: Ensemble, group: Team, batches: Sequence[Batch], work: Callable[[], Tree]) -> None:
        self._ensemble, self._team, self._group, self._batches = ensemble, ensemble.team, group, batches
        self._work, self._own = work, ensemble.team.rank // group.size
        self._costs = np.cumsum([0.0, *(batch.cost for batch in batches)])  # before each batch
        shares = np.linspace(0, self._costs[-1], ensemble.team.size // group.size + 1)
        cuts = np.searchsorted(self._costs[:-1], shares)
        self._queues = np.stack([cuts[:-1], cuts[1:]], axis=1)
        self._total = self._missing = sum(len(batch.numbers) for batch in batches)
        self._finished: list[np.ndarray] = []
        self._is_busy = self._is_meeting = False
        self._due = time.monotonic() + min(SHORTEST_GAP, LONGEST_GAP)

    def work_through(self, sample: Draw) -> None:
        try:
            while self._missing:
                first, end = self._queues[self._own]
                self._is_busy = first < end
                if not self._is_busy:
                    self._meet()
                    continue
                self._queues[self._own, 0] += 1
                for number in self._batches[first].numbers:
                    record = sample(number, self._group, self._tick)
                    if self._group.rank == 0:
                        self._finished.append(np.append(number, record))
                    self._tick()
        except (InputError, ConvergenceError) as error:
            # These are raised on all ranks of a group. The other groups hear of them at the next meeting.
            if self._is_meeting or self._group is self._team:
                raise
            self._meet((InputError if isinstance(error, InputError) else ConvergenceError)(str(error)))

    def _tick(self) -> None:
        if self._group.any(time.monotonic() >= self._due):
            self._meet()

    def _meet(self, error: Exception | None = None) -> None:
        self._is_meeting, arrived, team = True, time.monotonic(), self._team
        with team.together():
            if error:
                raise error
        waited = team.max((time.monotonic() - arrived) * self._is_busy)
        count = self._hand_in()
        self._share_out()
        if run := self._ensemble.run:
            run.reporter.update(self._ensemble.position, 1 - self._missing / self._total)
            if not self._ensemble.is_complete:
                run.pause(lambda: self._ensemble.work() | self._work(), advanced=count > 0)
        self._is_meeting = False
        self._due = time.monotonic() + min(max(SHORTEST_GAP, PATIENCE * waited), LONGEST_GAP)

    def _hand_in(self) -> int:
        """Take the finished samples to the first rank. Returns how many there were."""
        team, tally = self._team, self._ensemble.tally
        rows, self._finished = np.array(self._finished, float).reshape(-1, 1 + tally.length), []
        rows = team.deal(rows, len(rows) * (np.arange(team.size) == 0))[0]

        def add() -> Any:
            for row in rows:
                tally.add(int(row[0]), row[1:])
            return rows[:, 0].astype(np.int64)

        numbers = team.on_root(add)
        self._ensemble.done[numbers] = True
        self._missing -= len(numbers)
        return len(numbers)

    def _share_out(self) -> None:
        """Every rank learns all queues, and makes the same changes to them."""
        table = np.zeros((len(self._queues), 3), np.int64)
        table[self._own] = *self._queues[self._own], self._is_busy
        table = self._team.max(table)
        self._queues = queues = table[:, :2]
        for idle in np.flatnonzero((queues[:, 0] == queues[:, 1]) & (table[:, 2] == 0)):
            # A group that is not at work is about to begin its first batch, and keeps that.
            firsts, ends = np.minimum(queues[:, 0] + 1 - table[:, 2], queues[:, 1]), queues[:, 1]
            longest = int(np.argmax(self._costs[ends] - self._costs[firsts]))
            first, end = firsts[longest], ends[longest]
            if first < end:
                middle = (self._costs[first] + self._costs[end]) / 2
                cut = np.clip(np.searchsorted(self._costs, middle, "right") - 1, first, end - 1)
                queues[idle], queues[longest, 1] = (cut, end), cut
