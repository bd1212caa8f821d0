"""Tables for the rows kernel of a sector."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from fockmpi.action.factors import Factors, Sorted, sort_terms
from fockmpi.action.groups import Group
from fockmpi.action.layout import Layout
from fockmpi.action.linear import Coefficients
from fockmpi.action.scratch import Scratch
from fockmpi.action.stage import Span, Stage
from fockmpi.action.tables import ROOT, head_diagonals, links
from fockmpi.action.tail_tables import TailTables
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.links import Part
from fockmpi.kernels.node_tables import exchanged
from fockmpi.kernels.orbit_rows import Targets, apply_orbit_rows
from fockmpi.kernels.permuted import BUFFER, Sources
from fockmpi.kernels.rows import Update
from fockmpi.kernels.strips import STRIP
from fockmpi.kernels.tiles import TILE
from fockmpi.kernels.window import Marks, Window, mark_rows
from fockmpi.operators.monomials import unique_rows
from fockmpi.parallel.collectives import Ranks
from fockmpi.space.graph import places_within
from fockmpi.space.orbits import Orbits

_apply_orbit_rows = Repeated(apply_orbit_rows)


class OrbitRowsStage(Stage):
    """Any terms, for the target's states in one span. Its source is what `UnfoldStage` makes."""

    scatters = False

    def __init__(
        self,
        groups: Sequence[Group],
        layout: Layout,
        orbits: tuple[Orbits, Orbits],
        span: Span,
        coefficients: Coefficients,
    ) -> None:
        (source, target), cut = orbits, orbits[1].cut
        terms, table = sort_terms(groups, layout, cut, coefficients.values), target.rows
        rows = np.flatnonzero(
            (np.diff(table.address) > 0) & (table.address[:-1] < span[1]) & (table.address[1:] > span[0])
        )
        address, sector = layout.target_graph.rank_heads(target.heads(rows), cut)
        heads = Part(0, cut, np.zeros(len(rows), np.int64), address, np.zeros(len(rows), np.int64))
        self._sources, self._source_widths, source_sector = _sources(layout, source, heads, sector, terms, coefficients)

        positions = table.listed - table.start[:-1].repeat(np.diff(table.pointer))
        listed = np.stack([table.pointer[rows], table.pointer[rows + 1]], axis=1)
        first = np.where(listed[:, 0] < listed[:, 1], np.append(positions, 0)[listed[:, 0]], table.regular[rows])
        own = source.rows.start[rows] if layout.is_square else rows[:0]
        states = first, table.regular[rows], table.address[rows] + np.diff(listed)[:, 0], listed
        diagonals = head_diagonals(layout, heads, terms.diagonals)
        self._targets = Targets(own, diagonals, *states, positions, 1 / np.sqrt(table.listed_size))

        ordered = source.tails.of(layout.graph), target.tails.of(layout.target_graph)
        self._tails = TailTables(layout, cut, coefficients, terms, sector, source_sector, ordered)
        self._sector, self._permutations = sector, ordered[0].permutations
        self._addresses = table.address[rows], table.address[rows + 1]
        self._tiles: dict[tuple[int, int, int], tuple[np.ndarray, np.ndarray]] = {}
        self._scratch, self.linears = Scratch(), []
        self.units, self.extent = int(table.address[-1]), int(max(side.widths.max() for side in ordered))
        self.granule, self.streams = self.extent, int(np.ptp(self._sources.pointer, axis=1).max(initial=0)) + 1
        self._longest = int(max(self._tails.width[sector].max(initial=0), self._source_widths.max(initial=0)))

    def finish(self, node: Ranks) -> None:
        self._tails.finish(node)

    def partners(self, pair: Ranks) -> Stage:
        # The permutations, which end the sources, are the space's and the same on both ranks.
        other, shared = copy(self), self._sources[-len(self._permutations) :]
        tables = self._sources[: -len(shared)], self._targets, self._sector, self._addresses, self._longest
        for stage, (sources, *others) in zip((self, other), exchanged(pair, tables)):
            stage._targets, stage._sector, stage._addresses, stage._longest = others  # type: ignore[assignment]
            stage._sources, stage._tiles = Sources(*sources, *shared), {}
        return other

    def _rows_in(self, span: Span) -> np.ndarray:
        return np.arange(
            np.searchsorted(self._addresses[1], span[0], "right"), np.searchsorted(self._addresses[0], span[1])
        )

    def _tiles_in(self, span: Span, height: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows whose states begin near one another share a tile, the earliest first."""
        rows = self._rows_in(span)
        rows = rows[np.lexsort((self._targets.first[rows], self._sector[rows]))]
        sectors, begin, count = np.unique(self._sector[rows], return_index=True, return_counts=True)
        tiles = -(-count // height)
        first = begin.repeat(tiles) + height * places_within(tiles)
        return np.stack(
            [sectors.repeat(tiles), first, np.minimum(first + height, (begin + count).repeat(tiles))], axis=1
        ), rows

    def run(self, x: Window, y: Window, update: Update, tickets: np.ndarray) -> None:
        key = update.start, update.stop, x.parts
        if key not in self._tiles:
            self._tiles[key] = self._tiles_in(key[:2], TILE // x.parts)
        tails = self._tails.of(x.parts)
        work = self._scratch.workspace((self._longest + STRIP) * TILE + BUFFER, tails.diagonals + TILE)
        tables = self._targets, self._sources, tails, self._tiles[key]
        _apply_orbit_rows(*tables, x, y, work, update, tickets)

    def mark_source(self, span: Span, marks: Marks) -> None:
        if len(rows := self._rows_in(span)):
            sources = slice(self._sources.pointer[rows[0], 0], self._sources.pointer[rows[-1], -1])
            mark_rows(marks, self._sources.start[sources], self._source_widths[sources])
            if len(self._targets.own):
                mark_rows(marks, self._targets.own[rows], self._tails.width[self._sector[rows]])


def _sources(
    layout: Layout, orbits: Orbits, heads: Part, sector: np.ndarray, terms: Sorted, coefficients: Coefficients
) -> tuple[Sources, np.ndarray, np.ndarray]:
    """The sources of all rows, the width of each, and the source sector for each pass and sector."""
    moves = terms.moves._replace(
        factor=terms.moves.factor * coefficients.values[terms.moves.place], place=0 * terms.moves.place
    )
    maps = Factors(*map(np.concatenate, zip(moves, terms.passes.heads._replace(place=terms.passes.heads.place + 1))))
    tails, lists = orbits.tails.of(layout.graph), 1 + terms.passes.number
    source_sector = np.full((lists, len(layout.target_graph.tails(heads.last))), -1)
    pieces = [(*np.zeros((4, 0), np.int64), np.zeros(0, complex))]
    for _, found in links(layout.graph, layout.target_graph, heads, maps, ROOT):
        source_sector[found.monomial, sector[found.target]] = found.sector
        merged, number = unique_rows(
            np.stack([found.target * lists + found.monomial, found.source, found.sector], axis=1)
        )
        weight = np.bincount(number, found.weight, len(merged))
        (owner, address, reached), weight = merged[weight != 0].T, weight[weight != 0]
        row, element, phase = orbits.locate_heads(layout.graph.configurations_at(address))
        permutation = element * len(tails.numbers) + tails.first[reached]
        pieces.append((owner, orbits.rows.start[row], permutation, tails.widths[reached], weight * phase))
    owner, start, permutation, widths, weight = map(np.concatenate, zip(*pieces))
    pointer = np.searchsorted(owner, np.arange(len(sector))[:, None] * lists + np.arange(lists + 1))
    sources = Sources(pointer, start, permutation, weight.view(float).reshape(-1, 2), *tails.permutations)
    return sources, widths, source_sector[1:]
