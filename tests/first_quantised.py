"""Dense wave functions with one axis for each particle, to test what is measured in orbitals."""

from itertools import permutations

import numpy as np

import fockmpi as fm


def random_orbitals(grid, species, levels=1, seed=0, **options):
    random, arrays = np.random.default_rng(seed), {}
    for a in species:
        columns = random.normal(size=(levels * grid.size, 2 * a.modes)).view(complex)
        arrays[a] = np.linalg.qr(columns)[0].T.reshape(a.modes, levels, *grid.shape) / np.sqrt(grid.cell)
    return fm.Orbitals(grid, arrays, **options)


def _tensors(a):
    """For each configuration, its normalised tensor over the modes of all particles."""
    tensors = np.zeros((a.dimension, *[a.modes] * a.particles))
    for address, tensor in enumerate(tensors):
        modes = np.repeat(np.arange(a.modes), a.occupations(address))
        for order in permutations(range(a.particles)):
            exchanges = sum(i > j for n, i in enumerate(order) for j in order[n:])
            tensor[tuple(modes[list(order)])] = (-1) ** (exchanges * a.fermionic)
        tensor /= np.linalg.norm(tensor)
    return tensors


def wave_function(state, orbitals, momentum=False):
    """Each axis runs over (level, point), and the squares add up to those of the state's amplitudes."""
    psi, grid = state.to_numpy().reshape(state.space.shape), orbitals.grid
    for a in state.space.species:
        psi = np.tensordot(psi, _tensors(a), (0, 0))
    transform = fourier_matrix(grid) if momentum else np.eye(grid.size)
    for a in state.space.species:
        values = orbitals[a].reshape(a.modes, -1, grid.size) @ transform.T * np.sqrt(grid.cell)
        for _ in range(a.particles):
            psi = np.tensordot(psi, values.reshape(a.modes, -1), (0, 0))
    return psi


def fourier_matrix(grid):
    momenta = np.reshape(np.meshgrid(*grid.momenta, indexing="ij"), (grid.ndim, -1))
    return np.exp(-1j * momenta.T @ np.reshape(grid.coordinates, (grid.ndim, -1))) / np.sqrt(momenta.shape[1])
