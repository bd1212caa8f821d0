"""Results as one figure. A quantity's axes decide what kind of panel it gets."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fockmpi.cli.average_plots import curves_of, is_idle, is_logarithmic, with_error_bars
from fockmpi.cli.momentum_plots import by_momentum
from fockmpi.cli.printing import is_by_sector, selected, summary
from fockmpi.cli.site_plots import Points, colors_for, dots, points_of
from fockmpi.errors import InputError
from fockmpi.storage.files import refusal_to_write
from fockmpi.storage.quantities import Axis, Quantity
from fockmpi.storage.results import Results

MOST_PANELS, MOST_LINES, MOST_PIXELS = 24, 10, 2000
FORMATS = (".png", ".pdf", ".svg")
# These share a panel with the others of their group.
_TOGETHER = ("probability", "entropy", "totals", "jumps")
_LEFT_OUT = ("residuals", "sector")
_POSITIONS = ("x", "kx")
_LETTERS = {"time": "t", "temperature": "T"}
_NO_MOMENT = 1e-9
_BY_MOMENTUM = ("momentum_distribution/", "structure_factor/")

Panel = tuple[str, Callable[[Any], None]]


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
        axes.set_title(title.replace("_", " ").replace("/", ": ", 1), fontsize=11, parse_math=False)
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


def _panels(results: Results, names: Sequence[str]) -> Iterator[Panel]:
    done = set()
    for name in names:
        if is_by_sector(results) and len(results.shape(name)) == 1:
            yield name, partial(by_momentum, results, name)
            continue
        top = name.split("/")[0]
        key = name.rpartition("/")[0] if top == "spectra" else top if top in _TOGETHER else name
        if key in done:
            continue
        done.add(key)
        if top == "spectra":
            yield key, partial(_spectrum, results, key)
        elif results.samples:
            yield from _average_panels(results, key, [one for one in names if f"{one}/".startswith(f"{key}/")])
        elif results.rows and len(results.shape(name)) == 1:
            members = [other for other in names if f"{other}/".startswith(f"{key}/")]
            title = "norm \u2212 1" if key == "norm" else key
            yield title, partial(_numbers, {member[len(key) + 1 :]: results[member] for member in members}, key)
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
    if points:
        for row, when in _shown_rows(rows, in_time, is_plane=True):
            yield f"{name}, {when}", partial(dots, *points, values[row])
    elif len(axes) == 1 and not in_time:
        labels = [f"{rows.name} {value:g}" for value in rows.values]
        yield name, partial(_lines, axes[0], values, labels)
    elif len(axes) == 1 and (axes[0].name == "orbital" or values.shape[1] <= 4):
        yield name, partial(_lines, rows, values.T, [f"{axes[0].name} {value:.3g}" for value in axes[0].values])
    elif len(axes) == 1:
        yield name, partial(_image, axes[0], rows, values.T)
    else:
        is_plane = axes[0].name in _POSITIONS and axes[1].name != axes[0].name and len(axes) == 2
        for row, when in _shown_rows(rows, in_time, is_plane):
            yield f"{name}, {when}", partial(_snapshot, axes, values[row])


def _shown_rows(rows: Axis, in_time: bool, is_plane: bool) -> Iterator[tuple[int, str]]:
    """The rows that get a panel each, with their titles."""
    last = len(rows.values) - 1
    main = 0 if rows.name == "temperature" else last
    picks = ([0, last // 2, last] if is_plane else [main]) if in_time else range(min(last + 1, 1 + is_plane))
    for row in dict.fromkeys(picks):
        yield row, f"{_LETTERS[rows.name]} = {rows.values[row]:g}" if rows.name in _LETTERS else f"level {row}"


def _snapshot(labels: Sequence[Axis], values: np.ndarray, axes: Any) -> None:
    """One row of a quantity that has several axes."""
    first, *rest = labels
    if first.name == "orbital" and len(rest) == 1:
        _lines(rest[0], values[:4], [f"orbital {k}" for k in first.values], axes)
    elif first.name == "orbital":
        axes.set_title(f"{axes.get_title()}, first", fontsize=11, parse_math=False)
        _snapshot(rest, values[0], axes)
    elif first.name == "component":
        _arrows(rest, values, axes)
    elif len(rest) == 1:
        _image(first, rest[0], values, axes)
    else:
        half = len(labels) // 2
        matrix = values.reshape(math.prod(values.shape[:half]), -1)
        names = (", ".join(axis.name for axis in part) for part in (labels[:half], labels[half:]))
        across, up = (Axis(f"({name}) in a row", np.arange(length)) for name, length in zip(names, matrix.shape))
        _image(across, up, matrix, axes)


def _label(axis: Any, along: Axis) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_label_text(along.name)
    if along.values.dtype.kind in "iu":
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _lines(along: Axis, curves: np.ndarray, labels: Sequence[str], axes: Any) -> None:
    marker = "o" if along.values.dtype.kind in "iu" or len(along.values) <= 20 else None
    for curve, label in zip(curves[:MOST_LINES], labels):
        axes.plot(
            along.values,
            curve,
            marker=marker,
            markersize=4,
            label=label,
            linestyle="" if along.name == "level" else "-",
        )
    _label(axes.xaxis, along)
    low, high = axes.get_ylim()
    if labels[0] == "orbital 0" and along.name == "time" and 0 < curves[1:].max(initial=0) < 0.02 * high:
        axes.set_yscale("log")
        axes.set_ylim(max(curves[:MOST_LINES].min(), 1e-10 * high) / 2, 2 * high)
    elif high - low < 1e-6 * abs(high):
        # Rounding noise would fill the panel.
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
    if len(curves) > 1 or labels[0]:
        axes.legend(fontsize=8, ncols=1 + (len(curves) > 5))


def _numbers(quantities: dict[str, Quantity], key: str, axes: Any) -> None:
    """Quantities with one number in each row."""
    curves: dict[str, np.ndarray] = {}
    for label, quantity in quantities.items():
        values, rows = quantity.values, quantity.axes[0]
        curves |= {"real": values.real, "imaginary": values.imag} if np.iscomplexobj(values) else {label: values}
    if key == "energies":
        axes.hlines(values, rows.values - 0.4, rows.values + 0.4, linewidth=2)
        _label(axes.xaxis, rows)
        axes.margins(y=0.15)
        axes.ticklabel_format(axis="y", useOffset=False)
        for level, energy in zip(rows.values, values) if len(values) <= 6 else ():
            axes.annotate(f"{energy:.9g}", (level, energy), (0, 3), textcoords="offset points", ha="center", size=8)
    elif key == "energy" and np.ptp(values) < 1e-5 * abs(values).max():
        axes.set_title("energy drift", fontsize=11)
        axes.set_ylabel(f"change from {values[0]:.10g}")
        _lines(rows, np.array([values - values[0]]), [""], axes)
    else:
        # Where all is rounding noise, as in the spin of a singlet, that would fill the panel.
        table = np.array(list(curves.values()))
        silent = key != "residuals" and abs(table).max() < 1e-13
        _lines(rows, table * (not silent) - (key == "norm"), list(curves), axes)


def _image(across: Axis, up: Axis, values: np.ndarray, axes: Any) -> None:
    """values[i, j] at (across[i], up[j]); zero is white where both signs occur."""
    i, j = (slice(None, None, math.ceil(length / MOST_PIXELS)) for length in values.shape)
    colors = colors_for(values)
    mesh = axes.pcolormesh(across.values[i], up.values[j], values[i, j].T, shading="nearest", rasterized=True, **colors)
    axes.figure.colorbar(mesh, ax=axes)
    _label(axes.xaxis, across)
    _label(axes.yaxis, up)
    if is_logarithmic(up):
        axes.set(yscale="log", ylim=up.values[[0, -1]])
    if (across.name, up.name) in (("x", "y"), ("kx", "ky")):
        axes.set_aspect("equal")


def _arrows(plane: Sequence[Axis], values: np.ndarray, axes: Any) -> None:
    """A vector field over its magnitude."""
    magnitude = np.hypot(*values)
    _image(plane[0], plane[1], magnitude, axes)
    i, j = (slice(None, None, math.ceil(length / 20)) for length in magnitude.shape)
    if magnitude.max() > 1e-12:
        u, v = values[:, i, j] / magnitude.max()
        style = {"scale": 1.3 * len(u), "scale_units": "width", "angles": "xy", "pivot": "middle"}
        axes.quiver(plane[0].values[i], plane[1].values[j], u.T, v.T, color="red", **style)


def _spectrum(results: Results, group: str, axes: Any) -> None:
    """The broadened curve, with the poles as lines whose heights are their weights."""
    curve = results[f"{group}/curve"]
    frequencies = curve.axes[0]
    _lines(frequencies, curve.values[None], [""], axes)
    axes.set(xlim=frequencies.values[[0, -1]], ylim=(0, None))
    sticks = axes.twinx()
    sticks.vlines(results[f"{group}/poles"].values, 0, results[f"{group}/weights"].values, color="C1", linewidth=1)
    sticks.set_ylabel("weight of a pole", color="C1")
    sticks.set_ylim(0, None)
