"""The lowest eigenfunctions of one particle in a trap."""

from math import prod

import numpy as np

from fockmpi.errors import ConvergenceError
from fockmpi.realspace.grid import Grid, as_spinors, mix
from fockmpi.realspace.one_body import OneBody
from fockmpi.realspace.separable import Separable
from fockmpi.realspace.slabs import Slab

# Levels past the wanted ones, so that a degenerate shell that the cut runs through is seen whole.
SPARE_LEVELS = 12
MOST_ITERATIONS = 2000


def eigenfunctions(grid: Grid, h: OneBody, shape: tuple[int, ...], count: int) -> tuple[np.ndarray, bool]:
    """The lowest eigenfunctions, with signs and degenerate levels settled; and whether `count` splits a level."""
    part = Separable(Slab(grid), h, shape)
    energies, vectors = part.lowest(count + SPARE_LEVELS)
    width = float(np.ptp(part.spatial_levels(count + SPARE_LEVELS)))
    if part.rest:
        energies, vectors = _refine(part, vectors, width, count)
    closeness = 1e-9 * max(energies[-1] - energies[0], width) + 1e-15 * part.size
    firsts = np.flatnonzero(np.diff(energies) > closeness) + 1
    vectors = np.concatenate([_settle(grid, shell) for shell in np.split(vectors, firsts)])
    return fix_phases(vectors[:count]) / np.sqrt(grid.cell), count < len(energies) and count not in firsts


def _refine(part: Separable, start: np.ndarray, width: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenpairs of the separable part plus the rest, by LOBPCG.

    Its basis is made orthonormal afresh in each iteration. SciPy's version stalls long before rounding errors do.
    """
    size, shape, diagonal = prod(part.shape), (-1, *part.shape), part.energies
    # Noise lets in every symmetry, whatever those of the start.
    rows = start + part.damp(np.random.default_rng(0).normal(size=start.shape), width) * width / np.sqrt(100 * size)
    wanted = 1e-10 * width + 1e-13 * part.size
    for _ in range(MOST_ITERATIONS):
        basis = np.linalg.qr(rows.reshape(-1, size).T)[0].T.reshape(shape)
        images = part.to_grid(diagonal * part.to_levels(basis)) + part.rest.apply(part.slab, basis)
        energies, mixing = np.linalg.eigh(basis.reshape(-1, size).conj() @ images.reshape(-1, size).T)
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
    scaled = [(x - axis.start) / axis.length - 0.5 for x, axis in zip(grid.places, grid.directions)]
    marker = sum(a * u + b * u**2 for u, a, b in zip(scaled, (1.0, 0.618, 0.414), (0.707, 0.236, 0.091)))
    spinors = as_spinors(grid, shell)
    marker = np.add.outer(0.0313 * np.arange(spinors.shape[1]), marker)
    return mix(np.linalg.eigh(grid.overlaps(spinors, marker * spinors))[1].T, shell)


def fix_phases(functions: np.ndarray) -> np.ndarray:
    """Each function turned so that its last lobe is positive, as a Hermite function's is."""
    flat = functions.reshape(len(functions), -1)[:, ::-1]
    sizes = np.abs(flat)
    last = flat[np.arange(len(flat)), np.argmax(sizes > 0.1234 * sizes.max(1, keepdims=True), 1)]
    return mix(np.diag(np.abs(last) / last), functions)
