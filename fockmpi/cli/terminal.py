"""What the commands share: their common arguments, and printing from one rank."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from fockmpi.parallel.library import under_mpi
from fockmpi.parallel.team import world

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or its results.h5.")]
Names = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME]...", help="Quantities, such as density or density/up.")
]


def speaks() -> bool:
    """Whether this is the rank that prints."""
    return not under_mpi() or world().rank == 0


def say(lines: Iterable[str]) -> None:
    """Every rank goes through the lines, and one prints them."""
    for line in lines:
        if speaks():
            print(line)
    sys.stdout.flush()
