"""A calculation's hold on its folder: what to resume from, when to checkpoint, and when to stop."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from fockmpi.errors import InputError
from fockmpi.parallel.stopping import Reason, Stopped, Watch
from fockmpi.runs.calculation import Calculation, Comparison, Equilibrium, Search
from fockmpi.storage import checkpoints, files, spaces
from fockmpi.storage.folder import START_AGAIN, RunFolder
from fockmpi.storage.lock import LockLost
from fockmpi.storage.quantities import TRAP, Quantity, axes_of, numbers_of
from fockmpi.storage.trees import Tree

# The results are published this often at most, and take no more than this share of the wall time.
PUBLISH_SECONDS, PUBLISH_SHARE = 1.0, 0.03
# Checkpoints that take longer than this to gather and write take no more than this share of the wall time.
COSTLY_SECONDS, COSTLY_SHARE = 1.0, 0.2
_ROW_AXES = (Search, "level"), (Equilibrium, "temperature"), (Comparison, "modes")


@dataclass(frozen=True)
class Options:
    """How a run is kept, as opposed to what it computes. Times are seconds of wall time."""

    folder: Path
    overwrite: bool = False
    checkpoint_every: float = 900.0
    wall_time: float | None = None


class Reporter:
    """Remembers where a run is, and prints nothing. The command line has one that does."""

    position = stage = ""

    def say(self, line: str) -> None:
        """Something has happened that belongs in a log."""

    def begin(self, stage: str) -> None:
        """A stage of the run starts."""
        self.stage = self.position = stage

    def update(self, where: str, fraction: float | None = None) -> None:
        """Where the stage is, and which part of it is done if that is known."""
        self.position = f"{self.stage}, {where}"


class Run:
    """Inside `with`, the folder is locked and stop signals are caught. Every method is collective.

    A calculation calls `pause` after each step, with a function that gives its *work*: the tree of all that it needs
    to go on from there. `saved` is the work of the checkpoint that the folder held, with its states not yet loaded.
    A run that averages has no rows. It sets `summarise`, which on the first rank says how many samples there are, and
    gives the results so far.
    """

    def __init__(self, calculation: Calculation, options: Options, reporter: Reporter) -> None:
        self.calculation, self.reporter = calculation, reporter
        self.folder, self.space, self.team = options.folder, calculation.space, calculation.space.team
        self.saved: Tree = {}
        self.arrays: Tree = {}
        self.rows, self.lost_rows, self.finished = 0, 0, False
        self._options, self._physics = options, calculation.physics
        self.summarise: Callable[[], tuple[str, Mapping[str, Quantity]]] | None = None
        self._row_axis = next((name for kind, name in _ROW_AXES if isinstance(calculation.task, kind)), "time")
        self._files = RunFolder(self.folder, self._physics.stored()["fingerprint"])  # once open, only rank 0 uses it
        self.advances, self._published = 0, 0
        self.has_checkpoint = False
        self._longest_step = self._work_cost = self._publish_cost = 0.0
        self._write_costs = deque([0.0], maxlen=2)  # of the last two checkpoints
        self._made_at, self._is_timed = time.monotonic(), False
        self._paused_at: float | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._watch = stack.enter_context(Watch(self.team, self._options.wall_time))
            stack.callback(self._files.close)
            tree = self._files.open(self.team, self._check, self._options.overwrite)
            self._count_rows()
            self._stack = stack.pop_all()
        if tree is not None:
            self.saved, self.arrays = tree["work"], tree["arrays"]
            self.finished, self.advances, self.has_checkpoint = bool(tree["finished"]), tree["advances"], True
            self._write_costs[0] = tree["seconds"]
        self._checkpointed_at = self._published_at = time.monotonic()
        return self

    def __exit__(self, *details: Any) -> None:
        self._stack.__exit__(*details)

    def _count_rows(self) -> None:
        series = self._files.series
        self.rows, self.lost_rows = self.team.broadcast((series.kept, series.rows - series.kept))

    def _check(self, tree: Tree) -> None:
        differences = self._physics.differences(tree["physics"])
        if tree["row_axis"] != self._row_axis:
            differences.insert(0, f"its rows were by {tree['row_axis']} and are now by {self._row_axis}")
        if differences:
            listed = "".join(f"\n  {difference}" for difference in differences)
            raise InputError(f"{self.folder} holds a run of different physics:{listed}\nUndo that, {START_AGAIN}.")

    def column(self, name: str) -> np.ndarray:
        """One quantity in every row so far."""
        return self.team.on_root(lambda: self._files.column(name))

    def regain_last_row(self) -> None:
        """The last row, if it is lost, is about to be measured again. Call it before the first `record`."""
        self.team.on_root(self._files.regain_last_row)
        self._count_rows()

    def record(self, row: Mapping[str, Any]) -> None:
        """Add a row of numbers, arrays and `Quantity` objects."""
        self.team.on_root(lambda: self._files.append(self._as_before(row)))
        self.rows += 1
        self.advances += 1

    def _as_before(self, row: Mapping[str, Any]) -> Mapping[str, Any]:
        """A job records a driven trap unasked. A run whose first rows lack it goes on without."""
        known = {column["name"] for column in self._files.series.columns}
        if not known or not self.calculation.job_text:
            return row
        return {name: value for name, value in row.items() if name in known or not name.startswith(f"{TRAP}/")}

    def keep(self, arrays: Mapping[str, Quantity]) -> None:
        """Add results that belong to no row."""
        self.arrays |= _stored(arrays)

    def pause(self, work: Callable[[], Tree], advanced: bool = True) -> None:
        """Checkpoint and publish if it is time to. If the run must stop, do both and raise `Stopped`."""
        self.advances += advanced
        now = time.monotonic()
        # The first step is not counted, since it includes planning and compiling.
        self._longest_step = max(self._longest_step, now - (self._paused_at or now))
        wishes = [
            self._watch.reason(self._reserve()),
            self._is_checkpoint_due(now) or self._files.seems_taken,  # the attempt then fails
            now - self._published_at >= max(PUBLISH_SECONDS, self._publish_cost / PUBLISH_SHARE),
        ]
        reason, checkpoint, publish = self.team.max(np.array(wishes, np.int64))
        if reason or checkpoint:
            tree = work()
            self._work_cost = time.monotonic() - now
            self.checkpoint(tree)
            # A signal that came meanwhile, or a deadline that is now too near, needs no second checkpoint.
            reason = reason or self.team.max(int(self._watch.reason(self._reserve())))
        if reason:
            self.publish("stopped")
            raise Stopped(str(Reason(reason)))
        if publish and self.has_checkpoint and self._news != self._published:
            self.publish("running")
        self._paused_at = time.monotonic()

    @property
    def _news(self) -> int:
        """A count that changes whenever the results do."""
        return self.advances if self.summarise else self.rows

    def _reserve(self) -> float:
        """The time to leave for one more step and for stopping after it."""
        return self._longest_step + 2 * (self._work_cost + max(self._write_costs) + self._publish_cost)

    def _is_checkpoint_due(self, now: float) -> bool:
        # The reserve needs a checkpoint on these nodes to go by. The guess is that none takes longer than the run has.
        if not self._is_timed and self._watch.seconds_left() <= self._longest_step + 2 * (now - self._made_at):
            return True
        # A solver that stores no basis must repeat its iterations to give its work. One slow write may be chance.
        cost = self._work_cost + min(self._write_costs)
        least_gap = cost / COSTLY_SHARE if cost > COSTLY_SECONDS else 0.0
        return now - self._checkpointed_at >= max(self._options.checkpoint_every, least_gap)

    def checkpoint(self, work: Tree, finished: bool = False) -> None:
        """Write a checkpoint now."""
        started = time.monotonic()
        tree = {
            "physics": self._physics.stored(),
            "row_axis": self._row_axis,
            "finished": int(finished),
            "advances": self.advances,
            "seconds": self._write_costs[-1],
            "series": self.team.on_root(self._files.summary),
            "arrays": self.arrays,
            "work": work,
        }
        checkpoints.write_checkpoint(self.team, self.folder, tree, self._files.require_held)
        self.team.on_root(lambda: self._files.note_progress(self.advances))
        self.finished, self.has_checkpoint, self._is_timed = finished, True, True
        self._checkpointed_at = time.monotonic()
        self._write_costs.append(self._checkpointed_at - started)
        if self._paused_at is not None:
            self._paused_at += self._write_costs[-1]

    def finish(self, work: Tree) -> None:
        """Write the last checkpoint, and the results."""
        self.checkpoint(work, finished=True)
        self.publish("finished")

    def confirm(self) -> None:
        """With nothing left to compute, publish again unless the results are complete."""
        status = "finished" if self.finished else "stopped"
        is_derived = self.summarise or self.calculation.digest
        if is_derived or not self.team.on_root(lambda: self._files.has_published(status)):
            self.publish(status)

    def publish(self, status: str) -> None:
        """Write the results now."""

        def write() -> None:
            physics = self._physics.stored()
            attributes = {"status": status, "row_axis": self._row_axis, "job": self.calculation.job_text}
            attributes |= {"physics": physics["settings"], "fingerprint": physics["fingerprint"]}
            if (described := spaces.describe(self.space)).version > files.FIRST_FORMAT:
                attributes |= {"space": described.text, "space_summary": str(self.space.basis)}
            if self.calculation.space_summary:
                attributes["space_summary"] = self.calculation.space_summary
            derived: Mapping[str, Quantity] = {}
            if self.summarise:
                attributes["samples"], derived = self.summarise()
            elif self.calculation.digest and status == "finished":
                derived, doubt = self.calculation.digest(self._files.column)
                attributes |= {"doubt": doubt} if doubt else {}
            constants = {name: make() for name, make in self.calculation.constants.items()}
            try:
                self._files.publish(self.arrays | _stored({**constants, **derived}), attributes)
            except files.WriteError as error:
                if status == "finished" or isinstance(error, LockLost):
                    raise
                warnings.warn(f"the results are not up to date: {error}", stacklevel=1)

        started = time.monotonic()
        self.team.on_root(write)
        self._count_rows()
        self._published_at, self._published = time.monotonic(), self._news
        self._publish_cost = self._published_at - started


def _stored(arrays: Mapping[str, Quantity]) -> Tree:
    return {name: {"values": numbers_of(one, name), "axes": axes_of(one, name)} for name, one in arrays.items()}
