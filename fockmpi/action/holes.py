"""Tables for the holes kernel."""

from functools import partial

import numpy as np

from fockmpi.action.factors import Factors, split
from fockmpi.action.groups import Group
from fockmpi.action.layout import Layout
from fockmpi.action.linear import Coefficients, Linear
from fockmpi.action.scratch import Scratch
from fockmpi.action.stage import Span, Stage
from fockmpi.action.tables import ROOT, all_links, head_part, tail_part
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.holes import Holes, Moves, apply_holes
from fockmpi.kernels.lanes import WIDTH
from fockmpi.kernels.node_tables import once_for
from fockmpi.kernels.rows import Update
from fockmpi.kernels.window import Marks, Window, mark_rows
from fockmpi.parallel.collectives import Ranks
from fockmpi.space.graph import Graph, places_within

_apply_holes = Repeated(apply_holes)


def holes_cut(group: Group, layout: Layout) -> int | None:
    """The cut after the group's first species, if the terms move one particle of it and act on later species."""
    if not (layout.is_square and layout.is_counting) or len(group.created) < 2 or group.created[0] == group.created[1]:
        return None
    if layout.source.species[group.created[0]].spin > 0.5:  # the element of a larger spin is no product of two halves
        return None
    return int(layout.source.first_modes[group.created[1]])


def reduced_graph(layout: Layout, species: int) -> Graph:
    """The configurations with one particle of a species removed."""
    modes = layout.source.places_by_species[species][:, None]
    return layout.between(modes, modes).graph


def _holes(layout: Layout, species: int, cut: int) -> Holes:
    reduced, modes = reduced_graph(layout, species), layout.source.places_by_species[species][:, None]
    heads = head_part(reduced, cut, (0, reduced.size))[0]
    adders = Factors.of(np.full_like(modes, -1), modes, np.zeros(len(modes), np.int64))
    found = all_links(layout.graph, reduced, heads, adders, ROOT)
    count = np.bincount(found.target, minlength=len(heads.address))
    shape = len(count), -(-count.max() // WIDTH) * WIDTH
    holes = Holes(count, np.zeros(shape, np.int64), np.full(shape, -1), np.zeros(shape))
    places = found.target, places_within(count)
    holes.mode[places], holes.row[places], holes.weight[places] = found.monomial, found.source, found.weight
    return holes


def _moves(group: Group, layout: Layout, cut: int, coupling: Linear) -> Moves:
    graph, species = layout.graph, group.created[0]
    (head, tail), modes = split([group], layout, cut), layout.source.species[species].modes
    monomials, numbers = tail.distinct()
    k, q = (side[:, -1] - layout.source.first_modes[species] for side in head[:2])
    coupling.append(len(monomials.place) * modes**2, (numbers * modes + q) * modes + k, tail.place, tail.factor)

    found = all_links(graph, graph, tail_part(graph, cut), monomials, graph.sector_slots(cut))
    order = np.lexsort((found.weight, found.monomial))
    monomial, weight = found.monomial[order], found.weight[order]
    starts = np.flatnonzero((np.diff(monomial, prepend=-1) != 0) | (np.diff(weight, prepend=0) != 0))
    places = (np.stack([found.source[order], found.target[order]], axis=1) * WIDTH).astype(np.uint32).ravel()
    runs = np.append(starts, len(order)), monomial[starts], weight[starts], places
    return Moves(int(graph.tails(cut)[0]), *runs, coupling.array.reshape(-1, modes, modes))


class HolesStage(Stage):
    """The terms of a group for which `holes_cut` gives a cut."""

    scatters = True

    def __init__(self, group: Group, layout: Layout, coefficients: Coefficients) -> None:
        cut = int(layout.source.first_modes[group.created[1]])
        self._holes, self._variable = _holes(layout, group.created[0], cut), coefficients.variable
        self._scratch, self.linears = Scratch(), [Linear(coefficients)]
        self._make_moves = partial(_moves, group, layout, cut, self.linears[0])
        self.units, self.streams = self._holes.row.shape
        self.extent = int(layout.graph.tails(cut)[0])

    def finish(self, node: Ranks) -> None:
        self._holes = once_for(node, lambda: self._holes)
        self._moves = {1: once_for(Ranks() if self._variable else node, self._make_moves)}

    def run(self, x: Window, y: Window, update: Update, tickets: np.ndarray) -> None:
        work = self._scratch.workspace(self.streams * (self.extent * x.parts + WIDTH), 2 * WIDTH * WIDTH)
        if x.parts not in self._moves:
            self._moves[x.parts] = self._moves[1]._replace(places=self._moves[1].places * np.uint32(x.parts))
        _apply_holes(self._holes, self._moves[x.parts], x, y, work, update)

    def mark_source(self, span: Span, marks: Marks) -> None:
        mark_rows(marks, self._holes.row[span[0] : span[1]].ravel(), np.array([self.extent]))
