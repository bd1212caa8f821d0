"""Whether the levels of a job can have the total spin that `[eigenstates]` asks for."""

from collections.abc import Sequence

from fockmpi.errors import InputError
from fockmpi.job.terms.model import Model
from fockmpi.solvers.total_spin import checked_spin, require_spin, spin_carriers
from fockmpi.space import Basis, Space

# Only a vector shows whether a truncated space has a total spin. Past this size that is left to the solver.
_MOST_TRIED = 100_000


def check_spin(model: Model, bases: Sequence[Basis], counts: Sequence[int]) -> None:
    """For so many levels of each basis."""
    table = model.job.eigenstates
    if table is None or table.spin is None:
        return
    with model.system.at("eigenstates", "spin"):
        if model.moving:
            raise InputError("self-consistent orbitals differ between the spins; this needs fixed orbitals")
        if table.is_whole:
            raise InputError("the whole spectrum has every spin. Give a number as count, or measure total_spin")
        if not all(model.shares_orbitals(*pair) for pair in spin_carriers(model.system.basis) if len(pair) == 2):
            raise InputError("a total spin needs the same orbitals for both spins, and this job's may differ")
        for basis, count in zip(bases, counts):
            require_levels_of_spin(model.system.space.with_basis(basis), table.spin, count)


def require_levels_of_spin(space: Space, spin: float, count: int) -> None:
    """As far as that can be told with no large vector."""
    spin = checked_spin(spin)
    if not space.basis.is_truncated or space.dimension <= _MOST_TRIED:
        require_spin(space, spin, count)
