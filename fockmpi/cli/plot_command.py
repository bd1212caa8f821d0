"""`fockmpi plot` and its options."""

from pathlib import Path
from typing import Annotated

import typer

from fockmpi.cli.terminal import Folder, Names, say, speaks


def plot(
    folder: Folder,
    names: Names = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf or .svg file; DIR/plot.png by default."),
    ] = None,
) -> None:
    """Draw results, also while the job runs."""
    from fockmpi.cli.plots import draw
    from fockmpi.storage.results import open_results

    with open_results(folder) as results:
        if speaks():
            say(draw(results, names or [], output or results.path.with_name("plot.png")))
