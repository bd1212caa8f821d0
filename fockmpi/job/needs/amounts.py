"""Numbers of bytes that are known only to lie between others."""

from dataclasses import dataclass
from typing import NamedTuple

from fockmpi.action.sectors.planning import KEPT_SHARE


@dataclass(frozen=True)
class Amount:
    least: float = 0.0
    most: float = 0.0

    def __add__(self, other: "Amount") -> "Amount":
        return Amount(self.least + other.least, self.most + other.most)

    def __mul__(self, factor: float) -> "Amount":
        return Amount(self.least * factor, self.most * factor)


def total(*amounts: Amount) -> Amount:
    """For things that are held side by side."""
    return sum(amounts, Amount())


def largest(*amounts: Amount) -> Amount:
    """For things that are held one after another."""
    return Amount(max((a.least for a in amounts), default=0.0), max((a.most for a in amounts), default=0.0))


class Needs(NamedTuple):
    """Bytes on each rank: the least that the job can work with, and the most that it takes if it may.

    `cramped` is the most that it takes when its solvers are held to their least, and sectors keep no matrix `elements`.
    `usual` is its part of what a node takes with room to spare, if its solver converges readily.
    """

    least: int
    cramped: int
    preferred: int
    seconds: float
    elements: int
    usual: int

    def cramped_in(self, room: int) -> int:
        """With the elements that are kept on a rank of this size."""
        return self.cramped + min(self.elements, int(KEPT_SHARE * room))
