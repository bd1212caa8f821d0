"""Tables for the pairs kernel. None of them runs over configurations."""

from collections.abc import Sequence
from threading import get_ident

import numpy as np

from fockmpi.action.linear import Coefficients, Linear, share_one_array
from fockmpi.action.stage import Span, Stage
from fockmpi.action.tables import Matrix
from fockmpi.action.terms import Group, Layout
from fockmpi.errors import InputError
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.lanes import WIDTH, aligned
from fockmpi.kernels.links import Links
from fockmpi.kernels.pairs import Coupling, apply_pairs
from fockmpi.kernels.reach import Side, Walk, mark_reach
from fockmpi.kernels.rows import Update
from fockmpi.kernels.tiles import TILE
from fockmpi.kernels.window import Marks, Window
from fockmpi.operators.monomials import unique_rows
from fockmpi.space.chain import Chain

_apply_pairs = Repeated(apply_pairs)

DENSE_FILL = 0.3  # from this share of non-zero entries on, a coupling is multiplied as a dense matrix


def _steps(between: Chain, outer: Chain, rank: int, bounded: bool) -> np.ndarray:
    """`Side.steps`: differences of a bond's share in the address, as more of the added particles lie after it."""
    lengths = between.high - between.low + 2
    bond = np.minimum(np.arange(between.modes + 1).repeat(lengths), between.modes - 1)
    left = np.arange(between.nodes) - between.paths.base.repeat(lengths) + np.arange(rank + 1)[:, None]
    inside = np.clip(left, outer.low[bond], outer.high[bond])
    after = np.clip(inside - outer.caps[bond], outer.low[bond + 1], outer.high[bond + 1])
    share = outer.paths.below[outer.paths.base[bond] + inside] - outer.paths.below[outer.paths.base[bond + 1] + after]
    if bounded:  # one bond out of bounds must make the address negative; caps are caught by the weights
        penalty = 2 * (outer.modes + 1) * outer.size
        if penalty * (outer.modes + 1) >= 1 << 62:
            raise InputError("a space with bounds needs modes^2 * dimension below 2^61")
        share[left != inside] = -penalty
    return np.vstack([share[:1], np.diff(share, axis=0)[::-1]])


class Reach:
    """The way from an intermediate space to an outer one, by adding any of some tuples of modes."""

    def __init__(self, between: Chain, outer: Chain, tuples: np.ndarray, bounded: bool) -> None:
        (count, rank), modes = tuples.shape, outer.modes
        tuples = tuples.astype(np.int64)
        repeat = np.zeros_like(tuples)
        for i in range(1, rank):
            repeat[:, i] = np.where(tuples[:, i] == tuples[:, i - 1], repeat[:, i - 1] + 1, 0)
        repeats = np.zeros(modes, np.int64)
        np.maximum.at(repeats, tuples, repeat + 1)
        places = (np.arange(1, rank + 1) * (modes + 1) + tuples + 1) * TILE, (repeat * modes + tuples) * TILE
        self._tables = _steps(between, outer, rank, bounded), outer.caps, repeats, *map(np.ascontiguousarray, places)
        self._running = (rank + 1) * (modes + 1) * TILE, rank * modes * TILE
        self.between, self.count = between, count
        self._sides: dict[int, Side] = {}
        self._walks: dict[int, Walk] = {}

    def side(self) -> Side:
        """The tables, with workspace for this thread."""
        if (thread := get_ident()) not in self._sides:
            running = aligned(self._running[0], np.int64), aligned(self._running[1])
            lanes = aligned(self.count * TILE, np.int64), aligned(self.count * TILE)
            active, mask, spare = (aligned(length, np.int64) for length in (self.count, 2 * self.count, WIDTH))
            self._sides[thread] = Side._make(
                [*self._tables, *running, active, *lanes, mask, np.arange(self.count), spare]
            )
        return self._sides[thread]

    def walk(self) -> Walk:
        """Workspace for this thread's way through the intermediate space."""
        if (thread := get_ident()) not in self._walks:
            bonds = self.between.modes + 1
            self._walks[thread] = Walk(self.between.paths, aligned(bonds, np.int64), aligned(bonds * TILE, np.int64))
        return self._walks[thread]

    def mark(self, span: Span, marks: Marks) -> None:
        mark_reach(self.walk(), self.side(), span, marks)


class PairsStage(Stage):
    """Any one group of terms, also one that changes particle numbers."""

    scatters, extent, granule = True, WIDTH, 16 * TILE

    def __init__(self, group: Group, layout: Layout, parts: Sequence[Coefficients]) -> None:
        """`parts` are the real parts of the coefficients and, unless they are all zero, the imaginary parts."""
        between = layout.intermediate(group.created, group.removed)
        (targets, rows), (sources, columns) = unique_rows(group.creators), unique_rows(group.annihilators)
        self._source = self._target = Reach(between, layout.chain, sources, layout.is_bounded)
        if not (layout.is_square and np.array_equal(sources, targets)):
            self._target = Reach(between, layout.target_chain, targets, layout.is_bounded)
        size, sparse = len(targets) * len(sources), Matrix(parts[0])
        is_dense, self.linears = len(group) >= DENSE_FILL * size, []
        for part in parts:
            factor = group.factor * part.used[group.index]
            if is_dense:
                self.linears.append(Linear(part))
                self.linears[-1].append(size, rows * len(sources) + columns, group.index, factor)
            else:
                sparse.value = Linear(part)
                sparse.append(np.arange(len(targets)), Links(rows, group.index, columns, factor))
                self.linears.append(sparse.value)
        values = share_one_array(self.linears)
        dense = values.reshape(-1, len(sources)) if is_dense else np.zeros((0, 0))
        self._matrices = dense, sparse.for_tiles()._replace(value=values)
        self._couplings: dict[int, Coupling] = {}
        self.units, self.streams = between.size, max(len(sources), len(targets))

    def run(self, x: Window, y: Window, update: Update, tickets: np.ndarray) -> None:
        if (thread := get_ident()) not in self._couplings:
            length = (self.streams + 3) * TILE
            tiles = aligned(2 * length), aligned(4 * length)
            self._couplings[thread] = Coupling(*self._matrices, *tiles, self._source is self._target)
        sides = self._source.walk(), self._source.side(), self._target.side()
        # Real vectors come only while the imaginary parts are zero.
        span, matrices = (update.start, update.stop), min(len(self.linears), x.parts)
        _apply_pairs(*sides, self._couplings[thread], x, y, span, update.scale, matrices)

    def mark_source(self, span: Span, marks: Marks) -> None:
        self._source.mark(span, marks)

    def mark_target(self, span: Span, marks: Marks) -> None:
        self._target.mark(span, marks)
