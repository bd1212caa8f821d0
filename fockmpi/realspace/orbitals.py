"""The orbitals behind the modes. What is done with them lives in `observing/`, `starting/` and `coherence.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fockmpi.errors import InputError
from fockmpi.realspace import coherence
from fockmpi.realspace.eigenfunctions import fix_phases
from fockmpi.realspace.grid import Grid, as_spinors, mix
from fockmpi.realspace.mixing import natural_basis, overlap
from fockmpi.realspace.observing import moments
from fockmpi.realspace.observing.cloud import Cloud, species_in
from fockmpi.realspace.observing.shots import Shots, single_shots
from fockmpi.realspace.starting.continuation import continued
from fockmpi.realspace.starting.functions import orthonormalised
from fockmpi.realspace.starting.phases import plane_wave_phase, with_phase
from fockmpi.realspace.values import real_values, sample
from fockmpi.solvers.setting import positive
from fockmpi.space import Space, Species, State, require_state

Named = Species | str
Level = int | None
Levels = Level | tuple[Level, Level]


class Orbitals:
    """For each species an array (modes, *grid.shape) of orthonormal functions: mode k is the function `array[k]`.

    A species with several internal levels has spinors, of shape (modes, levels, *grid.shape). An observable is of one
    `level`, or sums over all. `masses`, and constant `vector_potentials` with one number for each axis, enter currents
    and kinetic energies. The orbitals that a `RealSpace` gives have both.
    """

    def __init__(
        self,
        grid: Grid,
        arrays: Mapping[Any, Any],
        *,
        masses: Mapping[Any, float] | None = None,
        vector_potentials: Mapping[Any, Any] | None = None,
    ) -> None:
        self.grid = grid
        self.masses = {_name(species): positive(mass, "a mass") for species, mass in (masses or {}).items()}
        self.vector_potentials = {
            _name(species): real_values(np.ravel(values), (grid.ndim,), f'the vector potential of "{_name(species)}"')
            for species, values in (vector_potentials or {}).items()
        }
        self.arrays = {_name(species): _checked(grid, _name(species), array) for species, array in arrays.items()}

    def __getitem__(self, species: Named) -> np.ndarray:
        name = _name(species)
        if name not in self.arrays:
            raise InputError(f'there are no orbitals for "{name}", only for {", ".join(self.arrays)}')
        array = self.arrays[name]
        if isinstance(species, Species) and species.modes != len(array):
            raise InputError(f'"{name}" has {species.modes} modes, but there are {len(array)} orbitals for it')
        return array

    # New orbitals

    @classmethod
    def from_functions(
        cls,
        grid: Grid,
        functions: Mapping[Any, Any],
        *,
        masses: Mapping[Any, float] | None = None,
        vector_potentials: Mapping[Any, Any] | None = None,
    ) -> "Orbitals":
        """Each species' list of functions or arrays, made orthonormal in order and filled up to its modes."""
        if not isinstance(grid, Grid) or not isinstance(functions, Mapping):
            raise InputError("from_functions takes a Grid and a list for each species, as {atoms: [f0, f1]}")
        arrays = {species: orthonormalised(grid, species, given) for species, given in functions.items()}
        return cls(grid, arrays, masses=masses, vector_potentials=vector_potentials)

    def imprinted(self, phase: Any, species: Named | None = None, *, level: Level = None) -> "Orbitals":
        """The orbitals of one species, or of all, times exp(i phase). The phase is a function or an array."""
        angles, arrays = sample(phase, self.grid.places, "the phase"), dict(self.arrays)
        for a in list(arrays) if species is None else [species]:
            arrays[_name(a)] = with_phase(self.grid, _name(a), self[a], angles, level)
        return self._like(self.grid, arrays)

    def kicked(self, momentum: Any, species: Named | None = None, *, level: Level = None) -> "Orbitals":
        """The orbitals with this momentum added to each particle: one number for each axis."""
        return self.imprinted(plane_wave_phase(self.grid, momentum), species, level=level)

    def continued(self, state: State, space: Space | None = None, grid: Grid | None = None) -> tuple[State, "Orbitals"]:
        """The same many-body state in a space with other numbers of modes, on another grid, or both."""
        spinors, grid = self._spinors_of(state), self.grid if grid is None else grid
        state, arrays = continued(state, spinors, self.grid, state.space if space is None else space, grid)
        return state, self._like(grid, arrays)

    # Densities

    def density(self, state: State, species: Named, *, level: Level = None) -> np.ndarray:
        """<psi+(x) psi(x)>, which integrates to the number of particles."""
        return self._cloud(state, species, level).density()

    def current(self, state: State, species: Named, *, level: Level = None) -> np.ndarray:
        """(Im <psi+ grad psi> - A n) / mass, with the component first."""
        return self._cloud(state, species, level).current(*self._motion(species, "a current"))

    def momentum_distribution(self, state: State, species: Named, *, level: Level = None) -> np.ndarray:
        """The density at `grid.momenta`, which integrates to the number of particles."""
        return self._cloud(state, species, level).momentum_distribution()

    def probability(self, state: State, species: Named, region: Any, *, level: Level = None) -> float:
        """The fraction of the particles in an interval, or in one interval for each axis."""
        return self._cloud(state, species, level).probability(region)

    def populations(self, state: State, species: Named) -> np.ndarray:
        """The mean number of particles in each internal level."""
        return self.level_matrix(state, species).diagonal().real.copy()

    def level_matrix(self, state: State, species: Named, *, local: bool = False) -> np.ndarray:
        """The integral of <psi+_a(x) psi_b(x)> for each two levels a and b; with `local`, its value at each point."""
        return self._cloud(state, species).level_matrix(local)

    def natural_orbitals(self, state: State, species: Named) -> tuple[np.ndarray, np.ndarray]:
        """The natural occupations, descending, and their orbitals."""
        occupations, rotation = natural_basis(self._cloud(state, species).rho)
        return state.space.team.broadcast((occupations, fix_phases(mix(rotation, self[species]))))

    # Sums over the particles

    def kinetic_energy(self, state: State, species: Named, *, level: Level = None) -> float:
        """The sum of (p - A)^2 / (2 mass) over the particles."""
        return moments.kinetic_energy(self._cloud(state, species, level), *self._motion(species, "a kinetic energy"))

    def mean_position(self, state: State, species: Named, axis: int = 0, *, level: Level = None) -> float:
        """The centre of mass along an axis."""
        return moments.per_particle(self._cloud(state, species, level), moments.position(self.grid, axis))

    def mean_momentum(self, state: State, species: Named, axis: int = 0, *, level: Level = None) -> float:
        """The momentum per particle along an axis."""
        return moments.per_particle(self._cloud(state, species, level), moments.momentum(self.grid, axis))

    def angular_momentum(self, state: State, species: Named, axis: int = 2, *, level: Level = None) -> float:
        """The sum of r x p over the particles, about the origin."""
        return moments.total(self._cloud(state, species, level), moments.angular_momentum(self.grid, axis))

    def position_variance(self, state: State, species: Named, axis: int = 0, *, level: Level = None) -> float:
        """<X^2> - <X>^2 in the normalised state, where X is the sum of the species' positions along an axis.

        X leads out of the orbitals, so this is more than the variance of its matrix in them.
        """
        return moments.variance(self._cloud(state, species, level), moments.position(self.grid, axis))

    def momentum_variance(self, state: State, species: Named, axis: int = 0, *, level: Level = None) -> float:
        """As `position_variance`, for the sum of the momenta."""
        return moments.variance(self._cloud(state, species, level), moments.momentum(self.grid, axis))

    def angular_momentum_variance(self, state: State, species: Named, axis: int = 2, *, level: Level = None) -> float:
        """As `position_variance`, for the sum of the angular momenta."""
        return moments.variance(self._cloud(state, species, level), moments.angular_momentum(self.grid, axis))

    # Correlations

    def g1(
        self, state: State, species: Named, *, reference: Any = None, momentum: bool = False, level: Levels = None
    ) -> np.ndarray:
        """<psi+(x) psi(x')> / sqrt(n(x) n(x')), indexed by x and then x'; or for x' = `reference` alone.

        With `momentum`, x and x' are momenta. A pair of levels gives that at x and that at x'.
        """
        first, second = (self._cloud(state, species, one) for one in coherence.level_pair(level))
        return coherence.first_order(*coherence.points_of(first, second, reference, momentum))

    def g2(
        self,
        state: State,
        species: Named,
        other: Named | None = None,
        *,
        reference: Any = None,
        momentum: bool = False,
        level: Levels = None,
    ) -> np.ndarray:
        """<psi+(x) chi+(x') chi(x') psi(x)> / (n(x) m(x')), indexed as `g1`. chi is the field of `other`, or psi."""
        pair = zip((species, species if other is None else other), coherence.level_pair(level))
        first, second = (self._cloud(state, *given) for given in pair)
        return coherence.second_order(*coherence.points_of(first, second, reference, momentum))

    def single_shots(self, state: State, shots: int, seed: int = 0, *, momentum: bool = False) -> Shots:
        """For each shot, the positions or momenta and the levels of all particles, drawn from |Psi|^2."""
        return single_shots(state, self.grid, self._spinors_of(state), shots, seed, momentum)

    def inner(self, bra: State, ket: State, ket_orbitals: "Orbitals") -> complex:
        """<bra|ket>, where the bra is given in these orbitals and the ket in its own."""
        if ket_orbitals.grid != self.grid or bra.space != ket.space:
            raise InputError("an overlap needs two states of one space, with orbitals on one grid")
        pairs = {a: (self[a], ket_orbitals[a]) for a in ket.space.species}
        if any(own.shape != other.shape for own, other in pairs.values()):
            raise InputError("an overlap needs two sets of orbitals with the same internal levels")
        differing = [a for a, pair in pairs.items() if ket.space.team.any(not np.array_equal(*pair))]
        return overlap(bra, ket, {a: self.grid.overlaps(*pairs[a]) for a in differing})

    def _like(self, grid: Grid, arrays: Mapping[str, np.ndarray]) -> "Orbitals":
        masses: dict[str, Any] = self.masses
        return Orbitals(grid, arrays, masses=masses, vector_potentials=self.vector_potentials)

    def _cloud(self, state: State, species: Named, level: Level = None) -> Cloud:
        found = species_in(state, species)
        return Cloud(state, found, self.grid, self[found], level)

    def _spinors_of(self, state: State) -> dict[str, np.ndarray]:
        """Those of each of the state's species that has orbitals."""
        require_state(state)
        found = [species_in(state, a) for a in state.space.species if a.name in self.arrays]
        if not found:
            raise InputError(f"no species of {state.space!r} has orbitals; they are for {', '.join(self.arrays)}")
        return {a.name: as_spinors(self.grid, self[a]) for a in found}

    def _motion(self, species: Named, purpose: str) -> tuple[float, np.ndarray]:
        """The mass and the vector potential."""
        if not (mass := self.masses.get(name := _name(species))):
            raise InputError(f'{purpose} needs the mass: Orbitals(grid, arrays, masses={{"{name}": 1.0}})')
        return mass, self.vector_potentials.get(name, np.zeros(self.grid.ndim))


def _name(species: Named) -> str:
    return species.name if isinstance(species, Species) else species


def _checked(grid: Grid, name: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or grid.shape not in (array.shape[1:], array.shape[2:]) or not array.size:
        expected = ", ".join(map(str, grid.shape))
        raise InputError(
            f'the orbitals of "{name}" must be numbers of shape (modes, {expected}), or with internal levels '
            f"(modes, levels, {expected}), not {array.shape}"
        )
    if array[0].size == grid.size:
        array = array.reshape(-1, *grid.shape)
    array = np.array(array, complex if np.iscomplexobj(array) else float, order="C")
    defect = np.abs(grid.overlaps(array, array) - np.eye(len(array))).max()
    if not defect < 1e-9:
        raise InputError(
            f'the orbitals of "{name}" are not orthonormal: their overlaps, sum(conj(f) * g) * grid.cell, '
            f"differ from the unit matrix by {defect:.1e}. Orbitals.from_functions makes them so"
        )
    array.flags.writeable = False
    return array
