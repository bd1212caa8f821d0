"""A density matrix from one expectation value for each orbit of its entries.

It serves symmetry sectors, and spaces in which removing particles leads to far more configurations than they have.
It also serves transitions between two spaces.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from fockmpi.action import apply
from fockmpi.operators import Operator
from fockmpi.operators.monomials import Kind, sort_product
from fockmpi.space import Space, Species, Spins, State, inner

_KEPT_SHARE, _PLAN_BYTES = 0.1, 200  # plans are kept if they fit this share of the memory, at so much for each state


def plans_fit(space: Space, count: int) -> bool:
    """Whether to keep so many operators, and with them their plans, for the next state."""
    return count * _PLAN_BYTES * space.dimension < _KEPT_SHARE * space.memory


class Entries:
    """<C_p (C_q)+> for some sorted products of creators, whose columns belong to the species with these numbers.

    With `bras`, the space of a bra, they are taken between two states.
    """

    def __init__(self, space: Space, species: list[int], products: np.ndarray, bras: Space | None = None) -> None:
        self.count, self._products = len(products), products
        self._species = [space.species[number] for number in species]
        self._orbits = list(_orbits(*self._images(space, bras or space, species), is_hermitian=bras is None))
        is_kept = plans_fit(space, len(self._orbits))
        self._kept = [self._operator(rows[0], columns[0]) for rows, columns, _ in self._orbits] if is_kept else None

    def _images(self, space: Space, bras: Space, species: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[element, product]: the product that it becomes, and the sign; then each element's factor on an entry.

        The elements are those that both spaces have, and that keep these species.
        """
        basis, own, other = space.basis, space.basis.group, bras.basis.group
        firsts, sizes = basis.first_modes[species], [one.modes for one in self._species]
        elements, factors = np.arange(basis.first_modes[-1])[None], np.ones(1)
        if own and other:
            numbers = other.numbers(own.images)
            elements, factors = own.images, other.eigenvalues[numbers] * own.eigenvalues.conj()
            inside = (elements[:, firsts] >= firsts) & (elements[:, firsts] < firsts + sizes)
            elements, factors = (table[(numbers >= 0) & inside.all(axis=1)] for table in (elements, factors))
        kinds = [Kind(f"{number:09}", one.fermionic, one.modes) for number, one in zip(species, self._species)]
        _, modes, signs = sort_product(kinds, (elements[:, self._products + firsts] - firsts).reshape(-1, len(species)))
        keys, wanted = (np.ravel_multi_index(tuple(rows.T), sizes) for rows in (self._products, modes))
        return np.searchsorted(keys, wanted).reshape(len(elements), -1), signs.reshape(len(elements), -1), factors

    def _operator(self, row: int, column: int) -> Operator:
        created, removed = (prod(map(_raising, self._species, self._products[p].tolist())) for p in (row, column))
        assert isinstance(created, Operator) and isinstance(removed, Operator)
        return created * removed.adjoint()

    def values(self, state: State, bra: State | None = None) -> np.ndarray:
        result, left = np.zeros((self.count, self.count), complex), bra or state
        for number, (rows, columns, factors) in enumerate(self._orbits):
            operator = self._kept[number] if self._kept else self._operator(rows[0], columns[0])
            result[rows, columns] = factors * inner(left, apply(operator, state, space=left.space))
            if bra is None:
                result[columns, rows] = result[rows, columns].conj()
        if is_real(state, left):
            return result.real
        return result if bra else (result + result.conj().T) / 2


def is_real(*states: State) -> bool:
    """Whether the states are real in the whole space."""
    return all(state.local.dtype == float and not state.space.is_complex for state in states)


def _raising(species: Species, mode: int) -> Operator:
    return species.plus(mode) if isinstance(species, Spins) else species.create(mode)


def _orbits(
    images: np.ndarray, signs: np.ndarray, factors: np.ndarray, is_hermitian: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The rows and columns of the entries that are multiples of one of them, which comes first, and the factors."""
    unseen = np.ones((images.shape[1],) * 2, bool)
    for row in range(len(unseen)):
        for column in range(row + 1 if is_hermitian else len(unseen)):
            if unseen[row, column]:
                rows, columns = images[:, row], images[:, column]
                unseen[rows, columns] = False
                if is_hermitian:
                    unseen[columns, rows] = False
                yield rows, columns, signs[:, row] * signs[:, column] * factors
