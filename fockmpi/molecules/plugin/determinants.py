"""PySCF's vectors and fockmpi's states.

PySCF has a matrix over the strings of both spins, whatever the irrep. Its strings ascend as binary numbers whose last
orbital is the highest digit, and its creators descend. Ours descend with the first orbital as the highest digit,
and our creators ascend. The two orders share their first and last strings, and little else.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import comb

import numpy as np

from fockmpi.action import embed
from fockmpi.errors import InputError
from fockmpi.molecules.constraints import irrep_laws
from fockmpi.operators.arrays import numeric_array
from fockmpi.parallel.team import Team
from fockmpi.space import Fermions, Space, State, require_state

Electrons = tuple[int, int]
Bits = tuple[int, ...]  # the irrep of each orbital

_NEGLIGIBLE = 1e-13  # relative to the largest amplitude


@lru_cache(maxsize=16)
def _strings(electrons: int, bits: Bits) -> tuple[np.ndarray, np.ndarray]:
    """PySCF's address of each of our strings, and the irrep of each of PySCF's."""
    graph = Fermions("strings", electrons, len(bits)).graph
    occupations = graph.configurations(0, comb(len(bits), electrons))
    ours = np.lexsort(occupations.T)
    return np.argsort(ours), np.bitwise_xor.reduce(occupations * np.array(bits), axis=1)[ours]


def checked_vector(vector: object, orbitals: int, electrons: Electrons) -> np.ndarray:
    """A vector of PySCF's as a plain real matrix."""
    array, shape = numeric_array(vector, "a CI vector"), tuple(comb(orbitals, count) for count in electrons)
    if array.size != shape[0] * shape[1] or array.dtype != float:
        raise InputError(
            f"a CI vector has the shape {array.shape} and the type {array.dtype}, but {electrons} electrons in "
            f"{orbitals} orbitals need a real one of shape {shape}"
        )
    return array.reshape(shape)


def leading_irrep(vector: np.ndarray, electrons: Electrons, bits: Bits) -> int:
    """That of the determinant with the largest amplitude."""
    up, down = (_strings(count, bits)[1] for count in electrons)
    row, column = np.unravel_index(abs(vector).argmax(), vector.shape)
    return int(up[row] ^ down[column])


def common_irrep(vectors: Sequence[np.ndarray], electrons: Electrons, bits: Bits) -> int | None:
    """The irrep in which all the vectors lie, if there is one."""
    up, down = (_strings(count, bits)[1] for count in electrons)
    found: set[int] = set()
    for vector in vectors:
        sizes = abs(vector)
        largest = {irrep: sizes[up == irrep].max(axis=0) for irrep in np.unique(up).tolist()}
        least = _NEGLIGIBLE * max(map(np.max, largest.values()))
        found.update(*((irrep ^ down[row > least]).tolist() for irrep, row in largest.items()))
    return found.pop() if len(found) == 1 else None


def exchange_parity(vectors: Sequence[np.ndarray], electrons: Electrons, error: float = _NEGLIGIBLE) -> int | None:
    """0 if all the vectors have only even total spins and 1 if only odd ones, but for this share of their norms."""
    if vectors and electrons[0] == electrons[1]:
        for parity, unlike in enumerate((np.subtract, np.add)):
            if all(np.linalg.norm(unlike(one, one.T)) <= error * np.linalg.norm(one) for one in vectors):
                return parity
    return None


class Determinants:
    """The space of one irrep, and the place of each of its determinants in PySCF's matrix."""

    def __init__(self, electrons: Electrons, bits: Bits, irrep: int, team: Team, scheme: str) -> None:
        species = [Fermions(name, count, len(bits)) for name, count in zip(("up", "down"), electrons)]
        laws = irrep_laws(species, np.array([bits, bits]), irrep)
        self.space = Space(*species, constraints=laws, comm=team, scheme=scheme)
        self.electrons = electrons
        self.shape = comb(len(bits), electrons[0]), comb(len(bits), electrons[1])
        self.space.require_memory(
            3 * 8 * self.shape[0] * self.shape[1],
            "a vector in PySCF's form, with its copies,",
            "use eigenstates, whose vectors are divided among the ranks",
        )
        assert self.space.basis.order is None
        (rows, up), (columns, down) = (_strings(count, bits) for count in electrons)
        partners = {own: columns[down[columns] == irrep ^ own] for own in set(up.tolist())}
        self._places = np.concatenate([row * len(columns) + partners[up[row]] for row in rows.tolist()])
        self._sign = (-1.0) ** sum(count // 2 for count in electrons)  # of reversing the creators

    def state(self, vector: np.ndarray) -> State:
        """The part of a vector that has this irrep."""
        return State(self.space, self._sign * vector.ravel()[self._places[self.space.start : self.space.stop]])

    def vector(self, state: State) -> np.ndarray:
        """A state of this space, whole and on every rank."""
        flat = np.zeros(self.shape[0] * self.shape[1], state.local.dtype)
        flat[self._places] = self._sign * state.to_numpy()
        return flat.reshape(self.shape)


def pyscf_vector(state: State) -> np.ndarray:
    """A state of any space of two species of fermions, up and then down, as PySCF's matrix."""
    require_state(state)
    space, orbitals = state.space, state.space.species[0].modes
    fitting = [one.fermionic and one.modes == orbitals and one.particles is not None for one in space.species]
    if fitting != [True, True]:
        raise InputError(
            f"PySCF's vectors are of two fixed numbers of fermions in the same orbitals, not of {space.species}"
        )
    up, down = (Fermions(one.name, one.particles, orbitals) for one in space.species)
    whole = Determinants((up.fixed_particles, down.fixed_particles), (0,) * orbitals, 0, space.team, space.scheme)
    return whole.vector(embed(state, Space(up, down, comm=space.team, scheme=space.scheme)))
