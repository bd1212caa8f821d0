"""The leading configurations of a run as a table, with each species' occupations in one cell."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from fockmpi.storage.results import Results

LEADING = "leading_configurations/"
_MOST_LINES = 200


def leading_lines(results: Results, names: Sequence[str]) -> Iterator[str]:
    """A line for each configuration of each level or time."""
    rows, order = results.axes(names[0])[:2]
    arrays, count = [results[name].values for name in names], len(rows.values) * len(order.values)
    lines = [[rows.name, *(name.rpartition("/")[2] for name in names)]]
    for place in islice(product(range(len(rows.values)), order.values), _MOST_LINES):
        lines.append([f"{rows.values[place[0]]:.12g}", *(_cell(array[place]) for array in arrays)])
    widths = [max(map(len, column)) for column in zip(*lines)]
    yield ""
    yield from ("  ".join(map(str.rjust, line, widths)) for line in lines)
    if count > _MOST_LINES:
        yield f"(the first {_MOST_LINES} of {count:,} lines; --csv gives all)"


def _cell(value: np.ndarray) -> str:
    if not value.ndim:
        return f"{value:.8f}"
    is_digits = np.isin(value, range(10)).all()
    return "".join(f"{n:.0f}" for n in value) if is_digits else " ".join(f"{n:+g}" for n in value)
