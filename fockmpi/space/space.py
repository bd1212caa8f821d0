"""The configurations of a mixture of species, sliced over the ranks."""

import hashlib
from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import numpy as np

from fockmpi.errors import InputError, whole_number
from fockmpi.operators.arrays import numeric_array
from fockmpi.operators.operator import kind_of
from fockmpi.parallel import join_job
from fockmpi.parallel.memory import available_memory, readable_bytes
from fockmpi.parallel.team import Team, team_of
from fockmpi.space.basis import Basis
from fockmpi.space.constraint import Constraint
from fockmpi.space.species import Species
from fockmpi.space.state import State
from fockmpi.space.symmetry import Symmetry

SCHEMES = ("terms", "rows", "auto")
_RANDOM_BLOCK = 1 << 16


class Space:
    """The configurations of the species that obey the constraints; with symmetries, one sector of their states.

    `comm` is an mpi4py communicator (all ranks by default). `scheme` says how its ranks share the work of an
    operator: by `"terms"`, by `"rows"` of the vector, or with `"auto"` in whichever way is cheaper for each operator.
    """

    def __init__(
        self,
        *species: Species,
        constraints: Iterable[Constraint] = (),
        symmetries: Iterable[Symmetry] = (),
        comm: Any = None,
        scheme: str = "terms",
    ) -> None:
        join_job()
        team = team_of(comm)
        with team.together():
            basis = Basis.of(species, constraints, symmetries)
        self._define(basis, team, scheme)

    def _define(self, basis: Basis, team: Team, scheme: str) -> None:
        team.agree((basis.digest(), repr(scheme)) if team.size > 1 else None, "the species or the scheme")
        if scheme not in SCHEMES:
            raise InputError(f'scheme must be "terms", "rows" or "auto", not {scheme!r}')
        self.basis, self.team, self.scheme = basis, team, scheme
        self.species, self.constraints, self.shape = basis.species, basis.constraints, basis.shape
        self.symmetries = basis.group.symmetries if basis.group else ()
        self.plans: dict[Any, Any] = {}  # what measurements keep for the next state of this space
        self.memory = available_memory(self.team)  # of each rank
        self.dimension = prod(self.shape)
        self.start = self.dimension * self.team.rank // self.team.size
        self.stop = self.dimension * (self.team.rank + 1) // self.team.size

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        return self.basis, self.scheme, self.team

    def __repr__(self) -> str:
        return f"Space({self.basis}, scheme={self.scheme!r})"

    @property
    def is_complex(self) -> bool:
        """Whether it is a sector with a complex eigenvalue, in which even a real operator has complex elements."""
        return self.basis.is_complex

    def index(self, species: Species | str) -> int:
        """The position of a species, which is found by its name."""
        if not isinstance(species, Species | str):
            raise InputError(f"expected a species or its name, not {species!r}")
        name, names = species if isinstance(species, str) else species.name, [one.name for one in self.species]
        if name not in names:
            raise InputError(f'the space has no species "{name}"; it has {", ".join(map(repr, names))}')
        found = self.species[names.index(name)]
        if isinstance(species, Species) and kind_of(found) != kind_of(species):
            raise InputError(f"{species!r} differs in statistics or modes from the space's {found!r}")
        return names.index(name)

    def with_basis(self, basis: Basis) -> "Space":
        """Another space on the same ranks, with the same scheme."""
        if basis == self.basis:
            return self
        other = object.__new__(Space)
        other._define(basis, self.team, self.scheme)
        return other

    def with_team(self, team: Team) -> "Space":
        """The same space on other ranks, which must all ask for it."""
        if team is self.team:
            return self
        other = object.__new__(Space)
        other._define(self.basis, team, self.scheme)
        return other

    def address(self, *occupations: Sequence[int] | np.ndarray) -> int:
        """The place of one configuration, given as the occupations of each species in turn."""
        return self.basis.locate(occupations)[0]

    def configurations(self, start: int, stop: int) -> tuple[np.ndarray, ...]:
        """For each species, its occupations at the addresses `start:stop`, one row each.

        In a sector, each is one configuration of the orbit that makes the state.
        """
        if not 0 <= start <= stop <= self.dimension:
            raise InputError(f"the space has the addresses 0:{self.dimension}, not {start}:{stop}")
        rows = self.basis.configurations(start, stop)
        return tuple(rows[:, places] for places in self.basis.places_by_species)

    def require_memory(self, size: int, what: str, remedy: str) -> None:
        """Refuse, on every rank alike, to allocate more bytes than a rank can have."""
        if size > self.memory:
            raise InputError(
                f"{what} needs {readable_bytes(size)} on each rank, but a rank has {readable_bytes(self.memory)}: "
                f"{remedy}"
            )

    def require_state_fits(self, dtype: Any) -> None:
        """Refuse a space of which the ranks cannot hold even one state."""
        size = -(-self.dimension // self.team.size) * np.dtype(dtype).itemsize
        self.require_memory(size, "one state of this space", "use more nodes, or a smaller space")

    def zeros(self, dtype: Any = float) -> np.ndarray:
        """This rank's slice of a zero vector."""
        self.require_state_fits(dtype)
        return np.zeros(self.stop - self.start, dtype)

    def basis_state(self, *occupations: Sequence[int] | np.ndarray) -> State:
        """One configuration, given as the occupations of each species in turn."""
        self.basis.share_orbits(self.team.nodes.local)
        with self.team.together():
            address, amplitude = self.basis.locate(occupations)
            if abs(amplitude) < 1 - 1e-9:
                raise InputError(
                    f"the configuration is not in the sector: only {abs(amplitude) ** 2:.3g} of it is. Keep only the "
                    "symmetries that leave it alone, or project it with embed"
                )
        self.team.agree(address, "the occupations of a basis state")
        local = self.zeros()
        if self.start <= address < self.stop:
            local[address - self.start] = amplitude.real
        return State(self, local)

    def random_state(self, seed: int, dtype: Any = complex) -> State:
        """A normalised state of Gaussian amplitudes, complex or `float`, that depends on the seed alone."""
        self.team.agree(repr((seed, dtype)), "the seed or the type of a random state")
        seed = whole_number(seed, "the seed")
        if np.dtype(dtype) not in (np.float64, np.complex128):
            raise InputError(f"dtype must be float or complex, not {dtype!r}")
        local = self.zeros(dtype)
        reals = local.itemsize // 8
        # Each block of addresses has a stream of its own, so the numbers do not depend on the slicing.
        for block in range(self.start // _RANDOM_BLOCK, -(-self.stop // _RANDOM_BLOCK)):
            first = block * _RANDOM_BLOCK
            start, stop = max(first, self.start), min(first + _RANDOM_BLOCK, self.stop)
            numbers = np.random.default_rng([seed, block]).standard_normal(reals * (stop - first)).view(dtype)
            local[start - self.start : stop - self.start] = numbers[start - first :]
        state = State(self, local)
        local /= state.norm()
        return state

    def state(self, amplitudes: Any) -> State:
        """A state from all its amplitudes, flat or in the space's shape. They are copied, and not normalised."""
        with self.team.together():
            whole = numeric_array(amplitudes, "the amplitudes")
            if whole.shape not in ((self.dimension,), self.shape):
                raise InputError(f"the amplitudes have shape {whole.shape}: expected ({self.dimension},)")
        whole = np.ascontiguousarray(whole).reshape(-1)
        if self.team.size > 1:
            self.team.agree((whole.dtype.str, hashlib.sha256(whole.data).digest()), "the amplitudes of a state")
        return State(self, whole[self.start : self.stop].copy())
