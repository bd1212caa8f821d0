"""<Psi| C_k (C_q)+ |Psi> for all pairs of some tuples of modes: the entries of a density matrix.

The pairs kernel gathers (C_q)+ |Psi> a block at a time, and one matrix product gives all overlaps.
"""

import numpy as np

from fockmpi.action.executor import padded, share_of, threads_for
from fockmpi.action.paging import Pager, batches
from fockmpi.action.pairs import PairsStage, Reach
from fockmpi.action.schemes import ALONE, broadcast, shares_terms
from fockmpi.action.scratch import Scratch
from fockmpi.action.stage import Span
from fockmpi.action.terms import Layout
from fockmpi.kernels.lanes import aligned
from fockmpi.kernels.pairs import gather_pairs
from fockmpi.kernels.tiles import TILE
from fockmpi.kernels.window import Window
from fockmpi.parallel.threads import in_threads, single_threaded_blas
from fockmpi.space.state import State

_BLOCK_NUMBERS = 1 << 16


def own_overlaps(state: State, species: tuple[int, ...], tuples: np.ndarray) -> np.ndarray:
    """This rank's share: under the terms scheme a block of rows, under the rows scheme a part of every sum.

    `tuples` holds ascending modes of the chain, and `species` the species of each column.
    """
    space, x, count = state.space, state.local, len(tuples)
    layout = Layout(space.species, space.species)
    between, result = layout.intermediate(species, species), np.zeros((count, count), x.dtype)
    if between.is_empty or not count:
        return result
    team, rows = space.team, slice(0, count)
    if shares_terms(space):
        team, rows, x = ALONE, slice(*share_of((0, count), team.rank, team.size)), broadcast(space, x, Scratch())
    reach = Reach(between, layout.chain, tuples, layout.is_bounded)
    pager = Pager(team, space.dimension, PairsStage.extent, count)

    def load(span: Span) -> float:
        return len(pager.need(reach.mark, span).pages) / pager.budget

    spans = padded(team, list(batches(share_of((0, between.size), team.rank, team.size), PairsStage.granule, load)))
    needs = [pager.need(reach.mark, span) for span in spans]
    threads = threads_for(1e-9 * between.size * count * (1 + count / 50) / team.size)
    for span, need, served in zip(spans, needs, pager.announce([[need] for need in needs])):
        result[rows] += _in_threads(reach, pager.fetch(need, served, x), span, rows, threads)
    return result


def _in_threads(reach: Reach, x: Window, span: Span, rows: slice, threads: int) -> np.ndarray:
    if threads == 1:
        return _sum(reach, x, span, rows, 0)
    with single_threaded_blas():
        return np.sum(in_threads(lambda t: _sum(reach, x, share_of(span, t, threads), rows, t), threads), axis=0)


def _sum(reach: Reach, x: Window, span: Span, rows: slice, thread: int) -> np.ndarray:
    count = reach.count
    # An odd number of tiles keeps the rows of the block from competing for the same cache lines.
    pitch = (min(max(_BLOCK_NUMBERS // count, 256), span[1] - span[0]) // TILE | 1) * TILE
    flat = aligned(count * x.parts * pitch)
    block = flat.reshape(count, x.parts * pitch)
    real, crossed = np.zeros((2, rows.stop - rows.start, count))
    for first in range(span[0], span[1], pitch) if len(real) else ():
        if span[1] - first < pitch:
            flat.fill(0)
        gather_pairs(reach.walk(thread), reach.side(thread), x, (first, min(first + pitch, span[1])), flat, pitch)
        real += block[rows] @ block.T
        if x.parts == 2:
            crossed += block[rows, :pitch] @ block[:, pitch:].T
            if len(real) < count:
                crossed -= block[rows, pitch:] @ block[:, :pitch].T
    if x.parts == 1:
        return real
    return real + 1j * (crossed if len(real) < count else crossed - crossed.T)
