"""Results as text tables and as CSV."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from fockmpi.cli.leading import LEADING, leading_lines
from fockmpi.errors import InputError
from fockmpi.inputs.words import choose, counted
from fockmpi.storage.quantities import ERRORS, TRAP, Axis, Quantity
from fockmpi.storage.results import Results

# A table for reading shows no more than this; CSV has everything.
MOST_ROWS, MOST_COLUMNS = 41, 40
MOST_ROWS_BY_SECTOR = 1000  # thinning these would leave whole sectors out

# These are made of all levels together.
DIGESTS = ("level_statistics", "density_of_states")
# The mean ratio of spacings for independent levels, and for the orthogonal ensemble.
INDEPENDENT, ORTHOGONAL = 0.386, 0.531

_ERROR = ".error"
_FIRST = (
    *("sector", "orbitals", "energies", "residuals", "energy", "least_occupation", "specific_heat", "norm"),
    *("density", "natural_occupations"),
)


def selected(results: Results, wanted: Sequence[str]) -> list[str]:
    """The quantities with these paths or in these groups; all of them if none is named. Errors go with theirs."""
    names = [name for name in results.names if not (results.samples and name.startswith(f"{ERRORS}/"))]
    names.sort(key=lambda name: ((*_FIRST, top := name.split("/")[0]).index(top), name))
    groups = {name.rsplit("/", depth)[0]: None for name in names for depth in (2, 1, 0)}
    paths = [choose(word.strip("/"), groups, "quantity") for word in wanted] or names
    return list(dict.fromkeys(name for path in paths for name in names if f"{name}/".startswith(f"{path}/")))


def is_by_sector(results: Results) -> bool:
    """Whether the levels come from several sectors."""
    return "sector/dimension" in results.names


def summary(results: Results) -> str:
    """How far the run is."""
    status = "unfinished" if results.status == "running" else results.status
    if results.samples:
        return f"{results.path}: {status}, {results.samples}"
    lost = f"; {results.lost_rows:,} more were lost with a damaged file" if results.lost_rows else ""
    return f"{results.path}: {status}, {counted(results.rows, 'row' if results.row_axis == 'time' else 'level')}{lost}"


def mean_ratio(results: Results) -> str:
    """That of the level statistics, with its error."""
    return _readable(*(float(results[f"level_statistics/{part}"].values) for part in ("mean", "error")))


def _leading_axes(results: Results, name: str) -> tuple[Axis, ...]:
    """Those that a table runs down: the first, and the shots or configurations. A single number has none."""
    axes = results.axes(name)
    return axes[: 1 + any(axis.name in ("shot", "configuration") for axis in axes)]


def _columns(results: Results, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The leading axes, and then one real column for each entry of each quantity, with its error next to it."""
    leading = _leading_axes(results, names[0])
    places = np.meshgrid(*(axis.values for axis in leading), indexing="ij")
    columns = {axis.name: own.ravel() for axis, own in zip(leading, places)}
    if names[0].startswith("spectra/") and names[0].endswith("/green"):
        names = [names[0].removesuffix("green") + "complex_frequencies", *names]
    for name in names:
        has_errors = results.samples and f"{ERRORS}/{name}" in results.names
        errors = _real_columns(results[f"{ERRORS}/{name}"], name, len(leading)) if has_errors else {}
        for label, column in _real_columns(results[name], name, len(leading)).items():
            columns |= {label: column} | ({label + _ERROR: errors[label]} if errors else {})
    return columns


def _real_columns(quantity: Quantity, name: str, leading: int) -> dict[str, np.ndarray]:
    shape = quantity.values.shape
    values = quantity.values.reshape(math.prod(shape[:leading]), math.prod(shape[leading:]))
    points = product(*([f"{x:.8g}" for x in axis.values] for axis in quantity.axes[leading:]))
    columns: dict[str, np.ndarray] = {}
    for point, column in zip(points, values.T):
        label = f"{name}[{';'.join(point)}]" if point else name
        columns |= (
            {f"{label}.re": column.real, f"{label}.im": column.imag} if np.iscomplexobj(column) else {label: column}
        )
    return columns


def _by_first_axis(results: Results, names: Sequence[str]) -> list[list[str]]:
    tables: dict[tuple[tuple[str, bytes], ...], list[str]] = {}
    for name in names:
        key = tuple((axis.name, axis.values.tobytes()) for axis in _leading_axes(results, name))
        tables.setdefault(key, []).append(name)
    return list(tables.values())


def _default(results: Results, most_axes: int) -> list[str]:
    apart = "spectra", *DIGESTS, *[TRAP] * bool(results.job)
    in_rows = (name for name in selected(results, []) if name.split("/")[0] not in apart)
    return [name for name in in_rows if len(results.shape(name)) <= most_axes]


def csv_lines(results: Results, wanted: Sequence[str]) -> Iterator[str]:
    """A header and every row. With no names: the quantities that have at most one axis besides the rows."""
    tables = _by_first_axis(results, selected(results, wanted) if wanted else _default(results, 2))
    if len(tables) > 1:
        choices = "; or ".join(" ".join(names) for names in tables)
        raise InputError(f"these quantities have different rows, so they make no one CSV table. Name: {choices}")
    columns = _columns(results, tables[0]) if tables else {results.row_axis: np.empty(0)}
    header = io.StringIO()
    csv.writer(header, lineterminator="").writerow(columns)
    yield header.getvalue()
    for row in zip(*columns.values()):
        yield ",".join(repr(value.item()) for value in row)


def text_lines(results: Results, wanted: Sequence[str]) -> Iterator[str]:
    """Aligned tables. With no names: the single numbers of each row, and a list of the other quantities."""
    names = selected(results, wanted) if wanted else _default(results, 1)
    yield summary(results)
    if results.space_summary:
        yield f"Space: {results.space_summary}"
    if results.row_axis == "modes":
        yield from _comparison(results, names)
        return
    for table in _by_first_axis(results, names):
        if table[0].startswith(LEADING):
            yield from leading_lines(results, table)
            continue
        is_whole = (
            is_by_sector(results) and results.rows <= MOST_ROWS_BY_SECTOR and table[0].split("/")[0] not in DIGESTS
        )
        yield from _aligned(_columns(results, table), MOST_ROWS_BY_SECTOR if is_whole else MOST_ROWS)
    if not wanted or any(name.startswith("level_statistics/") for name in names):
        yield from _level_statistics(results)
    if not wanted and (others := [name for name in selected(results, []) if name not in names]):
        yield "\nName these to see them:"
        for name in others:
            sizes = ", ".join(f"{axis.name}: {len(axis.values)}" for axis in results.axes(name))
            yield f"  {name}  ({sizes or 'one number'})"


def _comparison(results: Results, names: Sequence[str]) -> Iterator[str]:
    """A column for each run, and a line for each quantity."""
    lines = []
    for name in names:
        form = ".2e" if name.split("/")[0] in ("change", "least_occupation") else ".12g"
        lines.append([name, *("-" if np.isnan(value) else format(value, form) for value in results[name].values)])
    widths = [max(map(len, column)) for column in zip(*lines)]
    yield ""
    for label, *cells in lines:
        yield "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
    if any(name.startswith("change/") for name in names):
        yield "\nA change is the largest difference from the run before, at any time or level and any point."


def _level_statistics(results: Results) -> Iterator[str]:
    if "level_statistics/mean" in results.names:
        count = counted(results.shape("level_statistics/ratios")[0], "ratio")
        yield f"\nThe mean ratio of spacings is {mean_ratio(results)}, from {count}."
        yield f"Independent levels give {INDEPENDENT}, and the orthogonal ensemble {ORTHOGONAL}."
    if results.doubt:
        yield f"Warning: level statistics: {results.doubt}"


def _readable(value: float, error: float) -> str:
    """With the error in units of the last two digits, as in 4.213(17), unless it lies past those that are shown."""
    if not 1e-11 * abs(value) < error < math.inf:
        return f"{value + 0:.12g}"
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if decimals > 12:
        return f"{round(value, 12) + 0:.12g}"
    return f"{round(value, decimals) + 0:.{max(0, decimals)}f}({round(error, decimals) * 10 ** max(0, decimals):.0f})"


def _aligned(columns: dict[str, np.ndarray], most_rows: int) -> Iterator[str]:
    count = len(next(iter(columns.values())))
    step = max(1, math.ceil((count - 1) / (most_rows - 1)))
    rows = [*range(0, count - 1, step), count - 1] if count else []
    errors = {label: columns.pop(label + _ERROR) for label in list(columns) if label + _ERROR in columns}
    cells = [
        [label, *(_readable(values[row], errors[label][row] if label in errors else 0.0) for row in rows)]
        for label, values in list(columns.items())[:MOST_COLUMNS]
    ]
    widths = [max(map(len, column)) for column in cells]
    yield ""
    for line in zip(*cells):
        yield "  ".join(cell.rjust(width) for cell, width in zip(line, widths))
    if len(rows) < count or len(cells) < len(columns):
        yield f"({len(rows)} of {count:,} rows and {len(cells)} of {len(columns):,} columns; --csv gives all)"
