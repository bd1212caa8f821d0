"""Tables for the rows kernel and for its other loop order, by columns."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from fockmpi.action.factors import Products, sort_terms, split
from fockmpi.action.groups import Group
from fockmpi.action.layout import Layout
from fockmpi.action.linear import Coefficients
from fockmpi.action.scratch import Scratch
from fockmpi.action.stage import Span, Stage
from fockmpi.action.tables import ROOT, Matrix, head_diagonals, head_part, links
from fockmpi.action.tail_tables import TailTables
from fockmpi.kernels.columns import apply_columns
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.links import Part
from fockmpi.kernels.node_tables import exchanged
from fockmpi.kernels.rows import Heads, Update, apply_rows
from fockmpi.kernels.strips import STRIP
from fockmpi.kernels.tiles import TILE
from fockmpi.kernels.window import Marks, Window, mark_rows
from fockmpi.parallel.collectives import Ranks
from fockmpi.space.graph import places_within

_apply_rows = Repeated(apply_rows)
_apply_columns = Repeated(apply_columns)


class _HeadMaps:
    """The head's side of the passes, for some rows. Pass 0, which has no head map, comes first."""

    def __init__(self, layout: Layout, rows: Part, sector: np.ndarray, passes: Products) -> None:
        maps = passes.heads.take(np.argsort(passes.heads.place, kind="stable"))
        shape = len(rows.address), 1 + len(maps.place)
        source, weight = np.full(shape, -1), np.zeros(shape)
        source[:, 0], weight[:, 0] = rows.address * layout.is_square, 1.0
        self.source_sector = np.full((passes.number, len(layout.target_graph.tails(rows.last))), -1)
        numbered = maps._replace(place=np.arange(len(maps.place)))
        for _, found in links(layout.graph, layout.target_graph, rows, numbered, ROOT):
            source[found.target, 1 + found.monomial], weight[found.target, 1 + found.monomial] = (
                found.source,
                found.weight,
            )
            self.source_sector[maps.place[found.monomial], sector[found.target]] = found.sector
        # Of the columns of a pass, each row fills the first ones, and those that no row needs are dropped.
        edges, needed = np.cumsum([0, 1, *np.bincount(maps.place)]), np.ones(shape[1], bool)
        for first, end in zip(edges[:-1][np.diff(edges) > 1], edges[1:][np.diff(edges) > 1]):
            order = np.argsort(source[:, first:end] < 0, axis=1, kind="stable")
            for table in source, weight:
                table[:, first:end] = np.take_along_axis(table[:, first:end], order, axis=1)
            needed[first + 1 : end] = (source[:, first + 1 : end] >= 0).any(axis=0)
        self.columns = np.append(0, np.cumsum(needed))[edges]
        self.source, self.weight = (np.ascontiguousarray(table[:, needed]) for table in (source, weight))


class RowsStage(Stage):
    """Any terms, for the target addresses in one span."""

    scatters, overwrites = False, True

    def __init__(
        self, groups: Sequence[Group], layout: Layout, cut: int, span: Span, coefficients: Coefficients
    ) -> None:
        terms = sort_terms(groups, layout, cut, None if coefficients.variable else coefficients.values)
        rows, sector = head_part(layout.target_graph, cut, span)
        moves = Matrix(coefficients, np.int64)
        for lines, found in links(layout.graph, layout.target_graph, rows, terms.moves, ROOT):
            moves.append(np.arange(*lines), found)
        maps, diagonals = _HeadMaps(layout, rows, sector, terms.passes), head_diagonals(layout, rows, terms.diagonals)
        passes = maps.columns, maps.source, maps.weight
        self._heads = Heads(
            rows.address, moves.pointer, moves.source.array, moves.value.array, *passes, diagonals, layout.is_square
        )

        self._tails = TailTables(layout, cut, coefficients, terms, sector, maps.source_sector)
        width, source_widths = self._tails.width, np.append(layout.graph.tails(cut), 0)
        self._source_widths = np.vstack([width * layout.is_square, source_widths[maps.source_sector]])  # [pass, sector]
        self._edges = np.searchsorted(sector, np.arange(len(width) + 1))
        self._tiles: dict[tuple[int, int, int], tuple[np.ndarray, np.ndarray]] = {}
        self._scratch, self.linears = Scratch(), [moves.value]
        self.units, self.extent = layout.target_graph.size, int(max(width.max(), source_widths.max()))
        self.granule = self.extent
        self.streams = int(moves.lengths.array.max(initial=0) + maps.columns[-1]) + terms.diagonals.number
        # The second half of a tile is for the passes that sum several rows.
        self._tile_length = (self.extent + STRIP) * TILE * (2 if np.diff(maps.columns).max() > 1 else 1)

    def finish(self, node: Ranks) -> None:
        self._tails.finish(node)

    def partners(self, pair: Ranks) -> Stage | None:
        if self._tails.is_variable:
            return None
        other, self.linears = copy(self), []
        own, theirs = exchanged(pair, (self._heads, self._edges, self._tile_length, self.streams))
        self._heads, (other._heads, other._edges, other._tile_length, other.streams) = own[0], theirs
        other._tiles, other.linears = {}, []
        return other

    def load(self, values: np.ndarray) -> None:
        super().load(values)
        self._tails.load(values)

    def _rows_in(self, span: Span) -> np.ndarray:
        """For each sector, the range of its rows that meet the span."""
        rows = np.zeros((len(self._edges) - 1, 2), np.int64)
        for sector, (a, b, width) in enumerate(zip(self._edges, self._edges[1:], self._tails.width)):
            rows[sector] = a + np.searchsorted(self._heads.start[a:b], [span[0] - width + 1, span[1]])
        return rows

    def _tiles_in(self, span: Span, parts: int) -> tuple[np.ndarray, np.ndarray]:
        """(sector, first row, count) for each tile, and a place for its overlap."""
        if (key := (*span, parts)) in self._tiles:
            return self._tiles[key]
        height = TILE // parts
        begin, end = self._rows_in(span).T
        counts = -((begin - end) // height)
        sector = np.arange(len(counts)).repeat(counts)
        first = begin[sector] + height * places_within(counts)
        tiles = np.stack([sector, first, np.minimum(height, end[sector] - first)], axis=1)
        return self._tiles.setdefault(key, (tiles, np.zeros(len(tiles))))  # another thread may have been faster

    def run(self, x: Window, y: Window, update: Update, tickets: np.ndarray) -> None:
        tiles = self._tiles_in((update.start, update.stop), x.parts)
        work = self._scratch.workspace(self._tile_length, 4 * self.streams + TILE)
        _apply_rows(self._heads, self._tails.of(x.parts), *tiles, x, y, work, update, tickets)

    def overlaps(self, span: Span, parts: int) -> np.ndarray | None:
        return self._tiles_in(span, parts)[1] if self._heads.is_square else None

    def mark_source(self, span: Span, marks: Marks) -> None:
        heads, widths = self._heads, self._source_widths.repeat(np.diff(self._heads.pass_columns), axis=0)
        rows = self._rows_in(span)
        for sector in np.flatnonzero(rows[:, 0] < rows[:, 1]):
            a, b = rows[sector]
            mark_rows(marks, heads.source[heads.pointer[a] : heads.pointer[b]], self._tails.width[sector : sector + 1])
            for sources, width in zip(heads.pass_source[a:b].T, widths[:, sector]):
                if width:
                    mark_rows(marks, sources.copy(), np.array([width]))


class ColumnsStage(Stage):
    """Terms of the head alone, when the cut has one sector and the whole vector is at hand."""

    scatters = False

    def __init__(self, groups: Sequence[Group], layout: Layout, cut: int, coefficients: Coefficients) -> None:
        graph = layout.graph
        rows, width = head_part(graph, cut, (0, graph.size))[0], int(graph.tails(cut)[0])
        matrix = Matrix(coefficients)
        for lines, found in links(graph, graph, rows, split(groups, layout, cut)[0], ROOT):
            matrix.append(np.arange(*lines), found._replace(source=found.source // width))
        self._matrix, self._scratch, self.linears = matrix.for_tiles(), Scratch(), [matrix.value]
        self.units, self.extent, self.streams = graph.size, width, len(rows.address)

    def run(self, x: Window, y: Window, update: Update, tickets: np.ndarray) -> None:
        _apply_columns(self._matrix, x.data, y.data, self._scratch.workspace(self.streams * TILE, 0), update, tickets)
