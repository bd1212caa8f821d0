"""Steps on matrices and tensors over a few modes. In NumPy each is several calls, which cost more than the work."""

from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import kernel


@kernel
def fill_hermitian(gram: np.ndarray, parts: int, places: np.ndarray, out: np.ndarray) -> None:
    """out[places, places], seen as real numbers, from the lower triangle of the products of their parts."""
    for i in range(len(places)):
        for j in range(i + 1):
            row, column, real = places[i], places[j], gram[parts * i, parts * j]
            if parts == 2:
                real += gram[2 * i + 1, 2 * j + 1]
                imaginary = 0.0 if i == j else gram[2 * i, 2 * j + 1] - gram[2 * i + 1, 2 * j]
                out[row, 2 * column + 1], out[column, 2 * row + 1] = imaginary, -imaginary
            out[row, parts * column] = out[column, parts * row] = real


@kernel
def fill_integrals(packed: np.ndarray, factor: float, out: np.ndarray) -> None:
    """A multiple of the complex tensor (k, s, q, l), from the real one that (k, q) and (s, l) are each packed into."""
    for k in range(out.shape[0]):
        for s in range(out.shape[1]):
            for q in range(out.shape[2]):
                for l in range(out.shape[3]):
                    real, imaginary = packed[k, q, l, s] + packed[q, k, s, l], packed[k, q, s, l] - packed[q, k, l, s]
                    out[k, s, q, l] = factor / 2 * complex(real, imaginary)


@kernel
def fill_power(occupations: np.ndarray, rotation: np.ndarray, eps: float, exponent: float, out: np.ndarray) -> None:
    """A power of rho + eps exp(-rho / eps), from the natural occupations and the rows that give their orbitals."""
    for n in range(len(occupations)):
        occupation = max(occupations[n], 0.0)
        power = (occupation + eps * np.exp(-occupation / eps)) ** exponent
        for k in range(len(out)):
            for q in range(len(out)):
                out[k, q] += np.conj(rotation[n, k]) * power * rotation[n, q]


class Packing(NamedTuple):
    """How a tensor, as a matrix between tuples of modes, adds to the coefficients of an operator's terms."""

    products: np.ndarray  # for each tuple: the number of its sorted product of ladder operators
    signs: np.ndarray  # for each tuple: the sign from sorting it, or zero
    places: np.ndarray  # [creators, annihilators]: the place of the coefficient, or -1
    factor: float


@kernel
def add_packed(matrix: np.ndarray, packing: Packing, factor: complex, coefficients: np.ndarray) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            sign = packing.signs[row] * packing.signs[column]
            place = packing.places[packing.products[row], packing.products[column]] if sign != 0 else -1
            if place >= 0:
                coefficients[place] += sign * packing.factor * factor * matrix[row, column]
