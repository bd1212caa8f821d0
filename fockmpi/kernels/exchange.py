"""Between a sector of the exchange of two species and the whole space, with no table over the configurations.

Head and tail are the two species, so the whole vector is a matrix that equals its transpose up to a sign. The states of
the sector are the places of each row up to the diagonal, in reverse order.
"""

import math
from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import inline, kernel
from fockmpi.kernels.lanes import next_ticket, peek, poke, rolled
from fockmpi.kernels.rows import Update
from fockmpi.kernels.window import Marks, Window, locate, mark

_PER_TICKET = 1 << 15
_HALF_ROOT = math.sqrt(0.5)


class Triangle(NamedTuple):
    """Tables over the rows of the whole space, in their order."""

    start: np.ndarray  # in the whole space; then its dimension
    address: np.ndarray  # of its first state in the sector; then that dimension
    sector: np.ndarray
    first: np.ndarray  # for each sector of the cut: the number of tails in those before
    mate: np.ndarray  # for each tail: the row that has it as its head
    position: np.ndarray  # [row, sector]: where a row of that sector has this head as its tail
    sign: float  # of the transpose


@inline
def _row_of(edges: np.ndarray, at: int) -> int:
    row, high = 0, len(edges) - 2
    while row < high:
        middle = (row + high + 1) >> 1
        row, high = (middle, high) if edges[middle] <= at else (row, middle - 1)
    return row


@inline
def _sources(triangle: Triangle, folds: bool, row: int, at: int) -> tuple[int, float, int, float]:
    """The two addresses and weights that make the amplitude at a target address, which lies in this row."""
    start, end = peek(triangle.start, row), peek(triangle.address, row + 1)
    position = end - 1 - at if folds else at - start
    mate = peek(triangle.mate, peek(triangle.first, peek(triangle.sector, row)) + position)
    across = peek(triangle.position, row * triangle.position.shape[1] + peek(triangle.sector, mate))
    if folds:
        weight = 0.5 if mate == row else _HALF_ROOT
        return start + position, weight, peek(triangle.start, mate) + across, triangle.sign * weight
    if mate > row:
        address, weight = peek(triangle.address, mate + 1) - 1 - across, triangle.sign * _HALF_ROOT
    elif mate < row:
        address, weight = end - 1 - position, _HALF_ROOT
    else:
        address, weight = max(end - 1 - position, 0), 1.0 * (triangle.sign > 0)
    return address, weight, address, 0.0


@inline
def _carry(triangle: Triangle, folds: bool, x: Window, y: Window, update: Update, span: tuple[int, int]) -> None:
    edges = triangle.address if folds else triangle.start
    at, row = span[0], _row_of(edges, span[0])
    while at < span[1]:
        stop, out = min(span[1], edges[row + 1]), locate(y, at) - at * y.parts
        for target in range(at, stop):
            rolled()
            one, weight, other, other_weight = _sources(triangle, folds, row, target)
            one, other, place = locate(x, one), locate(x, other), out + target * y.parts
            for part in range(x.parts):
                rolled()
                value = weight * peek(x.data, one + part)
                if folds:
                    value = update.scale * (value + other_weight * peek(x.data, other + part))
                    value += peek(y.data, place + part)
                poke(y.data, place + part, value)
        at, row = stop, row + 1


@kernel
def exchange(triangle: Triangle, folds: bool, x: Window, y: Window, update: Update, tickets: np.ndarray) -> None:
    """For the addresses `update.start:update.stop` of y: add the projection of x on the sector, times the scale, if it
    `folds`; or else write x as a whole vector.
    """
    at = update.start + next_ticket(tickets) * _PER_TICKET
    while at < update.stop:
        span = at, min(at + _PER_TICKET, update.stop)
        if folds:
            _carry(triangle, True, x, y, update, span)
        else:
            _carry(triangle, False, x, y, update, span)
        at = update.start + next_ticket(tickets) * _PER_TICKET


@kernel
def mark_exchange(triangle: Triangle, folds: bool, span: tuple[int, int], marks: Marks) -> None:
    """Mark what `exchange` reads."""
    edges = triangle.address if folds else triangle.start
    row = _row_of(edges, span[0])
    for target in range(span[0], span[1]):
        while edges[row + 1] <= target:
            row += 1
        one, _, other, _ = _sources(triangle, folds, row, target)
        mark(marks, one, 1)
        mark(marks, other, 1)
