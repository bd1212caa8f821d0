"""Dense terms on a sector whose only symmetry is the exchange U of its two species.

With P the projector on the sector, P T P = P (U T U) P for any terms T. So terms of the first species may act on the
second in their place, and of the terms between both, the holes kernel visits half the intermediate configurations.
That half of the work is done on the whole vector, and the result is projected.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fockmpi.action.costs import CALL, Cost
from fockmpi.action.groups import Group, chain_ordered, joined
from fockmpi.action.layout import Layout
from fockmpi.action.planner import Choice, Plan, Preference, choose
from fockmpi.action.stage import Span, Stage
from fockmpi.action.tables import heads_in
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.exchange import Triangle, exchange, mark_exchange
from fockmpi.kernels.rows import Update
from fockmpi.kernels.window import Marks, Window
from fockmpi.space import Basis
from fockmpi.space.graph import places_within

_exchange = Repeated(exchange)

WHOLE_VECTORS = 2  # that a product holds, each as long as two of the sector
_CARRYING = 2.5  # nanoseconds for an amplitude on its way in or out


def is_exchange_sector(basis: Basis) -> bool:
    """Whether head and tail are two species of fixed number, and their exchange is all of the group."""
    if not basis.group or len(basis.group) != 2 or len(basis.species) != 2 or basis.order is not None:
        return False
    modes, first = len(basis.places), basis.species[0]
    is_swap = np.array_equal(basis.group.images[1], np.roll(np.arange(modes), modes // 2))
    return is_swap and basis.cut == first.modes and first.particles is not None


def _exchanged(group: Group, basis: Basis) -> Group:
    """U T U."""
    sides, factor = [], group.factor
    for modes in group.creators, group.annihilators:
        places, sign = chain_ordered(
            (modes + basis.cut) % (2 * basis.cut), [basis.species[0].fermionic] * modes.shape[1]
        )
        sides.append(places)
        factor = factor * sign
    created, removed = (tuple(1 - species for species in side[::-1]) for side in (group.created, group.removed))
    return Group(created, removed, sides[0], sides[1], group.index, factor)


def is_halved(choice: Choice) -> bool:
    """Whether a choice of an exchanging plan visits half of its intermediate configurations."""
    return choice.kernel == "holes" and choice.group.created == (0, 1)


def _halved(choice: Choice, basis: Basis) -> Choice:
    both = joined([choice.group, _exchanged(choice.group, basis)])
    return Choice("holes", replace(both, factor=both.factor / 2), choice.cost._replace(time=0.55 * choice.cost.time))


def exchanging_plan(
    groups: Sequence[Group], layout: Layout, basis: Basis, slices: int, prefer: Preference, values: np.ndarray | None
) -> Plan | None:
    """None if the terms are sparse, since the rows of a sector then do better."""
    by_pattern: dict[tuple[int, ...], list[Group]] = {}
    for group in groups:
        later = _exchanged(group, basis) if 2 * sum(group.created) < len(group.created) else group
        by_pattern.setdefault(later.created, []).append(later)
    is_diagonal = all(group.diagonal.all() for group in groups)
    prefer = prefer._replace(kernel="rows" if is_diagonal else prefer.kernel, cut=basis.cut)
    plan = choose(list(map(joined, by_pattern.values())), layout, slices, prefer, values)
    if not (is_diagonal or any(choice.scatters for choice in plan.choices)):
        return None
    choices = [_halved(choice, basis) if is_halved(choice) else choice for choice in plan.choices]
    carrying = Cost(2 * CALL + 3 * _CARRYING * basis.dimension, 8 * WHOLE_VECTORS * layout.graph.size / slices, 4.0)
    return Plan(plan.cut, choices, Cost(*map(sum, zip(plan.overhead, carrying))), is_exchanging=True)


def triangle_of(basis: Basis) -> Triangle:
    assert basis.group
    graph, cut, first = basis.graph, basis.cut, basis.species[0]
    start, sector = heads_in(graph, cut, (0, graph.size))
    widths = graph.tails(cut)
    mate = np.searchsorted(start, graph.rank_heads(np.roll(graph.tail_configurations(cut), cut, axis=1), cut)[0])
    position, tail_sector = np.zeros((len(start), len(widths)), np.int64), np.arange(len(widths)).repeat(widths)
    position[mate, tail_sector] = places_within(widths)
    sign = float(basis.group.eigenvalues[1] * (-1) ** (first.fermionic * first.fixed_particles))
    firsts, own = np.cumsum(widths) - widths, sector * len(start) + np.arange(len(start))
    states = np.searchsorted(tail_sector * len(start) + mate, own, "right" if sign > 0 else "left") - firsts[sector]
    address = np.append(0, np.cumsum(states))
    if address[-1] != basis.dimension:
        raise AssertionError("the rows of the sector do not match its dimension")
    mates = start[mate], address[mate + 1] - 1, sector[mate]
    return Triangle(np.append(start, graph.size), address, sector, firsts, *mates, position, sign)


class ExchangeStage(Stage):
    """If it `folds`, it adds the projection of a whole vector to the sector's. If not, it overwrites a whole vector."""

    scatters, extent = False, 1

    def __init__(self, triangle: Triangle, folds: bool) -> None:
        self._triangle, self._folds, self.linears = triangle, folds, []
        self.units, self.streams = int((triangle.address if folds else triangle.start)[-1]), len(triangle.sector)
        self.granule, self.seconds = int(np.diff(triangle.start).max()), 1e-9 * _CARRYING * self.units

    def run(self, x: Window, y: Window, update: Update, tickets: np.ndarray) -> None:
        _exchange(self._triangle, self._folds, x, y, update, tickets)

    def mark_source(self, span: Span, marks: Marks) -> None:
        mark_exchange(self._triangle, self._folds, (int(span[0]), int(span[1])), marks)
