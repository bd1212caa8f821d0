"""Stored matrices as the Krylov methods' operators, sliced over all ranks."""

import numpy as np
import scipy.sparse

from fockmpi.krylov.hermitian import Hermitian
from fockmpi.krylov.vectors import Vectors
from fockmpi.parallel.team import world


def vectors_of(dimension):
    team = world()
    start, stop = team.slices(dimension)[team.rank : team.rank + 2]
    return Vectors(team, dimension, start, stop)


def part(vectors, whole):
    """This rank's slice of a vector, or of each row."""
    return np.array(whole[..., vectors.start : vectors.start + vectors.length], order="C")


def whole(local):
    return np.concatenate(world().collect(local), axis=-1)


class Stored(Hermitian):
    """The operator of a dense or sparse matrix, which `assign` replaces."""

    def __init__(self, matrix, cost=8.0):
        super().__init__(self.product, vectors_of(matrix.shape[0]), cost, lambda: self.entries)
        self.assign(matrix)

    def assign(self, matrix):
        self.block = matrix[self.vectors.start : self.vectors.start + self.vectors.length]
        self.entries = part(self.vectors, matrix.diagonal().real)

    def product(self, x, y, scale, shift, keep, kept=None):
        y[:] = scale * (self.block @ whole(x)) + shift * x + (keep * (y if kept is None else kept) if keep else 0)


def random_hermitian(dimension, seed, dtype=float):
    numbers = np.random.default_rng(seed).normal(size=(2, dimension, dimension))
    matrix = numbers[0] + 1j * numbers[1] if dtype is complex else numbers[0]
    return (matrix + matrix.conj().T) / np.sqrt(2 * dimension)


def with_levels(levels, seed, dtype=float):
    """A dense matrix with these eigenvalues."""
    basis = np.linalg.eigh(random_hermitian(len(levels), seed, dtype))[1]
    return basis * levels @ basis.conj().T


def paired(levels, seed):
    """A sparse matrix with these eigenvalues, an even number of them: each is mixed with one other."""
    rng = np.random.default_rng(seed)
    first, second = rng.permutation(len(levels)).reshape(2, -1)
    angles = rng.uniform(0, np.pi, first.size)
    values = np.concatenate([np.cos(angles), np.cos(angles), np.sin(angles), -np.sin(angles)])
    places = np.concatenate([first, second, first, second]), np.concatenate([first, second, second, first])
    rotation = scipy.sparse.csr_array((values, places))
    return (rotation @ scipy.sparse.diags_array(np.asarray(levels, float)) @ rotation.T).tocsr()
