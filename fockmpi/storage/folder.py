"""The files of one run, as the process that holds their lock sees them. Only opening them is collective.

Every write comes after a look at the lock, and every use of the series mends it if it turns out to be damaged.
"""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fockmpi.errors import InputError
from fockmpi.parallel.team import Team
from fockmpi.storage import checkpoints, files, results, series
from fockmpi.storage.lock import FolderLock
from fockmpi.storage.salvage import salvaging
from fockmpi.storage.series import Series
from fockmpi.storage.trees import Tree, read_tree

T = TypeVar("T")

# A count that grows whenever a checkpoint is further than the last. Batch scripts read it.
PROGRESS = "progress"
DAMAGED_CHECKPOINT, DAMAGED_SERIES = "checkpoint.damaged.h5", "series.damaged.bin"
START_AGAIN = "choose another folder, or start again with --overwrite (overwrite=True in Python)"

# In the order of their removal, so that what a kill leaves of a run is that run, or nothing.
_NAMES = (
    *(results.NAME, checkpoints.PREVIOUS, checkpoints.NEWEST),
    *(DAMAGED_CHECKPOINT, DAMAGED_SERIES, series.NAME, PROGRESS),
)


def progress_of(folder: Path) -> int:
    """The count that a run has last noted."""
    with suppress(OSError, ValueError):
        return int((folder / PROGRESS).read_text())
    return 0


def _verify(rows: Series) -> None:
    for _ in rows.blocks():
        pass


class RunFolder:
    """`fingerprint` is that of the run's physics. Nothing is touched before `open`."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self.series, self._fingerprint = path, Series(path), fingerprint
        self._lock: FolderLock | None = None
        self._must_clear = False

    def open(self, team: Team, check: Callable[[Tree], None], overwrite: bool) -> Tree | None:
        """Take the lock on rank 0, and return the checkpoint to go on from. `check` raises for one of another run."""
        team.on_root(self._take)
        self._must_clear = overwrite
        if overwrite:
            return None
        tree = self._choose_checkpoint(team, check)
        if tree is not None:
            tree["finished"] = team.on_root(lambda: self._take_up_rows(tree))
        elif team.on_root((self.path / results.NAME).exists):
            raise InputError(f"{self.path} has a {results.NAME}, but no checkpoint to go on from: {START_AGAIN}")
        return tree

    def _take_up_rows(self, tree: Tree) -> bool:
        """Go on with the series of a checkpoint. True if that leaves nothing to do."""
        self.series = Series(self.path, tree["series"])
        self._mending(lambda: _verify(self.series))
        if tree["row_axis"] == "level" and self.series.gaps:  # the checkpoint has every level, to measure it again
            self.series.cut(self.series.gaps[0][0])
            return False
        return bool(tree["finished"])

    def close(self) -> None:
        """Let other jobs in."""
        self.series.close()
        if self._lock is not None:
            self._lock.release()

    def _take(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = FolderLock(self.path)
            if not os.access(self.path, os.W_OK):
                raise PermissionError(0, "it is read-only")
            for name in checkpoints.NEWEST, results.NAME, series.NAME:
                files.remove_leftovers(self.path / name)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise files.refusal_to_write(error, f"cannot write in the folder {self.path}: {reason}") from None

    def _choose_checkpoint(self, team: Team, check: Callable[[Tree], None]) -> Tree | None:
        """The newest intact one; or the one before it, if going back is what it takes to have every row."""
        found = checkpoints.newest_checkpoint(team, self.path, check, wanted=lambda _: True)
        if found is None:
            return None
        path, tree = found
        if path.name == checkpoints.PREVIOUS:
            # Left in place, a damaged one would push the good one out at the next checkpoint.
            team.on_root(lambda: self._set_aside(checkpoints.NEWEST, DAMAGED_CHECKPOINT))
        elif tree["row_axis"] == "time" and not team.on_root(lambda: self._has_rows_of(tree)):
            with suppress(InputError):
                earlier = read_tree(team, self.path / checkpoints.PREVIOUS, check, wanted=lambda _: False)
                if team.on_root(lambda: self._has_rows_of(earlier)):
                    message = (
                        f"{self.path / series.NAME} lacks some rows. Falling back to the previous checkpoint, "
                        f"{checkpoints.PREVIOUS}, to measure them again."
                    )
                    team.on_root(lambda: warnings.warn(message, stacklevel=1))
                    return earlier
        return tree

    def _has_rows_of(self, tree: Tree) -> bool:
        with closing(Series(self.path, tree["series"])) as rows:
            with suppress(files.DamagedFile):
                _verify(rows)
                return True
            with salvaging(rows, self._fingerprint) as salvage:
                return not salvage.lost_rows

    def _set_aside(self, name: str, new_name: str) -> None:
        self.require_held()
        with files.explaining(self.path / new_name), suppress(FileNotFoundError):
            os.replace(self.path / name, self.path / new_name)

    def _mending(self, action: Callable[[], T]) -> T:
        """Do something with the series, after mending it if that proves necessary."""
        try:
            return action()
        except files.DamagedFile as fault:
            self.require_held()
            with salvaging(self.series, self._fingerprint) as salvage:
                lost, rows = salvage.lost_rows, self.series.kept
                keep = lost and not (self.path / DAMAGED_SERIES).exists()  # someone may yet make sense of its rows
                salvage.write(lambda: self._set_aside(series.NAME, DAMAGED_SERIES) if keep else self.require_held())
            outcome = "It has been rebuilt, with every row."
            if lost:
                outcome = (
                    f"Of its {rows:,} rows, {lost:,} cannot be had from {results.NAME} either. The run goes on, "
                    "and those that it cannot measure again from its checkpoint are lost."
                )
            warnings.warn(f"{fault}. {outcome}", stacklevel=1)
        return action()

    @property
    def seems_taken(self) -> bool:
        """Whether another job had the lock when it was last looked at."""
        return self._lock is not None and self._lock.seems_lost

    def require_held(self) -> None:
        """Raise `LockLost` unless the folder is still this job's."""
        assert self._lock is not None
        self._lock.require_held()

    def clear(self) -> None:
        """Remove the run that is to be overwritten, if there is one."""
        self.require_held()
        if self._must_clear:
            for name in _NAMES:
                with files.explaining(self.path / name):
                    (self.path / name).unlink(missing_ok=True)
            self._must_clear = False

    def _flush(self) -> None:
        """Put the rows on disk. A run that is to be overwritten stays until now, when there is something to write."""
        self.clear()
        self._mending(self.series.flush)

    def append(self, row: Mapping[str, Any]) -> None:
        """Add a row to the series."""
        self.series.append(row)
        if self.series.is_due:
            self._flush()

    def column(self, name: str) -> np.ndarray:
        """One quantity in every row."""
        return self._mending(lambda: self.series.column(name))

    def regain_last_row(self) -> None:
        """Free the place of the last row, if that is lost."""
        if any(stop == self.series.rows for _, stop in self.series.gaps):
            self.series.cut(self.series.rows - 1)

    def summary(self) -> dict[str, Any]:
        """Put every row on disk, and describe them for a checkpoint."""
        self._flush()
        return self.series.summary()

    def note_progress(self, count: int) -> None:
        """Tell batch scripts how far the newest checkpoint is."""
        self.require_held()
        with files.explaining(self.path / PROGRESS):
            (self.path / PROGRESS).write_text(f"{count}\n")

    def publish(self, arrays: Tree, attributes: Mapping[str, str]) -> None:
        """Replace the results."""
        self._flush()
        self._mending(lambda: results.write_results(self.path, self.series, arrays, attributes, self.require_held))
        self.series.forget_recent()

    def has_published(self, status: str) -> bool:
        """Whether the results are intact, and are this run's as it is now."""
        expected = (self._fingerprint, self.series.run), status, self.series.kept, self.series.gaps
        try:
            with results.unchecked_results(self.path / results.NAME) as found:
                found.verify()
                return (found.origin, found.status, found.rows, found.gaps) == expected
        except files.DamagedFile as fault:
            warnings.warn(f"{fault}. It is rebuilt from {series.NAME}.", stacklevel=1)
        except InputError:
            pass
        return False
