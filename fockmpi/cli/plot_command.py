"""`fockmpi plot` and its options."""

from pathlib import Path
from typing import Annotated

import typer

from fockmpi.cli.terminal import Folder, Names, say, speaks
from fockmpi.errors import InputError, whole_number


def plot(
    folder: Folder,
    names: Names = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .png, .pdf or .svg, or a moving .gif; DIR/plot.png by default.",
        ),
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="T,...", help="The times, levels or temperatures of the snapshots.")
    ] = None,
    logarithmic: Annotated[
        bool | None, typer.Option("--log/--linear", help="The scale of densities and occupations.")
    ] = None,
    floor: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="Less of the peak density counts as empty; 1e-3, or 1e-6 with --log."),
    ] = None,
    planes: Annotated[
        list[str] | None,
        typer.Option("--plane", metavar="xy|z=0", help="In 3-D, a view or a slice; xy and xz by default. Repeatable."),
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", help="How many orbitals, or shots of a plane; 4 by default.")] = 4,
    trap: Annotated[bool, typer.Option("--trap/--no-trap", help="Draw the trap in, as by default.")] = True,
    width: Annotated[str | None, typer.Option(metavar="LENGTH", help="Of the picture, as in 8.6cm or 7in.")] = None,
    columns: Annotated[int | None, typer.Option(metavar="N", help="How many panels stand side by side.")] = None,
    dpi: Annotated[int | None, typer.Option(metavar="N", help="Pixels to the inch.")] = None,
    frames: Annotated[int, typer.Option(metavar="N", help="The most frames of a .gif; 60 by default.")] = 60,
    seconds: Annotated[float, typer.Option(metavar="S", help="How long a .gif lasts; 6 by default.")] = 6.0,
) -> None:
    """Draw results, also while the job runs."""
    from fockmpi.cli.plots import draw
    from fockmpi.cli.plots.choices import Choices, read_numbers, read_plane, read_width
    from fockmpi.storage.results import open_results

    if floor is not None and not 0 <= floor < 1:
        raise InputError(f"--floor is a fraction of the peak, at least 0 and below 1; not {floor:g}")
    if not 0 < seconds <= 600:
        raise InputError(f"--seconds must be above 0 and at most 600, not {seconds:g}")
    choices = Choices(
        at=read_numbers(at or [], "--at"),
        logarithmic=logarithmic,
        floor=floor,
        planes=tuple(map(read_plane, planes or ["xy", "xz"])),
        count=whole_number(count, "--count", 1, 24),
        trap=trap,
        width=None if width is None else read_width(width),
        columns=None if columns is None else whole_number(columns, "--columns", 1, 12),
        dpi=None if dpi is None else whole_number(dpi, "--dpi", 30, 1200),
        frames=whole_number(frames, "--frames", 2, 1000),
        seconds=seconds,
    )
    with open_results(folder) as results:
        if speaks():
            say(draw(results, names or [], output or results.path.with_name("plot.png"), choices))
