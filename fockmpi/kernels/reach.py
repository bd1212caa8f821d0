"""Walks the intermediate configurations K, a tile at a time, and finds where adding particles to them leads.

Where the nodes of the graph are particle numbers, running sums give the addresses with no table. Elsewhere they are
looked up in tables over heads and tails. The kind of walk decides, when a kernel is compiled.
"""

from fockmpi.kernels.compiler import TRUE, ZERO, by_first_argument, kernel
from fockmpi.kernels.lanes import WIDTH, rolled
from fockmpi.kernels.lookup import RowWalk, look_up, next_segments, start_rows
from fockmpi.kernels.running import PathWalk, next_paths, start_paths, sum_up
from fockmpi.kernels.sides import Side
from fockmpi.kernels.tiles import TILE
from fockmpi.kernels.window import Marks, mark

Walk = PathWalk | RowWalk

# start_walk(walk, address)
start_walk = by_first_argument({PathWalk: start_paths, RowWalk: start_rows})
# next_tile(walk, following) lays out the next tile. It returns `stale` for `reach`, and `following` for the next call.
next_tile = by_first_argument({PathWalk: next_paths, RowWalk: next_segments})
# reach(walk, side, stale, count, skip_idle) fills the side for `count` lanes, and returns the number of active tuples.
reach = by_first_argument({PathWalk: sum_up, RowWalk: look_up})


@kernel
def mark_reach(walk: Walk, side: Side, span: tuple[int, int], marks: Marks) -> None:
    """Mark what the intermediate configurations in `span` reach on one side."""
    following = ZERO
    is_sampled = marks.stride > TILE // 2
    for first in range(span[0], span[1], marks.stride if is_sampled else TILE):
        if first == span[0] or is_sampled:
            following = ZERO
            start_walk(walk, first)
        stale, following = next_tile(walk, following)
        for register in range(2 * reach(walk, side, stale, 1 if is_sampled else min(TILE, span[1] - first), TRUE)):
            mask = side.mask[register]
            for lane in range(WIDTH):
                rolled()
                if mask >> lane & 1:
                    mark(marks, side.address[register * WIDTH + lane], WIDTH)
