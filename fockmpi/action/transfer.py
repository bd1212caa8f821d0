"""Amplitudes by address from the ranks that hold them, and with that a state in any other space of the same modes."""

from collections.abc import Iterator

import numpy as np

from fockmpi.action.paging.source import Published
from fockmpi.action.schemes import nodes_for
from fockmpi.action.sectors.exchange import is_exchange_sector
from fockmpi.action.sectors.folding import exchange_of
from fockmpi.space import Basis, Space, State
from fockmpi.space.tails import exchange_signs, moved

_BATCH_ENTRIES = 1 << 21  # configurations times modes that a rank lists at a time


def fetch(state: State, addresses: np.ndarray) -> np.ndarray:
    """The amplitudes at these addresses from the ranks that hold them; 0 at the address -1."""
    space, team = state.space, state.space.team
    owners = np.searchsorted(team.slices(space.dimension), addresses, side="right") - 1
    order = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]
    asked, counts = team.deal(addresses[order], np.bincount(owners[order], minlength=team.size))
    amplitudes = np.zeros(len(addresses), state.local.dtype)
    amplitudes[order] = team.deal(state.local[asked - space.start], counts)[0]
    return amplitudes


def amplitudes_of(state: State, occupations: np.ndarray) -> np.ndarray:
    """The amplitudes in the whole space of some configurations, given along the state's chain."""
    addresses, factors = _located(state.space.basis, occupations)
    return factors * fetch(state, addresses)


def transferred(state: State, space: Space) -> State:
    """The projection of a state on a space that may differ in its order of modes, its limits and its symmetries."""
    source, target = state.space.basis, space.basis
    if source == target:
        return State(space, state.local)
    if any(is_exchange_sector(half) and half.whole == whole for half, whole in [(source, target), (target, source)]):
        return _across_exchange(state, space)
    for basis in source, target:
        basis.share_orbits(space.team.nodes.local)
    is_real = state.local.dtype == float and not (state.space.is_complex or space.is_complex)
    local, batch = space.zeros(float if is_real else complex), max(1, _BATCH_ENTRIES // len(target.places))
    images = list(_needed_images(source, target))
    for first in range(0, -(-space.dimension // space.team.size) if images else 0, batch):
        start = min(space.start + first, space.stop)
        span = start, min(start + batch, space.stop)
        rows, sizes = target.orbits.representatives(*span) if target.group else (target.configurations(*span), 1)
        for places, flips, weight in images:
            addresses, amplitudes = _located(source, moved(rows, places, flips, target.rules.spin))
            factors = weight * exchange_signs(rows, places, target.rules.fermionic) * amplitudes / np.sqrt(sizes)
            local[first : first + len(rows)] += factors * fetch(state, addresses)
    return State(space, local)


def _across_exchange(state: State, space: Space) -> State:
    half, local = space if space.symmetries else state.space, space.zeros(state.local.dtype)
    nodes = nodes_for(half, half.dimension, "rows")
    exchange, held = exchange_of(half, nodes), Published(nodes, state.space.dimension, "published").of(state.local)
    (exchange.add_folded if half is space else exchange.unfold)(held, local)
    nodes.local.barrier()
    return State(space, local)


def _located(basis: Basis, occupations: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    return basis.orbits.locate(occupations) if basis.group else (basis.graph.addresses(occupations), 1.0)


def _needed_images(source: Basis, target: Basis) -> Iterator[tuple[np.ndarray, np.ndarray, float | complex]]:
    """The projection sums over the target's group, but elements that the source has too add the same.

    For each coset of those: the place in the source's chain for each mode of the target's, the flips, and the weight.
    """
    to_source, group = source.places[np.argsort(target.places)], target.group
    if not group:
        yield to_source, np.zeros(len(to_source), bool), 1.0
        return
    common = np.zeros(1, np.int64)
    if source.group:
        own = source.group.numbers(group.images)
        common = np.flatnonzero(own >= 0)
        if not np.allclose(group.eigenvalues[common], source.group.eigenvalues[own[common]], rtol=0, atol=1e-9):
            return
    places, flips = group.on_chain(target.places)
    for element in group.cosets(common)[:, 0]:
        yield to_source[places[element]], flips[element], group.eigenvalues[element] * len(common) / len(group) ** 0.5
