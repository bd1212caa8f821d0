"""Exact quantum many-body calculations in Fock space.

The names in `__all__` are the public interface. Each is imported when it is first used, so that reading results
does not wait for the compiler.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fockmpi.errors import ConvergenceError, InputError
from fockmpi.parallel import join_job
from fockmpi.parallel.library import under_mpi
from fockmpi.version import __version__

if TYPE_CHECKING:
    from fockmpi.action import apply, embed, expectation, leakage, linear_operator
    from fockmpi.measure import (
        currents,
        densities,
        density_correlations,
        density_matrix,
        energy_variance,
        entanglement_entropy,
        fidelity,
        g1,
        g2,
        momentum_distribution,
        natural_occupations,
        natural_orbitals,
        total_spin,
    )
    from fockmpi.models import Contact, Grid, Lattice, Orbitals, Pair, RealSpace, Trap, read_fcidump, write_fcidump
    from fockmpi.operators import Operator, density_terms, driven, one_body, three_body, two_body
    from fockmpi.orbitals import relax
    from fockmpi.solvers import correlation, eigenstates, spectral_function, spectrum
    from fockmpi.space import Bosons, Fermions, Space, State, inner
    from fockmpi.storage.evolution import evolve
    from fockmpi.storage.orbitals import evolve_orbitals, load_orbitals
    from fockmpi.storage.states import load, save

_NAMES = {
    "space": "Bosons Fermions Space State inner",
    "operators": "Operator density_terms driven one_body three_body two_body",
    "action": "apply embed expectation leakage linear_operator",
    "measure": "currents densities density_correlations density_matrix energy_variance entanglement_entropy "
    "fidelity g1 g2 momentum_distribution natural_occupations natural_orbitals total_spin",
    "solvers": "correlation eigenstates spectral_function spectrum",
    "models": "Contact Grid Lattice Orbitals Pair RealSpace Trap read_fcidump write_fcidump",
    "orbitals": "relax",
    "storage.evolution": "evolve",
    "storage.orbitals": "evolve_orbitals load_orbitals",
    "storage.states": "load save",
}
_PACKAGES = {name: package for package, names in _NAMES.items() for name in names.split()}

__all__ = ["ConvergenceError", "InputError", "__version__"]
__all__ += _PACKAGES


def __getattr__(name: str) -> Any:
    if name not in _PACKAGES:
        raise AttributeError(f"module 'fockmpi' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"fockmpi.{_PACKAGES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)


# Under a launcher, even an error before the first call must end the job. Otherwise MPI starts with the first space,
# which also reports a launcher that does not fit the library.
if under_mpi():
    with suppress(InputError):
        join_job()
