"""A density matrix from one expectation value for each orbit of its entries.

It serves symmetry sectors, and spaces in which removing particles leads to far more configurations than they have.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from fockmpi.action import expectation
from fockmpi.operators import Operator
from fockmpi.operators.monomials import Kind, sort_product
from fockmpi.space import Space, Species, Spins, State

_KEPT_SHARE, _PLAN_BYTES = 0.1, 200  # plans are kept if they fit this share of the memory, at so much for each state


def plans_fit(space: Space, count: int) -> bool:
    """Whether to keep so many operators, and with them their plans, for the next state."""
    return count * _PLAN_BYTES * space.dimension < _KEPT_SHARE * space.memory


class Entries:
    """<C_p (C_q)+> for some sorted products of creators, whose columns belong to the species with these numbers."""

    def __init__(self, space: Space, species: list[int], products: np.ndarray) -> None:
        self.count, self._products = len(products), products
        self._species = [space.species[number] for number in species]
        images, signs = self._images(space, species)
        self._orbits = list(_orbits(images, signs))
        is_kept = plans_fit(space, len(self._orbits))
        self._kept = [self._operator(rows[0], columns[0]) for rows, columns, _ in self._orbits] if is_kept else None

    def _images(self, space: Space, species: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """[element, product]: the product that it becomes, and the sign; for the elements that keep these species."""
        basis = space.basis
        firsts, sizes = basis.first_modes[species], [one.modes for one in self._species]
        elements = basis.group.images if basis.group else np.arange(basis.first_modes[-1])[None]
        elements = elements[((elements[:, firsts] >= firsts) & (elements[:, firsts] < firsts + sizes)).all(axis=1)]
        kinds = [Kind(f"{number:09}", one.fermionic, one.modes) for number, one in zip(species, self._species)]
        _, modes, signs = sort_product(kinds, (elements[:, self._products + firsts] - firsts).reshape(-1, len(species)))
        keys, wanted = (np.ravel_multi_index(tuple(rows.T), sizes) for rows in (self._products, modes))
        return np.searchsorted(keys, wanted).reshape(len(elements), -1), signs.reshape(len(elements), -1)

    def _operator(self, row: int, column: int) -> Operator:
        created, removed = (prod(map(_raising, self._species, self._products[p].tolist())) for p in (row, column))
        assert isinstance(created, Operator) and isinstance(removed, Operator)
        return created * removed.adjoint()

    def values(self, state: State) -> np.ndarray:
        result = np.zeros((self.count, self.count), complex)
        for number, (rows, columns, signs) in enumerate(self._orbits):
            operator = self._kept[number] if self._kept else self._operator(rows[0], columns[0])
            result[rows, columns] = signs * expectation(operator, state)
            result[columns, rows] = result[rows, columns].conj()
        is_real = state.local.dtype == float and not state.space.is_complex
        return result.real if is_real else (result + result.conj().T) / 2


def _raising(species: Species, mode: int) -> Operator:
    return species.plus(mode) if isinstance(species, Spins) else species.create(mode)


def _orbits(images: np.ndarray, signs: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The rows, columns and signs of the entries that equal one of them, which comes first."""
    unseen = np.ones((images.shape[1],) * 2, bool)
    for row in range(len(unseen)):
        for column in range(row + 1):
            if unseen[row, column]:
                rows, columns = images[:, row], images[:, column]
                unseen[rows, columns] = unseen[columns, rows] = False
                yield rows, columns, signs[:, row] * signs[:, column]
