"""How some ranks lie on nodes."""

from functools import cached_property

import numpy as np

from fockmpi.parallel.collectives import Ranks


class Nodes:
    """A node is a run of consecutive ranks with one `host`, so its slices of a vector adjoin. Made collectively.

    `first` has the first rank of each node, and then the number of ranks. `local` are the ranks of this node.
    """

    def __init__(self, ranks: Ranks, host: int) -> None:
        hosts = np.full(ranks.size, host)
        ranks.assemble(hosts, np.arange(ranks.size + 1))
        self.ranks, self.first = ranks, np.append(np.flatnonzero(np.diff(hosts, prepend=-1)), ranks.size)
        self.count, self.number = len(self.first) - 1, int(np.searchsorted(self.first, ranks.rank, "right")) - 1
        self.local = ranks if self.count == 1 else Ranks() if self.count == ranks.size else ranks.split(self.number)
        self.proven_bytes = 0  # that this node has been able to share

    @property
    def are_equal(self) -> bool:
        return not np.ptp(np.diff(self.first))

    @cached_property
    def across(self) -> Ranks:
        """The ranks that have the same place in their nodes as this one. Collective."""
        if self.count in (1, self.ranks.size):
            return Ranks() if self.count == 1 else self.ranks
        return self.ranks.split(self.local.rank)

    @cached_property
    def inner(self) -> "Nodes":
        """This node, as if there were no other. Collective."""
        return self if self.count == 1 else Nodes(self.local, 0)

    @cached_property
    def pair(self) -> Ranks:
        """This rank and its mirror image in the node, with which it evens out its work. Collective."""
        local = self.local
        return local if local.size <= 2 else local.split(min(local.rank, local.size - 1 - local.rank))

    def edges(self, dimension: int) -> np.ndarray:
        """Node n holds the addresses from `edges[n]` up to `edges[n + 1]`."""
        return self.ranks.slices(dimension)[self.first]

    def span(self, dimension: int) -> tuple[int, int]:
        """The addresses that this node holds."""
        start, stop = self.ranks.slices(dimension)[self.first[self.number : self.number + 2]].tolist()
        return start, stop

    def partner(self, node: int) -> int:
        """The rank of a node with which this one exchanges messages, so that all share that work."""
        return int(self.first[node] + self.local.rank % (self.first[node + 1] - self.first[node]))


ALONE = Nodes(Ranks(), 0)
