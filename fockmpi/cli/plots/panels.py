"""What a figure is made of, and the words on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.ticker import MaxNLocator

from fockmpi.cli.plots.colors import Colors
from fockmpi.storage.quantities import Axis
from fockmpi.storage.results import Results

_LETTERS = {"time": "t =", "temperature": "T ="}
_SYMBOLS = {"x": "x", "y": "y", "z": "z", "k": "k", "kx": "k_x", "ky": "k_y", "kz": "k_z"}
_WORDS = {
    "g1": "$g^{(1)}$",
    "g2": "$g^{(2)}$",
    "momentum_g1": "$g^{(1)}$",
    "momentum_g2": "$g^{(2)}$",
    "energies": "energy",
    "log_partition": "ln $Z$",
    "natural_occupations": "natural occupation",
    "natural_orbitals": "natural orbital",
    "renyi_entropy": "R\u00e9nyi entropy",
    "sample": "value in a shot",
    "single_shots": "particles in a pixel",
    "momentum_shots": "particles in a pixel",
    "single_shot_images": "image of a shot",
    "momentum_shot_images": "image of a shot",
    "level_density": "density",
}


class Panel(NamedTuple):
    """`paint` fills a matplotlib `Axes`. With an `aspect`, the height over the width, that keeps its shape."""

    paint: Callable[[Any], None]
    title: str = ""
    colors: Colors | None = None
    aspect: float | None = None


class Sheet(NamedTuple):
    """Panels on one scale: a list for each row of the results that is shown, or one list if they show all rows."""

    rows: list[list[Panel]]

    @property
    def strips(self) -> list[list[Panel]]:
        """The panels that stand side by side in a still picture."""
        return self.rows if len(self.rows) == 1 else list(map(list, zip(*self.rows)))


def single(paint: Callable[[Any], None], title: str = "") -> Sheet:
    return Sheet([[Panel(paint, title)]])


def plain(text: str) -> str:
    """A name from the results, which must not be read as a formula."""
    return text.replace("_", " ").replace("$", r"\$")


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def member_label(results: Results, path: str) -> str:
    """For a path within a group. The name of the only species says nothing."""
    return joined(*(plain(part) for part in path.split("/") if part != results.physics.get("species")))


def quantity_label(results: Results, name: str) -> str:
    top, _, rest = name.partition("/")
    if top == "operators" and rest:
        return f"\u27e8{plain(rest)}\u27e9"
    return ": ".join(filter(None, (_WORDS.get(top, plain(top)), member_label(results, rest))))


def row_title(rows: Axis, row: int) -> str:
    """The only level needs none, nor does a constant."""
    if rows.name in ("", "level") and len(rows.values) == 1:
        return ""
    return f"{_LETTERS.get(rows.name, rows.name)} {rows.values[row]:.5g}"


def label_axis(axis: Any, along: Axis) -> None:
    """A name that ends in a prime is that of a second point."""
    name = along.name.rstrip("'")
    prime = "\u2032" * (name != along.name)
    axis.set_label_text(f"${_SYMBOLS[name]}{along.name[len(name) :]}$" if name in _SYMBOLS else plain(name) + prime)
    is_whole = along.values.dtype.kind in "iu"
    axis.set_major_locator(MaxNLocator("auto", integer=is_whole, min_n_ticks=1 if is_whole else 3, steps=[1, 2, 5, 10]))


def is_logarithmic(along: Axis) -> bool:
    """Whether it has temperatures that span more than a decade."""
    return along.name == "temperature" and along.values.max() > 10 * along.values.min() > 0
