"""Empty orbitals that are smooth and lie where the cloud is.

They are the cloud's own orbitals times the slowest standing waves of the grid, again and again, or with their internal
levels exchanged. That makes the excited states of a box or a ring, and nearly those of a harmonic trap.
"""

import heapq
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import count

import numpy as np

from fockmpi.errors import InputError
from fockmpi.realspace.grid import Grid, mix

# Less than this of a product's norm may be the noise of its factor, and is not taken for a new function.
LEAST_NEW = 1e-4
# A function becomes an orbital if this share of its weight is outside the others. Less would mostly be its tails.
LEAST_OUTSIDE = 0.1
MOST_VALUES = 1 << 27


def require_fit(who: str, modes: int, size: int) -> None:
    """Refuse more orbitals, of so many values each, than can be independent or be held."""
    if modes > size:
        raise InputError(f"{who} has {modes} modes, but the grid holds only {size} independent functions")
    if modes * size > MOST_VALUES:
        raise InputError(f"the orbitals of {who} have {modes * size:,} values, past the limit of {MOST_VALUES:,}")


def remainder(grid: Grid, orthonormal: np.ndarray, function: np.ndarray) -> tuple[np.ndarray, float]:
    """The part of a function that is orthogonal to some others, normalised; and its share of the function's norm."""
    largest = abs(function).max()
    if not largest:
        return function, 0.0
    rest = function / largest
    whole = np.linalg.norm(rest)
    # The second pass removes what rounding has left of the first.
    for _ in range(2 if len(orthonormal) else 0):
        rest = rest - mix(grid.overlaps(orthonormal, rest[None]).T, orthonormal)[0]
    norm = np.linalg.norm(rest)
    return rest / (norm * np.sqrt(grid.cell) or 1.0), float(norm / whole)


def filled(grid: Grid, spinors: np.ndarray, seeds: np.ndarray, modes: int) -> np.ndarray:
    """The orthonormal spinors, followed by new ones that grow from the seeds, so many in all."""
    size = spinors.shape[1] * grid.size
    # Among a complete set of functions, some always have this much outside.
    least = min(LEAST_OUTSIDE, (size - modes + 1) / (2 * size))
    family = _family(grid, seeds)
    while len(spinors) < modes:
        orbital, left = remainder(grid, spinors, next(family))
        if left**2 >= least:
            spinors = np.concatenate([spinors, orbital[None]])
    return spinors


def _family(grid: Grid, seeds: np.ndarray) -> Iterator[np.ndarray]:
    """Orthonormal functions: the seeds and their descendants, the smoothest first; then those of the empty grid."""
    changes, members, numbers = _changes(grid, seeds.shape[1]), seeds[:0], count()
    slowest = [np.sin(axis.wavenumbers[0] * (axis.positions - axis.start)) + axis.periodic for axis in grid.directions]
    envelope = np.zeros(seeds.shape[1:])
    envelope[0] = reduce(np.multiply.outer, slowest)
    # The kinetic energy that a candidate had when it was last looked at, its number, and how to make it.
    waiting: list[tuple[float, int, Callable[[], np.ndarray]]] = [(-1.0, next(numbers), seed.copy) for seed in seeds]
    for least in LEAST_NEW, 1e-10:
        while waiting:
            before, number, make = heapq.heappop(waiting)
            candidate, left = remainder(grid, members, make())
            if left < least:
                continue
            if before >= 0 and (energy := _roughness(grid, candidate)) > before:
                heapq.heappush(waiting, (energy, number, make))
                continue
            members = np.concatenate([members, candidate[None]])
            yield candidate
            waiting += [(0.0, next(numbers), partial(change, candidate)) for change in changes]
            heapq.heapify(waiting)
        # Seeds that vanish on a part of the grid have few descendants.
        roots = [envelope, *(change(member) for member in members for change in changes)]
        waiting = [(0.0, next(numbers), root.copy) for root in roots]


def _changes(grid: Grid, levels: int) -> list[Callable[[np.ndarray], np.ndarray]]:
    """The ways to make a new function from a spinor, which keep its boundary conditions."""
    changes: list[Callable[[np.ndarray], np.ndarray]] = [partial(np.roll, shift=i, axis=0) for i in range(1, levels)]
    changes += [partial(mix, np.diag(np.arange(levels) == i) - 1 / levels * np.eye(levels)) for i in range(1, levels)]
    for axis, x in zip(grid.directions, np.meshgrid(*grid.axes, indexing="ij", sparse=True)):
        angle = np.pi * (x - axis.start) / axis.length
        waves = (-np.sin(2 * angle), -np.cos(2 * angle)) if axis.periodic else (-np.cos(angle),)
        changes += [partial(np.multiply, wave) for wave in waves]
    return changes


def _roughness(grid: Grid, function: np.ndarray) -> float:
    """The kinetic energy above a floor, rounded so that equal energies keep their order on every machine."""
    energy = np.vdot(function, grid.kinetic(function)).real * grid.cell
    return float(f"{energy + sum(axis.length**-2 for axis in grid.directions):.5g}")
