"""One particle in a trap: the part of its Hamiltonian that is solved exactly, and its lowest eigenfunctions."""

from functools import reduce

import numpy as np

from fockmpi.errors import ConvergenceError
from fockmpi.realspace.grid import Grid, mix

# Levels past the wanted ones, so that a degenerate shell that the cut runs through is seen whole.
SPARE_LEVELS = 12
MOST_ITERATIONS = 2000


def profiles(potential: np.ndarray) -> list[np.ndarray]:
    """One function for each axis. Their sum lies below the potential, and equals it if any such sum does."""
    found = []
    for axis in range(potential.ndim):
        profile = potential.min(tuple(set(range(potential.ndim)) - {axis}), keepdims=True)
        potential = potential - profile
        found.append(profile.ravel())
    return found


class Separable:
    """Kinetic energy plus the potential's profiles, diagonalised axis by axis. In one dimension it is all of h."""

    def __init__(self, grid: Grid, mass: float, potential: np.ndarray) -> None:
        parts = profiles(potential)
        solved = [np.linalg.eigh(axis.kinetic / mass + np.diag(part)) for axis, part in zip(grid.directions, parts)]
        self.grid = grid
        self.potential: np.ndarray = reduce(np.add.outer, parts)
        self.rest = potential - self.potential
        self.energies: np.ndarray = reduce(np.add.outer, [values for values, _ in solved])
        self._vectors = [vectors for _, vectors in solved]

    def to_levels(self, functions: np.ndarray) -> np.ndarray:
        """Amplitudes of the eigenfunctions, from values on the grid. The map is orthogonal."""
        return self.grid.each_axis([vectors.T for vectors in self._vectors], functions)

    def to_grid(self, amplitudes: np.ndarray) -> np.ndarray:
        """The inverse of `to_levels`."""
        return self.grid.each_axis(self._vectors, amplitudes)

    def damp(self, functions: np.ndarray, energy: float) -> np.ndarray:
        """Roughly (h - lowest level + energy)^-1 on each function: a preconditioner."""
        # Without this scaling, high walls in the rest of the potential would slow an iteration down.
        scale = 1 / np.sqrt(1 + self.rest / (10 * energy))
        return scale * self.to_grid(self.to_levels(scale * functions) / (self.energies - self.energies.min() + energy))

    def lowest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest levels, and their eigenvectors of unit length."""
        order = np.argsort(self.energies, None, kind="stable")[:count]
        amplitudes = np.zeros((len(order), self.grid.size))
        amplitudes[np.arange(len(order)), order] = 1
        return self.energies.ravel()[order], self.to_grid(amplitudes.reshape(-1, *self.grid.shape))


def eigenfunctions(grid: Grid, mass: float, potential: np.ndarray, count: int) -> tuple[np.ndarray, bool]:
    """The lowest eigenfunctions, with signs and degenerate levels settled; and whether `count` splits a level."""
    part = Separable(grid, mass, potential)
    energies, vectors = part.lowest(count + SPARE_LEVELS)
    if part.rest.max() > 1e-14 * np.abs(potential).max():
        energies, vectors = _refine(part, vectors, energies[-1] - energies[0], count)
    closeness = 1e-9 * (energies[-1] - energies[0]) + 1e-15 * np.abs(part.energies).max()
    firsts = np.flatnonzero(np.diff(energies) > closeness) + 1
    vectors = np.concatenate([_settle(grid, shell) for shell in np.split(vectors, firsts)])
    return fix_phases(vectors[:count]) / np.sqrt(grid.cell), count < len(energies) and count not in firsts


def _refine(part: Separable, start: np.ndarray, width: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenpairs of the separable part plus the rest of the potential, by LOBPCG.

    Its basis is made orthonormal afresh in each iteration. SciPy's version stalls long before rounding errors do.
    """
    size, shape = part.grid.size, (-1, *part.grid.shape)
    # Noise lets in every symmetry, whatever those of the start.
    rows = start + part.damp(np.random.default_rng(0).normal(size=start.shape), width) * width / np.sqrt(100 * size)
    wanted = 1e-10 * width + 1e-13 * (np.abs(part.energies).max() + part.rest.max())
    for _ in range(MOST_ITERATIONS):
        basis = np.linalg.qr(rows.reshape(-1, size).T)[0].T.reshape(shape)
        images = part.to_grid(part.energies * part.to_levels(basis)) + part.rest * basis
        energies, mixing = np.linalg.eigh(basis.reshape(-1, size) @ images.reshape(-1, size).T)
        energies, mixing = energies[: len(start)], mixing.T[: len(start)]
        vectors = mix(mixing, basis)
        residuals = mix(mixing, images) - mix(np.diag(energies), vectors)
        norms = np.linalg.norm(residuals.reshape(-1, size), axis=1)
        # The level after the last wanted one, and its copies, tell whether the cut is within a degenerate level.
        largest = norms[energies < energies[: count + 1].max() + 1e-6 * width].max()
        if largest <= wanted:
            return energies, vectors
        moving, last_change = norms > wanted, mixing * (np.arange(len(basis)) >= len(start))
        rows = np.concatenate([vectors, part.damp(residuals[moving], width), mix(last_change[moving], basis)])
    raise ConvergenceError(
        f"the trap's eigenfunctions reached a residual of {largest:.1e}, not {wanted:.1e}; "
        "lower or smooth the highest walls of the potential"
    )


def _settle(grid: Grid, shell: np.ndarray) -> np.ndarray:
    """The basis of a degenerate level in which a fixed function of position is diagonal, whichever basis is given."""
    if len(shell) == 1:
        return shell
    scaled = [(x - axis.start) / axis.length - 0.5 for x, axis in zip(grid.coordinates, grid.directions)]
    marker = sum(a * u + b * u**2 for u, a, b in zip(scaled, (1.0, 0.618, 0.414), (0.707, 0.236, 0.091)))
    return mix(np.linalg.eigh(grid.overlaps(shell, marker * shell))[1].T, shell)


def fix_phases(functions: np.ndarray) -> np.ndarray:
    """Each function turned so that its last lobe is positive, as a Hermite function's is."""
    flat = functions.reshape(len(functions), -1)[:, ::-1]
    sizes = np.abs(flat)
    last = flat[np.arange(len(flat)), np.argmax(sizes > 0.1234 * sizes.max(1, keepdims=True), 1)]
    return mix(np.diag(np.abs(last) / last), functions)
