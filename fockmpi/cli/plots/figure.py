"""Results as one figure. A quantity's axes decide what kind of panel it gets."""

import json
import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fockmpi.cli.plots.averages import curves_of, is_idle, with_error_bars
from fockmpi.cli.plots.levels import MANY_LEVELS, against_energy, digest_panels
from fockmpi.cli.plots.panels import MOST_LINES, Panel, image, lines, numbers, one_row, row_title
from fockmpi.cli.plots.sectors import by_momentum
from fockmpi.cli.plots.sites import Points, dots, points_of
from fockmpi.cli.plots.spectra import spectrum_panels
from fockmpi.cli.plots.states import entanglement_panels, sample_panels
from fockmpi.cli.printing import DIGESTS, is_by_sector, selected, summary
from fockmpi.errors import InputError
from fockmpi.storage.files import refusal_to_write
from fockmpi.storage.quantities import Axis, Quantity
from fockmpi.storage.results import Results

MOST_PANELS, TITLE_WIDTH = 24, 46
FORMATS = (".png", ".pdf", ".svg")
# These share a panel with the others of their group.
_TOGETHER = ("probability", "entropy", "renyi_entropy", "totals", "jumps")
_LEFT_OUT = ("residuals", "sector")
_POSITIONS = ("x", "kx")
_NO_MOMENT = 1e-9
_BY_MOMENTUM = ("momentum_distribution/", "structure_factor/")


def draw(results: Results, wanted: Sequence[str], path: Path) -> Iterator[str]:
    """Write the figure, and tell what was done."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"the picture's name must end in {', '.join(FORMATS)}, but is {path}")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plotting needs matplotlib: install it, or fockmpi with its `plot` extra") from None
    names = selected(results, wanted)
    if not wanted:
        names = [name for name in names if name.split("/")[0] not in _LEFT_OUT and not _is_noise(results, name)]
        names = [name for name in names if not is_idle(results, name)]
        names.sort(key=lambda name: name in ("energy", "norm", "log_partition"))
    panels = list(_panels(results, names))
    if not panels:
        raise InputError(f"{summary(results)}; there is nothing to plot yet")
    if len(panels) > MOST_PANELS:
        yield f"Drawing {MOST_PANELS} of {len(panels)} panels; name the quantities to see the others."
    panels = panels[:MOST_PANELS]
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3 if len(panels) <= 9 else 4
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(4.6 * columns, 3.5 * rows), layout="constrained")
    for number, (title, paint) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(_heading(title), fontsize=11, parse_math=False)
        paint(axes)
    if results.status != "finished":
        figure.suptitle("Unfinished run", fontsize=10)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}; choose another file with --output"
        raise refusal_to_write(error, message) from None
    yield f"Wrote {path}"


def _heading(title: str) -> str:
    """A long one has its last part on a second line."""
    words = title.replace("_", " ").replace("/", ": ", 1)
    return ",\n".join(words.rsplit(", ", 1)) if len(words) > TITLE_WIDTH else words


def _panels(results: Results, names: Sequence[str]) -> Iterator[Panel]:
    done = set()
    for name in names:
        top = name.split("/")[0]
        if is_by_sector(results) and len(results.shape(name)) == 1 and top not in DIGESTS:
            yield name, partial(by_momentum, results, name)
            continue
        key = name.rpartition("/")[0] if top == "spectra" else top if top in _TOGETHER + DIGESTS else name
        if key in done:
            continue
        done.add(key)
        members = [other for other in names if f"{other}/".startswith(f"{key}/")]
        if top == "spectra":
            yield from spectrum_panels(results, key, members)
        elif top in DIGESTS:
            yield from digest_panels(results, key)
        elif top == "entanglement_spectrum":
            yield from entanglement_panels(name, results[name])
        elif top == "sample":
            yield from sample_panels(results, name)
        elif results.samples:
            yield from _average_panels(results, key, members)
        elif results.row_axis == "level" and results.rows > MANY_LEVELS and len(results.shape(name)) == 1:
            yield key, partial(against_energy, results, key, members)
        elif results.rows and len(results.shape(name)) == 1:
            title = "norm \u2212 1" if key == "norm" else key
            yield title, partial(numbers, {member[len(key) + 1 :]: results[member] for member in members}, key)
        elif results.rows:
            yield from _array_panels(name, _arranged(results, name), points_of(results, name))


def _average_panels(results: Results, key: str, members: Sequence[str]) -> Iterator[Panel]:
    """Curves have error bars. An array that is too large for curves is shown as that of a single state would be."""
    curves = {name: curves_of(results, name, name[len(key) + 1 :], MOST_LINES) for name in members}
    for name in (name for name in members if not curves[name]):
        yield from _array_panels(name, _arranged(results, name), points_of(results, name))
    if found := [curve for own in curves.values() for curve in own]:
        yield key, partial(with_error_bars, results.axes(members[0])[0], found[:MOST_LINES])


def _is_noise(results: Results, name: str) -> bool:
    """Whether it is the x or y of local moments that never leave the z axis."""
    is_across = name.startswith("local_moments/") and not name.endswith("/z")
    return is_across and abs(results[name].values).max(initial=0) < _NO_MOMENT


def _arranged(results: Results, name: str) -> Quantity:
    """A quantity in the form that is best to look at."""
    values, (rows, *axes) = (quantity := results[name]).values, quantity.axes
    shape = [length for length in json.loads(results.physics.get("lattice.shape", "[]")) if length > 1]
    sites = np.arange(values.shape[1])
    if name.startswith("local_moments/"):  # those of a singlet are all rounding noise
        values = np.where(abs(values) < _NO_MOMENT, 0.0, values)
    is_plane = len(shape) == 2 and math.prod(shape) == values.shape[-1]
    plane = list(map(Axis, "xy", map(np.arange, shape)))
    if name.startswith(("density/", "natural_orbitals/", "local_moments/")) and is_plane:
        values, axes = values.reshape(*values.shape[:-1], *shape), [*axes[:-1], *plane]
    elif name.startswith("current/") and is_plane:
        values, axes = _along_axes(values, shape), [Axis("component", np.arange(2)), *plane]
    elif name.startswith("current/") and shape == [len(sites)]:
        values, axes = values[:, sites, (sites + 1) % len(sites)], [Axis("from this site to the next", sites)]
    # A normalised correlation is largest where there are no particles, so their density says what to show.
    guide = f"density/{name.partition('/')[2]}"
    density = results[guide].values if name[:3] in ("g1/", "g2/") and guide in results.names else None
    for place, axis in enumerate(axes, 1):
        if name.startswith(_BY_MOMENTUM) and axis.name != "momentum" and axis.values[0] == 0:
            # A lattice's momenta are stored from 0 to 2 pi.
            values = np.fft.fftshift(values, place)
            axes[place - 1] = Axis(axis.name, 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(len(axis.values))))
        elif axis.name in ("x", "y", "k", "kx", "ky") and axis.values.dtype == float:
            # A grid reaches well past the particles.
            peaks = _peaks(values, place) if density is None else _peaks(density, 1 + "xy".index(axis.name))
            seen = np.flatnonzero(peaks >= 1e-3 * peaks.max())
            kept = np.arange(max(0, seen[0] - 2), min(len(peaks), seen[-1] + 3))
            values, axes[place - 1] = values.take(kept, place), Axis(axis.name, axis.values[kept])
    return Quantity(values, (rows, *axes))


def _along_axes(currents: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The current through each site along x and along y: the mean of what comes in and what goes on."""
    sites, flows = np.arange(math.prod(shape)).reshape(shape), []
    for axis, length in enumerate(shape):
        onward = currents[:, sites, np.roll(sites, -1, axis)]
        if length == 2:  # the way back is the same pair of sites
            np.moveaxis(onward, axis + 1, 0)[1] = 0
        flows.append((onward + np.roll(onward, 1, axis + 1)) / 2)
    return np.stack(flows, axis=1)


def _peaks(values: np.ndarray, place: int) -> np.ndarray:
    return abs(values).max(axis=tuple(other for other in range(values.ndim) if other != place))


def _array_panels(name: str, quantity: Quantity, points: Points | None) -> Iterator[Panel]:
    values, (rows, *axes) = quantity.values, quantity.axes
    in_time = rows.name != "level" and len(values) > 1
    if np.iscomplexobj(values):
        name, values = f"{name} (modulus)", abs(values)
    if axes[0].name == "bra_level":  # the first of them, with the lowest other level
        bra = int(axes[0].values[0])
        ket = min(int(bra == 0), len(values) - 1)
        yield f"{name}, {ket} \u2192 {bra}", partial(one_row, axes[1:], values[ket, 0])
    elif points:
        for row, when in _shown_rows(rows, in_time, is_plane=True):
            yield f"{name}, {when}", partial(dots, *points, values[row])
    elif len(axes) == 1 and not in_time:
        labels = [f"{rows.name} {value:g}" for value in rows.values]
        yield name, partial(lines, axes[0], values, labels)
    elif len(axes) == 1 and (axes[0].name == "orbital" or values.shape[1] <= 4):
        yield name, partial(lines, rows, values.T, [f"{axes[0].name} {value:.3g}" for value in axes[0].values])
    elif len(axes) == 1:
        yield name, partial(image, axes[0], rows, values.T)
    else:
        is_plane = axes[0].name in _POSITIONS and axes[1].name != axes[0].name and len(axes) == 2
        for row, when in _shown_rows(rows, in_time, is_plane):
            yield f"{name}, {when}", partial(one_row, axes, values[row])


def _shown_rows(rows: Axis, in_time: bool, is_plane: bool) -> Iterator[tuple[int, str]]:
    """The rows that get a panel each, with their titles."""
    last = len(rows.values) - 1
    main = 0 if rows.name == "temperature" else last
    picks = ([0, last // 2, last] if is_plane else [main]) if in_time else range(min(last + 1, 1 + is_plane))
    for row in dict.fromkeys(picks):
        yield row, row_title(rows, row)
