"""An operator that is a sum of dense tensors, whose entries change from one product to the next."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from fockmpi.action.action import Action
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.small_tensors import Packing, add_packed
from fockmpi.operators import Operator
from fockmpi.operators.monomials import Block, Pattern
from fockmpi.operators.operator import kind_of
from fockmpi.operators.tensors import from_tensor, multiplicity, sorted_products
from fockmpi.space import Space, Species

Partners = tuple[Species, ...]

_add_packed = Repeated(add_packed)


def _generic_operator(partners: Sequence[Partners], complex_valued: bool = False) -> Operator:
    """One with every term that tensors on these species can give. A real one is Hermitian."""
    total = Operator()
    for species in partners:
        shape = [a.modes for a in species]
        values = np.random.default_rng(0).uniform(1, 2, (prod(shape), prod(shape)))
        matrix = (values + values.T) * (1 + 1j if complex_valued else 1)
        total += from_tensor(matrix.reshape(shape * 2), "the tensor", tuple(map(kind_of, species)))
    return total


class TensorSum:
    """Plans once for tensors as `one_body` and `two_body` take them, and loads new ones without making an operator."""

    def __init__(self, space: Space, partners: Sequence[Partners], complex_valued: bool = False) -> None:
        self.action = Action(_generic_operator(partners, complex_valued), space, variable=True)
        self._packings = {species: self._packing(species) for species in partners}

    def _packing(self, species: Partners) -> Packing:
        kinds = tuple(map(kind_of, species))
        ordered, products, numbers, signs = sorted_products(kinds)
        count = len(products)
        each = np.arange(count * count)
        block = Block(Pattern(ordered, ordered), products[each // count], products[each % count], each)
        places = np.full(count * count, -1)
        found, acting = self.action.terms.entries([block] if count else [])
        places[acting.astype(np.int64)] = found
        return Packing(numbers, signs.astype(float), places.reshape(count, count), 1 / multiplicity(kinds))

    def load(self, tensors: Mapping[Partners, np.ndarray], factor: complex = 1) -> None:
        """A multiple of the tensors, which must be the same on all ranks to the last bit."""
        values, is_complex = np.zeros(self.action.terms.count, complex), bool(factor.imag)
        for species, tensor in tensors.items():
            packing, is_complex = self._packings[species], is_complex or tensor.dtype.kind == "c"
            matrix = np.ascontiguousarray(tensor, complex).reshape(len(packing.signs), -1)
            _add_packed(matrix, packing, complex(factor), values)
        self.action.load(values if is_complex else values.real.copy())
