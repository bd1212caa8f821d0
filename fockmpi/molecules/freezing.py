"""An operator in an active space: some orbitals are always full, and others always empty."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product

import numpy as np

from fockmpi.operators import Operator
from fockmpi.operators.monomials import Block, Kind, Pattern

_FROZEN, _DROPPED = -1, -2


def in_active_space(operator: Operator, frozen: list[int], active: list[int]) -> Operator:
    """P operator P on species that have the ascending `active` orbitals alone. It must keep their numbers."""
    smaller = {kind: kind._replace(modes=len(active)) for kind in operator.kinds}
    numbers = np.full(max(kind.modes for kind in operator.kinds), _DROPPED, np.int32)
    numbers[frozen], numbers[active] = _FROZEN, np.arange(len(active))
    pieces = (piece for block in operator.blocks for piece in _contracted(block, numbers, smaller))
    return Operator((((), piece) for piece in pieces), smaller.values())


def _contracted(block: Block, numbers: np.ndarray, smaller: Mapping[Kind, Kind]) -> Iterator[Block]:
    """A term survives if it puts back the frozen electrons that it takes. Their factors move to the outside, and go."""
    kinds = block.pattern.creators
    columns, created, removed = range(len(kinds)), numbers[block.creators], numbers[block.annihilators]
    for count in range(len(kinds) + 1):
        for put, taken in product(map(list, combinations(columns, count)), repeat=2):
            if [kinds[i] for i in put] != [kinds[i] for i in taken]:
                continue
            left, right = ([i for i in columns if i not in chosen] for chosen in (put, taken))
            fitting = (created[:, put] == _FROZEN) & (block.creators[:, put] == block.annihilators[:, taken])
            rows = fitting.all(axis=1) & (created[:, left] >= 0).all(axis=1) & (removed[:, right] >= 0).all(axis=1)
            if rows.any():
                rest, sign = tuple(smaller[kinds[i]] for i in left), (-1) ** (sum(put) + sum(taken))
                values = sign * block.coefficients[rows]
                yield Block(Pattern(rest, rest), created[rows][:, left], removed[rows][:, right], values)
