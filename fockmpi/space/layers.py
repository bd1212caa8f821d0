"""Builds the graph of some rules, one mode at a time.

A *node* at a bond is a label: the value so far of every counter that is open there. One more particle in the next mode
moves a label along a line, so the labels that a node leads to are consecutive places on a line. Those places are the
*slots* of the next bond, and nodes on one line share them. That keeps the graph of N bosons at N slots a bond, where
separate edges would number N^2. A slot becomes a node once the counters that end at the mode are struck from its label.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fockmpi.errors import InputError
from fockmpi.operators.monomials import row_keys
from fockmpi.space.rules import Counter, Rules

MAX_SLOTS = 20_000_000
MAX_LABEL_ENTRIES = 4_000_000  # slots times open counters at one bond, unless they are as few as particle numbers
_REMEMBERED_ENTRIES = 256


class GraphTooLarge(InputError):
    """The table of addresses would pass its limit."""


class Layer(NamedTuple):
    """How the nodes before a mode lead to the slots after it, as in `Paths`, and the node of each of those or -1."""

    origin: np.ndarray
    first: np.ndarray
    last: np.ndarray
    node: np.ndarray


class Entries(NamedTuple):
    """For each counter that a mode adds to: its column in the labels, and the limits that must hold after the mode."""

    column: np.ndarray
    weight: np.ndarray
    low: np.ndarray
    high: np.ndarray
    modulo: np.ndarray
    ends: np.ndarray


def root_nodes(rules: Rules) -> np.ndarray:
    """The node of each root, or -1 if it breaks a counter that has no modes."""
    nodes = np.arange(rules.roots)
    for number, counter in enumerate(rules.counters):
        if not len(counter.modes):
            excess = counter.reduced(rules.starts.get(number, np.zeros(rules.roots, np.int64)) - counter.least)
            nodes[(excess < 0) | (excess > counter.most - counter.least)] = -1
    return nodes


def layers(rules: Rules, limit: int) -> Iterator[Layer]:
    """The layer of each mode in turn, as long as they have at most `limit` slots in all."""
    labels, table, edges = _schedule(rules)
    slots = foreseen_at = 0
    for mode, cap in enumerate(rules.caps.tolist()):
        # Looking ahead takes a pass over all modes, so it is done only each time that the table has doubled.
        if slots > 2 * foreseen_at and slots + len(labels) * (rules.modes - mode) > limit:
            foreseen_at = slots
            modes_ahead = np.arange(rules.modes - mode).repeat(np.diff(edges[mode:]))
            require_at_most(slots + _fewest_slots_ahead(labels, Entries(*table[edges[mode] :].T), modes_ahead), limit)
        entries = table[edges[mode] : edges[mode + 1]]
        if labels.size <= _REMEMBERED_ENTRIES:  # a long chain of modes repeats its layers
            layer, labels = _remembered_layer(labels.tobytes(), labels.shape[1], cap, entries.tobytes())
        else:
            layer, labels = _layer(labels, cap, Entries(*entries.T))
        slots += len(layer.node) + 1
        require_at_most(slots, limit)
        yield layer


def require_at_most(entries: int, limit: int) -> None:
    """Refuse a table of addresses with more entries than the limit."""
    if entries > limit:
        raise GraphTooLarge(
            f"the table of addresses would have {entries:,} entries or more, past the limit of {limit:,}: use fewer "
            "modes or particles, narrow them with max_occupation or bounds, or number the modes so that each "
            "constraint joins near neighbours and has small weights"
        )


def _fewest_slots_ahead(labels: np.ndarray, entries: Entries, modes: np.ndarray) -> int:
    """A lower bound on the slots of all later bonds. `modes` says how far ahead each entry lies.

    Empty modes leave a label as it is, so a node keeps a slot at every bond until the label breaks a limit.
    """
    if not len(modes):
        return 0
    stops = np.append(modes, modes[-1] + 1)
    lifetimes, ends = np.full(len(labels), stops[-1]), np.zeros(labels.shape[1], np.int64)
    opens_later = np.ones(len(modes), bool)
    for column in np.unique(entries.column):
        rows = np.flatnonzero(entries.column == column)
        rows = rows[: entries.ends[rows].argmax() + 1]  # those of the column's present counter
        opens_later[rows], ends[column] = False, modes[rows[-1]]
        too_low = np.searchsorted(np.maximum.accumulate(entries.low[rows]), labels[:, column], "right")
        too_high = np.searchsorted(np.maximum.accumulate(-entries.high[rows]), -labels[:, column], "right")
        lifetimes = np.minimum(lifetimes, stops[np.append(rows, len(modes))[np.minimum(too_low, too_high)]])
    needs_particles = opens_later & ((entries.low > 0) | (entries.high < 0))
    # Nodes that differ only in counters that end soon will merge.
    lasting = 2 * ends >= ends.max()
    merged, place = _distinct(labels[:, lasting])
    longest = np.zeros(len(merged), np.int64)
    np.maximum.at(longest, place, lifetimes)
    return int(np.minimum(longest, modes[needs_particles].min(initial=ends[lasting].min())).sum())


def _schedule(rules: Rules) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The labels of the roots, the rows of `Entries` for all modes in turn, and where those of each mode begin."""
    used = [number for number, counter in enumerate(rules.counters) if len(counter.modes)]
    # A counter that the roots differ in is open from the start.
    opens = {number: 0 if number in rules.starts else int(rules.counters[number].modes[0]) for number in used}
    busy_until: list[int] = []  # for each column
    columns, rows = {}, [np.zeros((0, 7), np.int64)]
    for number in sorted(used, key=opens.__getitem__):
        counter = rules.counters[number]
        column = next((i for i, end in enumerate(busy_until) if end < opens[number]), len(busy_until))
        busy_until[column : column + 1], columns[number] = [int(counter.modes[-1])], column
        rows.append(_entries(counter, column, rules.caps, rules.starts.get(number, np.zeros(1, np.int64))))
    labels = np.zeros((rules.roots, max(1, len(busy_until))), np.int64)
    for number in set(rules.starts) & set(used):
        labels[:, columns[number]] = rules.counters[number].reduced(rules.starts[number])
    table = np.concatenate(rows)
    table = table[np.argsort(table[:, 0], kind="stable")]
    return labels, table[:, 1:].copy(), np.searchsorted(table[:, 0], np.arange(rules.modes + 1)).tolist()


def _entries(counter: Counter, column: int, caps: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A row for each mode of a counter: the mode, and then the fields of `Entries`."""
    table = np.zeros((len(counter.modes), 7), np.int64)
    table[:, 0], table[:, 1], table[:, 2], table[:, 5] = counter.modes, column, counter.weights, counter.modulo
    table[-1, 6] = 1
    if counter.modulo:
        table[:, 4] = counter.modulo
        table[-1, 3:5] = counter.least, counter.most
        return table
    reach = counter.weights * caps[counter.modes]
    falls, rises = np.cumsum(np.minimum(reach, 0)), np.cumsum(np.maximum(reach, 0))
    # A limit that cannot be passed anyway is written the same way for every mode, so that layers repeat.
    table[:, 3] = np.maximum(counter.least - (rises[-1] - rises), starts.min() + falls[-1])
    table[:, 4] = np.minimum(counter.most - (falls[-1] - falls), starts.max() + rises[-1])
    # So is a weight for which there is no room.
    low_before, high_before = np.append(starts.min(), table[:-1, 3]), np.append(starts.max(), table[:-1, 4])
    room = np.maximum(np.where(counter.weights > 0, table[:, 4] - low_before, high_before - table[:, 3]), 0)
    table[:, 2] = np.clip(counter.weights, -room - 1, room + 1)
    return table


@lru_cache(maxsize=4096)
def _remembered_layer(labels: bytes, width: int, cap: int, entries: bytes) -> tuple[Layer, np.ndarray]:
    table = np.frombuffer(entries, np.int64).reshape(-1, len(Entries._fields))
    return _layer(np.frombuffer(labels, np.int64).reshape(-1, width), cap, Entries(*table.T))


def _layer(labels: np.ndarray, cap: int, entries: Entries) -> tuple[Layer, np.ndarray]:
    """The layer of one mode, and the labels of the nodes after it."""
    plain = Entries(*(values[entries.modulo == 0] for values in entries))
    so_far = labels[:, plain.column]
    nearest, furthest = np.where(plain.weight > 0, [plain.low, plain.high], [plain.high, plain.low])
    fewest = (-((so_far - nearest) // plain.weight)).max(axis=1, initial=0)
    most = ((furthest - so_far) // plain.weight).min(axis=1, initial=cap)
    alive = np.flatnonzero(fewest <= most)
    origin, first, last = (np.full(len(labels), value, np.int32) for value in (0, 0, -1))
    if not len(alive):
        return Layer(origin, first, last, np.zeros(0, np.int32)), labels[:0]

    # A line is named by its label at place 0. Places fall as the occupation rises.
    fewest, most = fewest[alive], most[alive]
    place = -(so_far[alive, 0] // plain.weight[0]) if len(plain.weight) else np.zeros(len(alive), np.int64)
    lines, line = _distinct(_moved(labels[alive], place, entries))
    first[alive], slot_line, slot_place = _slots(line, place - most, place - fewest, labels.shape[1])
    origin[alive], last[alive] = first[alive] + most, first[alive] + most - fewest

    reached = _moved(lines[slot_line], -slot_place, entries)
    cyclic = Entries(*(values[entries.modulo != 0] for values in entries))
    allowed = ((reached[:, cyclic.column] - cyclic.low) % cyclic.modulo <= cyclic.high - cyclic.low).all(axis=1)
    reached[:, entries.column[entries.ends != 0]] = 0
    node = np.full(len(reached), -1, np.int32)
    following, node[allowed] = _distinct(reached[allowed])
    return Layer(origin, first, last, node), following


def _moved(labels: np.ndarray, particles: np.ndarray, entries: Entries) -> np.ndarray:
    """The labels, changed in place by so many more particles in the mode."""
    for column, weight, modulo in zip(entries.column, entries.weight, entries.modulo):
        labels[:, column] += weight * particles
        if modulo:
            labels[:, column] %= modulo
    return labels


def _distinct(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels in descending order, and the place of each among them."""
    columns = np.array(labels.T, order="C")  # each pass below then runs through memory in order
    np.subtract(columns.max(axis=1, initial=0)[:, None], columns, out=columns)
    _, first, places = np.unique(row_keys(columns.T), return_index=True, return_inverse=True)
    return labels[first], places


def _slots(line: np.ndarray, start: np.ndarray, end: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """Gives one slot to every place on a line that some range `start` to `end` covers.

    Returns the first slot of each range, and the line and the place of each slot.
    """
    # All lines are laid end to end, with gaps. Ranges that touch one another then join into pieces.
    lowest = start.min()
    pitch = end.max() - lowest + 2
    start, end = line * pitch + start - lowest, line * pitch + end - lowest
    order = np.argsort(start, kind="stable")
    covered = np.maximum.accumulate(end[order])
    begins = np.flatnonzero(np.append(True, start[order[1:]] > covered[:-1] + 1))
    piece_start = start[order[begins]]
    lengths = covered[np.append(begins[1:], len(order)) - 1] + 1 - piece_start
    total = int(lengths.sum())
    require_at_most(total * width, MAX_SLOTS if line.max() == 0 else MAX_LABEL_ENTRIES)
    to_slot = np.cumsum(lengths) - lengths - piece_start
    slot_line, slot_place = np.divmod(np.arange(total) - to_slot.repeat(lengths), pitch)
    return start + to_slot[np.searchsorted(piece_start, start, "right") - 1], slot_line, slot_place + lowest
