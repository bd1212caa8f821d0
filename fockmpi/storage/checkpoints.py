"""The two newest checkpoints of a folder."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

from fockmpi.parallel.team import Team
from fockmpi.storage import files
from fockmpi.storage.trees import Tree, read_tree, write_tree

NEWEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"


def write_checkpoint(team: Team, folder: Path, tree: Tree, check: Callable[[], None]) -> None:
    """Add a checkpoint. The oldest goes only once the new one is on disk, and `check` has passed on rank 0."""

    def rotate() -> None:
        check()
        if (folder / NEWEST).exists():
            os.replace(folder / NEWEST, folder / PREVIOUS)

    write_tree(team, tree, lambda: files.replacing(folder / NEWEST, "checkpoint", sealed=True, before=rotate))


def newest_checkpoint(folder: Path, check: Callable[[Tree], None] | None = None) -> tuple[Path, Tree] | None:
    """The newest checkpoint that is intact, and of which `check` does not raise `DamagedFile`. Not collective."""
    faults = []
    for path in folder / NEWEST, folder / PREVIOUS:
        if not path.exists():
            continue
        try:
            tree = read_tree(path, "checkpoint")
            if check is not None:
                check(tree)
        except files.DamagedFile as fault:
            faults.append(str(fault))
            continue
        if faults:
            warnings.warn(f"{faults[0]}. Falling back to the previous checkpoint, {path.name}.", stacklevel=2)
        return path, tree
    if faults:
        raise files.DamagedFile(
            f"{folder} has no intact checkpoint: {'; '.join(dict.fromkeys(faults))}. "
            "Restore the folder from a copy, or start again with --overwrite (overwrite=True in Python)."
        )
    return None
