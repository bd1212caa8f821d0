"""The configurations with the largest amplitudes, found without gathering the vector."""

import numpy as np

from fockmpi.errors import whole_number
from fockmpi.measure.expectations import squared_norm
from fockmpi.space import Space, State, require_state

_CHUNK = 1 << 16
MOST_LEADING = 100_000
# Sizes are compared in steps of this part of the norm, so that amplitudes equal by symmetry go by address.
_GRAIN = 1e-7


def leading_configurations(state: State, count: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """At most `count` amplitudes of the normalised state, the largest first, and each species' occupations as rows.

    They go with creators in the order of the species. In a sector, a row stands for its whole orbit.
    """
    require_state(state)
    space = state.space
    with space.team.together():
        count = whole_number(count, "count", 1, MOST_LEADING)
    space.team.agree(count, "the count of leading configurations")
    norm = squared_norm(state) ** 0.5
    amplitudes, addresses = state.local[:0], np.zeros(0, np.int64)
    for first in range(0, len(state.local), _CHUNK):
        piece = state.local[first : first + _CHUNK] / norm
        rivals = np.flatnonzero(abs(piece) > (abs(amplitudes[-1]) if len(amplitudes) == count else 0))
        amplitudes, addresses = _largest(
            np.append(amplitudes, piece[rivals]), np.append(addresses, space.start + first + rivals), count
        )
    amplitudes, addresses = map(np.concatenate, zip(*space.team.collect((amplitudes, addresses))))
    amplitudes, addresses = _largest(amplitudes, addresses, count)
    space.basis.share_orbits(space.team.nodes.local)
    rows = [[own[0] for own in space.configurations(address, address + 1)] for address in addresses.tolist()]
    return amplitudes * _signs(space, rows), tuple(np.array(own, np.int64) for own in zip(*rows))


def _largest(amplitudes: np.ndarray, addresses: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((addresses, -np.rint(abs(amplitudes) / _GRAIN)))[:count]
    return amplitudes[order], addresses[order]


def _signs(space: Space, rows: list[list[np.ndarray]]) -> np.ndarray:
    """What it costs to bring the creators from the order of the chain to that of the species."""
    whole = space.basis.whole
    return np.array([1 if whole.order is None else whole.locate(row)[1] for row in rows])
