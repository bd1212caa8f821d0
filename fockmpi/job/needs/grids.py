"""The arrays on a grid: the axes' matrices, orbitals, mean fields and integrals.

Each `Amount` counts the copies of an array that a method holds at its peak. `benchmarks/job_memory.py` checks them.
"""

from itertools import combinations_with_replacement
from math import prod
from typing import Any, NamedTuple

from fockmpi.job.needs.amounts import Amount, largest, total
from fockmpi.job.syntax import term_kinds as kinds
from fockmpi.job.system import System
from fockmpi.realspace import Grid
from fockmpi.realspace.coupling import BATCH_VALUES
from fockmpi.realspace.eigenfunctions import SPARE_LEVELS
from fockmpi.realspace.slabs import slab_count
from fockmpi.space import Species

# Of an axis' points x points matrix: kept for each species, and while it is diagonalised.
AXIS_KEPT, AXIS_DIAGONALISED = Amount(0, 2), Amount(3.5, 4)
# Of a trap's levels while they are found. With more axes that takes an iteration, unless the trap is separable.
LEVELS_ON_A_LINE, LEVELS_WITH_MORE_AXES = Amount(2, 6), Amount(3, 26)
# Of a slab of the orbitals: the stages of a step, and the history of a descent with the best orbitals so far.
PROPAGATED, RELAXED = Amount(18, 25), Amount(10, 80)
# Of the moving orbitals on the whole grid, which every rank has for results and checkpoints.
WHOLE = Amount(1, 6)
# Of the two-body integrals.
INTEGRALS = Amount(2, 4)


class GridNeeds(NamedTuple):
    """What is held throughout, and what is held besides at the worst moment: before the run, and during it."""

    kept: Amount = Amount()
    preparing: Amount = Amount()
    running: Amount = Amount()


def orbital_values(system: System) -> int:
    """The numbers in all orbitals."""
    return sum(a.modes * system.levels[a.name] for a in system.species) * system.grid.size if system.grid else 0


def _terms(system: System, kind: Any) -> list[Any]:
    return [term for terms in system.job.term_lists for term in terms if isinstance(term, kind)]


def coupled_species(system: System) -> list[tuple[Species, ...]]:
    """The pairs of species that some term on the grid couples."""
    named = [{system.named(name) for name in term.species or [""]} for term in _terms(system, kinds.Interaction)]
    return [pair for pair in combinations_with_replacement(system.species, 2) if set(pair) in named]


def grid_needs(system: System, ranks: int = 1) -> GridNeeds:
    """On the rank with the largest slab."""
    job, grid = system.job, system.grid
    if grid is None:
        return GridNeeds()
    moving, orbitals = job.orbitals.self_consistent, 8 * orbital_values(system)
    share = -(-grid.shape[0] // slab_count(grid, ranks)) / grid.shape[0]
    turns = 2 if _terms(system, kinds.Rotation | kinds.Flux | kinds.Rabi) else 1  # such terms may make all complex
    is_relaxed = job.eigenstates or (job.initial and job.initial.ground_state)
    has_own_start = job.orbitals.functions or job.orbitals.run
    matrices = [8 * points**2 for points in grid.shape]
    eigenvectors = AXIS_KEPT * (sum(matrices) * turns * (len(system.species) if moving else 0))
    kept = Amount(1, 3 * turns) * sum(matrices) + eigenvectors + Amount(1, 4) * orbitals + _potentials(system, grid)
    diagonalising = Amount(AXIS_DIAGONALISED.least * (not has_own_start), AXIS_DIAGONALISED.most * turns) * max(
        matrices
    )
    preparing = diagonalising + (Amount(1, 8) * orbitals if has_own_start else _levels(system, grid, turns))
    integrals = _integrals(system, grid, share)
    if not moving:
        return GridNeeds(kept, largest(preparing, integrals))
    # A propagation is complex. A relaxation stays real only on its first start.
    relaxed = Amount(RELAXED.least, RELAXED.most * (turns if job.orbitals.starts == 1 else 2))
    on_slab = largest(PROPAGATED * (2 * bool(job.propagate)), relaxed * bool(is_relaxed))
    copies = on_slab * share + Amount(WHOLE.least, 2 * WHOLE.most)
    return GridNeeds(kept, preparing, copies * orbitals + largest(integrals, Amount(0, diagonalising.most)))


def _levels(system: System, grid: Grid, turns: int) -> Amount:
    """The traps' eigenfunctions, while they are found."""
    sizes = (grid.size * system.levels[a.name] for a in system.species)
    values = max(size * min(size, a.modes + SPARE_LEVELS) for a, size in zip(system.species, sizes))
    copies = LEVELS_WITH_MORE_AXES if grid.ndim > 1 or max(system.levels.values()) > 1 else LEVELS_ON_A_LINE
    return Amount(copies.least, copies.most * turns) * (8 * values)


def _potentials(system: System, grid: Grid) -> Amount:
    """Each term's values at the points. A pair potential is transformed on a padded grid, a batch at a time."""
    padded, spectra = prod(axis.padded for axis in grid.directions), len(_terms(system, kinds.Pair | kinds.Dipoles))
    batch = min(max(BATCH_VALUES, padded), max(a.modes for a in system.species) ** 2 * padded) if spectra else 0
    fields = grid.size * max(system.levels.values()) * (len(_terms(system, kinds.Term)) + 12)
    return Amount(8 * spectra * padded, 8 * (fields + 3 * spectra * padded + 8 * batch))


def _integrals(system: System, grid: Grid, share: float) -> Amount:
    """With the products of two orbitals and the mean fields. Moving orbitals hold those of all terms at once."""
    is_moving = system.job.orbitals.self_consistent
    terms = len(_terms(system, kinds.Interaction)) if is_moving else 1
    amounts = [
        Amount(1, 1 + terms) * (4 * grid.size * share * (a.modes**2 + b.modes**2) * (1 if a == b else 2))
        + Amount(INTEGRALS.least, 2 * INTEGRALS.most) * (8 * (a.modes * b.modes) ** 2)
        for a, b in coupled_species(system)
    ]
    return Amount(largest(*amounts).least, total(*amounts).most) if is_moving else largest(*amounts)
