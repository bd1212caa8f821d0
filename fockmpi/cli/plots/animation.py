"""An animated GIF, with a frame for each row that is shown."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from fockmpi.cli.plots.choices import Choices
from fockmpi.cli.plots.layout import compose
from fockmpi.cli.plots.panels import Sheet
from fockmpi.storage.quantities import Axis


def write_animation(sheets: Sequence[Sheet], frames: Axis, choices: Choices, heading: str, path: Path) -> None:
    """`frames` has the time, level or temperature of each."""
    first, *others = _pictures(sheets, frames, choices, heading)
    # A GIF counts in hundredths of a second, and viewers slow down what is shorter than two.
    milliseconds = 10 * max(2, round(100 * choices.seconds / len(frames.values)))
    first.save(path, "GIF", save_all=True, append_images=others, duration=milliseconds, loop=0)


def _pictures(sheets: Sequence[Sheet], frames: Axis, choices: Choices, heading: str) -> Iterator[Image.Image]:
    """A panel that shows all rows at once gets a line that moves with them."""
    page = None
    for number, value in enumerate(frames.values):
        figure, page = compose([sheet.rows[number % len(sheet.rows)] for sheet in sheets], choices, heading, page)
        for axes in figure.axes:
            if axes.get_xlabel() == frames.name:
                axes.axvline(value, color="black", linewidth=0.6)
        figure.canvas.draw()
        pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3]  # type: ignore[attr-defined]
        yield Image.fromarray(pixels).quantize(dither=Image.Dither.NONE)
