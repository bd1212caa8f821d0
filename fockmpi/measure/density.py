"""Reduced density matrices."""

import numpy as np

from fockmpi.action.overlaps import own_overlaps
from fockmpi.errors import InputError
from fockmpi.operators.monomials import Kind
from fockmpi.operators.tensors import sorted_products
from fockmpi.space.species import Species
from fockmpi.space.state import State, require_state


def density_matrix(state: State, *species: Species | str) -> np.ndarray:
    """rho[k, q] = <b+_k b_q>, rho[k, s, l, q] = <a+_k b+_s b_l a_q>, and likewise for three species.

    Name a species twice for its own two-body matrix. The state is used as it is, without normalising.
    """
    require_state(state)
    if not 1 <= len(species) <= 3:
        raise InputError(f"density_matrix takes one, two or three species, not {len(species)}")
    space = state.space
    places = [space.index(one) for one in species]
    shape = [space.species[place].modes for place in places]
    size = 3 * int(np.prod(shape, dtype=object)) ** 2 * state.local.itemsize
    space.require_memory(size, "this density matrix", "measure the entries that you need with expectation")
    # Species are named by their place here, so that products sort into the order of the chain.
    kinds = tuple(Kind(f"{place:09}", space.species[place].fermionic, modes) for place, modes in zip(places, shape))
    _, products, found, signs = sorted_products(kinds)
    first_modes = np.cumsum([0] + [one.modes for one in space.species])
    packed = own_overlaps(state, tuple(sorted(places)), products + first_modes[sorted(places)])
    space.team.combine(packed)
    if not len(products):
        return np.zeros(shape + shape[::-1], packed.dtype)
    # Allreduce may round differently on different ranks, and callers branch on these numbers.
    rho = space.team.broadcast(packed)[np.ix_(found, found)]
    rho *= signs[:, None]
    rho *= signs
    count = len(places)
    return np.ascontiguousarray(rho.reshape(shape * 2).transpose(*range(count), *range(2 * count - 1, count - 1, -1)))
