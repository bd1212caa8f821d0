"""Exact quantum many-body calculations in Fock space.

The names in `__all__` are the public interface. Each is imported when it is first used, so that reading results
does not wait for the compiler.
"""

import ast
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fockmpi.errors import ConvergenceError, InputError
from fockmpi.parallel import join_job
from fockmpi.parallel.library import under_mpi
from fockmpi.parallel.signals import deferring, listen_if_command
from fockmpi.version import __version__

if TYPE_CHECKING:
    from fockmpi.action import apply, embed, expectation, leakage, linear_operator
    from fockmpi.action.matrix import matrix
    from fockmpi.lattices.lattice import Lattice
    from fockmpi.lattices.shared import shared_symmetries
    from fockmpi.measure.coherence import currents, g1, momentum_distribution, natural_occupations, natural_orbitals
    from fockmpi.measure.density import density_matrix
    from fockmpi.measure.entanglement import entanglement_entropy, entanglement_spectrum
    from fockmpi.measure.expectations import energy_variance, fidelity, total_spin
    from fockmpi.measure.level_statistics import density_of_states, level_statistics
    from fockmpi.measure.occupations import densities, density_correlations, g2
    from fockmpi.measure.sampling import sample
    from fockmpi.measure.spins import local_moments, spin_correlations, structure_factor
    from fockmpi.molecules.plugin.solver import FCISolver
    from fockmpi.molecules.reading import read_fcidump
    from fockmpi.molecules.writing import write_fcidump
    from fockmpi.operators import Operator, density_terms, driven, one_body, spin_terms, three_body, two_body
    from fockmpi.realspace import (
        Absorber,
        Contact,
        Dipoles,
        Flux,
        Grid,
        Orbitals,
        Pair,
        Rabi,
        RealSpace,
        Rotation,
        Trap,
    )
    from fockmpi.runs.evolve import evolve, evolve_orbitals, load_orbitals
    from fockmpi.runs.responses import spectral_function, spectrum
    from fockmpi.runs.searching import eigenstates, relax
    from fockmpi.runs.thermal import thermal
    from fockmpi.solvers.correlations import correlation
    from fockmpi.solvers.diagonalisation import eigenvalues
    from fockmpi.space import Bosons, Constraint, Fermions, Space, Spins, State, Symmetry, inner
    from fockmpi.storage.states import load, save

# The module of each name is read from the indented imports above, so that the names are listed once.
_IMPORTS = (node for node in ast.walk(ast.parse(Path(__file__).read_bytes())) if isinstance(node, ast.ImportFrom))
_HOMES = {alias.name: str(line.module) for line in _IMPORTS if line.col_offset for alias in line.names}

__all__ = ["ConvergenceError", "InputError", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fockmpi' has no attribute {name!r}")
    with deferring():
        globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)


listen_if_command()
# Under a launcher, even an error before the first call must end the job. Otherwise MPI starts with the first space,
# which also reports a launcher that does not fit the library.
if under_mpi():
    with suppress(InputError):
        join_job()
