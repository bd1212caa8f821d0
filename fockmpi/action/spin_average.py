"""The diagonal terms of an operator, averaged so that they commute with the total spin."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from fockmpi.action.groups import Group
from fockmpi.operators.carriers import Carrier
from fockmpi.operators.monomials import unique_rows
from fockmpi.space import Basis


def spin_averaged(groups: Sequence[Group], basis: Basis, carriers: Sequence[Carrier]) -> list[Group]:
    """The terms that move no particle, as a function of how many particles each site holds.

    For fermions that is the mean over turning the spin of each site. Terms on bosons with a spin, and on `Spins`, are
    left out.
    """
    places = dict(zip(basis.species, basis.places_by_species))
    species = np.searchsorted(basis.first_modes, np.argsort(basis.places), "right") - 1
    partner, is_left_out = np.arange(len(species), dtype=np.int32), np.zeros(len(species), bool)
    for carrier in carriers:
        if carrier[0].fermionic:
            up, down = (places[one] for one in carrier)
            partner[up], partner[down] = down, up
        else:
            is_left_out[np.concatenate([places[one] for one in carrier])] = True
    averaged: list[Group] = []
    for group in groups:
        if not group.is_constant and group.created == group.removed:
            group = group.take(group.diagonal & ~is_left_out[group.creators].any(axis=1))
            averaged += _turned(group, partner, species) if len(group) else []
    return averaged


def _turned(group: Group, partner: np.ndarray, species: np.ndarray) -> list[Group]:
    """A product of numbers has no sign, whatever the order of its modes."""
    modes = group.creators
    is_paired = (partner[modes][:, :, None] == modes[:, None, :]).any(axis=2)
    other, turns = np.where(is_paired, modes, partner[modes]), list(product([False, True], repeat=modes.shape[1]))
    images = np.sort(np.concatenate([np.where(turn, other, modes) for turn in turns]))
    index, factor = np.tile(group.index, len(turns)), np.tile(group.factor, len(turns)) / len(turns)
    patterns, numbers = unique_rows(np.sort(species[images]))
    return [
        Group(tuple(pattern), tuple(pattern), images, images, index, factor).take(numbers == number)
        for number, pattern in enumerate(patterns.tolist())
    ]
