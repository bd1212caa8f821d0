"""Configurations drawn from a state, as a quantum-gas microscope sees them.

The probabilities are rounded to whole numbers that add up to at most 2^62. Sums of those do not depend on their order,
so a seed gives the same shots on any number of ranks.
"""

from collections.abc import Iterator

import numpy as np

from fockmpi.errors import whole_number
from fockmpi.measure.expectations import squared_norm
from fockmpi.space import Basis, State, require_state

_CHUNK = 1 << 14
_TOTAL = 2.0**62
_SHOT_COPIES = 4  # of the result, while the shots are gathered and moved by symmetries


def sample_bytes(shots: int, modes: int) -> int:
    """What each rank needs for so many shots of all modes of a space."""
    return 8 * _SHOT_COPIES * shots * (modes + 1)


def sample(state: State, shots: int, seed: int) -> tuple[np.ndarray, ...]:
    """Configurations drawn from the squared amplitudes: for each species, its occupations as `(shots, modes)`.

    A spin's occupation is z + S. A state of a sector gives the shots of its state in the whole space.
    """
    require_state(state)
    space, basis = state.space, state.space.basis
    with space.team.together():
        shots, seed = whole_number(shots, "shots"), whole_number(seed, "the seed")
    space.team.agree((shots, seed), "the shots or the seed of a sample")
    space.require_memory(sample_bytes(shots, len(basis.places)), f"a sample of {shots:,} shots", "draw several samples")
    squared_norm(state)
    generator = np.random.default_rng(seed)
    occupations = _drawn(state, shots, generator)[:, basis.places]
    if basis.group:
        occupations = _anywhere_in_orbit(basis, occupations, generator)
    return tuple(np.ascontiguousarray(own) for own in np.hsplit(occupations, basis.first_modes[1:-1]))


def _squares(state: State) -> Iterator[np.ndarray]:
    for first in range(0, len(state.local), _CHUNK):
        piece = state.local[first : first + _CHUNK]
        yield piece.real**2 + piece.imag**2


def _tickets(state: State, unit: float, per_unit: float) -> Iterator[np.ndarray]:
    return (np.rint(squares / unit * per_unit).astype(np.int64) for squares in _squares(state))


def _drawn(state: State, shots: int, generator: np.random.Generator) -> np.ndarray:
    """The occupations along the chain; in a sector, those of representatives."""
    space, team = state.space, state.space.team
    largest = team.max(max((float(squares.max()) for squares in _squares(state)), default=0.0))
    # A first count, which cannot overflow, shows how many tickets the largest weight can have.
    coarse = _TOTAL / space.dimension
    rough = team.sum(sum(int(tickets.sum()) for tickets in _tickets(state, largest, coarse)))
    fine = coarse * _TOTAL / (rough + space.dimension)
    totals = team.collect(sum(int(tickets.sum()) for tickets in _tickets(state, largest, fine)))
    # Drawing integers would reject some random numbers, and which ones depends on the last digits of the total.
    draws = np.minimum((generator.random(shots) * sum(totals)).astype(np.int64), sum(totals) - 1)
    order = np.argsort(draws)
    draws, before = draws[order], sum(totals[: team.rank])
    occupations = np.zeros((shots, len(space.basis.places)), np.int64)
    for chunk, tickets in enumerate(_tickets(state, largest, fine)):
        ends = before + np.cumsum(tickets)
        own, before = slice(*np.searchsorted(draws, [before, ends[-1]])), ends[-1]
        if own.start < own.stop:
            addresses = space.start + chunk * _CHUNK + np.searchsorted(ends, draws[own], "right")
            occupations[order[own]] = _configurations_at(space.basis, addresses)
    return team.sum(occupations)


def _configurations_at(basis: Basis, addresses: np.ndarray) -> np.ndarray:
    """For ascending addresses within one chunk."""
    if not basis.group:
        return basis.graph.configurations_at(addresses)
    return basis.configurations(addresses[0], addresses[-1] + 1)[addresses - addresses[0]]


def _anywhere_in_orbit(basis: Basis, occupations: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """All configurations of an orbit have the same weight, so each shot is moved by a random element."""
    assert basis.group
    images, modes = basis.group.images[generator.integers(len(basis.group), size=len(occupations))], len(basis.places)
    np.subtract(basis.rules.spin[basis.places], occupations, out=occupations, where=images >= modes)
    moved = np.empty_like(occupations)
    np.put_along_axis(moved, images % modes, occupations, axis=1)
    return moved
