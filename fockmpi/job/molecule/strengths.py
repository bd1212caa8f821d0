"""The oscillator strength of each level of a job, from its lowest one or from the lowest of another irrep."""

from collections.abc import Iterator

import numpy as np

from fockmpi.action import expectation
from fockmpi.action.changes import require_conserving
from fockmpi.errors import InputError
from fockmpi.job.hamiltonians import Model
from fockmpi.job.molecule.electrons import irrep_constraints, level_constraints
from fockmpi.job.probes import Probe, Row
from fockmpi.job.syntax.molecule_keys import StrengthsTable
from fockmpi.job.total_spin import require_levels_of_spin
from fockmpi.measure.strengths import oscillator_strengths
from fockmpi.molecules.molecule import dipole_operators
from fockmpi.operators import Operator
from fockmpi.solvers.levels import search_levels
from fockmpi.space import Basis, Space, State

_PLACE = "measure", "oscillator_strengths"


def strength_probes(model: Model, space: Space) -> Iterator[tuple[str, Probe]]:
    """For the levels of this space."""
    if (table := model.job.measure.oscillator_strengths) is None:
        return
    with model.system.at(*_PLACE):
        if not (model.job.fcidump and model.job.eigenstates):
            raise InputError("oscillator strengths are between the [eigenstates] of the molecule of [fcidump]")
        dipole = dipole_operators(model.system.molecule(), _integrals(table))
    origin = _Origin(model, space, table.from_irrep)

    def gap(row: Row) -> float:
        return row.sample.energy() - origin.level(row)[0]

    def strength(row: Row) -> float:
        return oscillator_strengths(dipole, origin.level(row)[1], [row.state], np.array([gap(row)]))[0]

    yield "excitation_energy", Probe((), gap)
    yield "oscillator_strength", Probe((), strength)


def _integrals(table: StrengthsTable) -> np.ndarray:
    """A text table has its matrices one below the other: x, y and z, and then again for the second spin."""
    arrays = [one.load(None, "the dipole integrals") for one in table.dipoles]
    if len({array.shape for array in arrays}) > 1:
        raise InputError(f"the files of dipole integrals differ in shape: {[array.shape for array in arrays]}")
    joined = np.concatenate([np.atleast_2d(array) for array in arrays])
    if joined.ndim > 2:
        return joined
    rows, modes = joined.shape
    if rows not in (3 * modes, 6 * modes):
        raise InputError(
            f"the dipole integrals have {rows} rows of {modes} numbers: expected the square matrices of x, y and z, "
            "one below the other or in a file each"
        )
    return joined.reshape((3, modes, modes) if rows == 3 * modes else (2, 3, modes, modes))


class _Origin:
    """The level that the transitions start from. One of another irrep is sought when it is first needed."""

    def __init__(self, model: Model, space: Space, irrep: int | str | None) -> None:
        self._space = space
        self._known: tuple[float, State] | None = None
        system, table = model.system, model.job.eigenstates
        assert table is not None and isinstance(model.hamiltonian, Operator)
        self._H, self._options = model.hamiltonian.at(model.job.start), table.options("tolerance", "spin", "memory")
        self._is_apart = irrep is not None
        if self._is_apart:
            limits = level_constraints(system) + [one for own in system.constraints for one in own]
            with system.building(*_PLACE, "from_irrep"):
                other = Basis.of(system.species, dict.fromkeys(irrep_constraints(system, irrep) + limits))
                self._space = space.with_basis(other)
                require_conserving(self._H, other)
                if table.spin is not None:
                    require_levels_of_spin(self._space, table.spin, 1)
            self._is_apart = self._space != space or table.near is not None

    def level(self, row: Row) -> tuple[float, State]:
        """Its energy and its state."""
        if self._known is None and self._is_apart:
            found = search_levels(self._H, self._space, 1, lambda progress: None, **self._options)
            self._known = found.energies[0], found.states[0]
        elif self._known is None:
            self._known = expectation(self._H, row.sample.levels[0]), row.sample.levels[0]
        return self._known
