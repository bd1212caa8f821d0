"""The orbitals behind the modes, and what a state looks like in real space."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fockmpi.action import action_of, apply, expectation
from fockmpi.errors import InputError, whole_number
from fockmpi.measure.density import density_matrix
from fockmpi.operators import one_body
from fockmpi.realspace.coherence import Points, diagonal, first_order, second_order
from fockmpi.realspace.eigenfunctions import fix_phases
from fockmpi.realspace.grid import Grid, intervals, mix
from fockmpi.realspace.potentials import real_values
from fockmpi.solvers.propagator import Propagator, visits
from fockmpi.solvers.setting import nonzero_norm, positive
from fockmpi.space import Bosons, Fermions, Species, State, inner, require_state

MOST_CORRELATIONS = 1 << 24


class Orbitals:
    """For each species an array (modes, *grid.shape) of orthonormal functions: mode k is the function `array[k]`.

    A species with several internal levels has spinors, of shape (modes, levels, *grid.shape). `masses`, and constant
    `vector_potentials` with one number for each axis, enter currents. The orbitals that a `RealSpace` gives have both.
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

    def __getitem__(self, species: Species | str) -> np.ndarray:
        name = _name(species)
        if name not in self.arrays:
            raise InputError(f'there are no orbitals for "{name}", only for {", ".join(self.arrays)}')
        array = self.arrays[name]
        if isinstance(species, Species) and species.modes != len(array):
            raise InputError(f'"{name}" has {species.modes} modes, but there are {len(array)} orbitals for it')
        return array

    def density(self, state: State, species: Species | str, *, level: int | None = None) -> np.ndarray:
        """<psi+(x) psi(x)>, which integrates to the number of particles."""
        rho, spinors = self._in_levels(state, species, level)
        return diagonal(rho, spinors, spinors).real.sum(0)

    def populations(self, state: State, species: Species | str) -> np.ndarray:
        """The mean number of particles in each internal level."""
        rho, spinors = self._in_levels(state, species, None)
        return diagonal(rho, spinors, spinors).real.reshape(-1, self.grid.size).sum(1) * self.grid.cell

    def current(self, state: State, species: Species | str, *, level: int | None = None) -> np.ndarray:
        """(Im <psi+ grad psi> - A n) / mass, with the component first."""
        if not (mass := self.masses.get(name := _name(species))):
            raise InputError(f'a current needs the mass: Orbitals(grid, arrays, masses={{"{name}": 1.0}})')
        rho, spinors = self._in_levels(state, species, level)
        shifts = self.vector_potentials.get(name, np.zeros(self.grid.ndim))
        moved = (-1j * self.grid.derivative(spinors, i) - shift * spinors for i, shift in enumerate(shifts))
        return np.array([diagonal(rho, spinors, kets).real.sum(0) for kets in moved]) / mass

    def momentum_distribution(self, state: State, species: Species | str) -> np.ndarray:
        """The density at `grid.momenta`, which integrates to the number of particles."""
        rho, functions = self._one_body(state, species)
        grid, axes = self.grid, range(1, functions.ndim)
        waves = np.fft.fftshift(np.fft.fftn(functions, [axis.padded for axis in grid.directions], axes), tuple(axes))
        return diagonal(rho, waves, waves).real * grid.cell**2 / (2 * np.pi) ** grid.ndim

    def natural_orbitals(self, state: State, species: Species | str) -> tuple[np.ndarray, np.ndarray]:
        """The natural occupations, descending, and their orbitals."""
        rho, functions = self._one_body(state, species)
        occupations, rotation = natural_basis(rho)
        return state.space.team.broadcast((occupations, fix_phases(mix(rotation, functions))))

    def probability(self, state: State, species: Species | str, region: Any) -> float:
        """The fraction of the particles in an interval, or in one interval for each axis."""
        bounds = intervals(region, self.grid.ndim, "a region")
        rho, functions = self._one_body(state, species)
        nodes = self.grid.each_axis([a.quadrature(*ends) for a, ends in zip(self.grid.directions, bounds)], functions)
        return float(diagonal(rho, nodes, nodes).real.sum() / (rho.trace().real or 1.0))

    def g1(self, state: State, species: Species | str, *, reference: Any = None) -> np.ndarray:
        """<psi+(x) psi(x')> / sqrt(n(x) n(x')), indexed by x and then x'; or for x' = `reference` alone."""
        a = _species_in(state, species)
        others, shape = self._second_points(self[a], reference)
        rho = density_matrix(state, a)
        first, second = (Points(a, rho, self[a], values) for values in (self[a], others))
        return first_order(rho, first, second).reshape(shape)

    def g2(
        self, state: State, species: Species | str, other: Species | str | None = None, *, reference: Any = None
    ) -> np.ndarray:
        """<psi+(x) chi+(x') chi(x') psi(x)> / (n(x) m(x')), indexed as `g1`. chi is the field of `other`, or psi."""
        a, b = (_species_in(state, given) for given in (species, species if other is None else other))
        others, shape = self._second_points(self[b], reference)
        first = Points(a, density_matrix(state, a), self[a], self[a])
        second = Points(b, density_matrix(state, b), self[b], others)
        return second_order(state, first, second).reshape(shape)

    def position_variance(self, state: State, species: Species | str, axis: int = 0) -> float:
        """<X^2> - <X>^2 in the normalised state, where X is the sum of the species' positions along an axis.

        X leads out of the orbitals, so this is more than the variance of its matrix in them.
        """
        a, grid = _species_in(state, species), self.grid
        x, functions = grid.coordinates[whole_number(axis, "the axis", 0, grid.ndim - 1)], self[a]
        weight = nonzero_norm(state, "the state") ** 2
        rho = density_matrix(state, a) / weight
        if a.particles:
            # Positions count from the mean, so that a cloud far from the origin loses no digits.
            x = x - (diagonal(rho, functions, functions).real * x).sum() * grid.cell / a.particles
        matrix = grid.overlaps(functions, x * functions)
        beyond = x * functions - mix(matrix.T, functions)
        X = one_body(state.space.team.broadcast(matrix), a)
        # The product is dearer, but also counts what X takes out of a restricted space.
        is_closed = is_complete(a) and not state.space.constraints
        within = apply(X, state).norm() ** 2 if is_closed else expectation(X * X, state).real
        outside, mean = (rho * grid.overlaps(beyond, beyond)).sum().real, (rho * matrix).sum().real
        return state.space.team.broadcast(float(within / weight + outside - mean**2))

    def inner(self, bra: State, ket: State, ket_orbitals: "Orbitals") -> complex:
        """<bra|ket>, where the bra is given in these orbitals and the ket in its own."""
        if ket_orbitals.grid != self.grid or bra.space != ket.space:
            raise InputError("an overlap needs two states of one space, with orbitals on one grid")
        for a in ket.space.species:
            if not ket.space.team.any(not np.array_equal(self[a], ket_orbitals[a])):
                continue
            if ket.space.constraints or ket.space.symmetries or not is_complete(a):
                raise InputError(f'an overlap between two sets of orbitals needs all configurations of "{a.name}"')
            # Projecting every particle on the bra's orbitals is a rotation, a scaling of each mode, and a rotation.
            left, scales, right = ket.space.team.broadcast(np.linalg.svd(self.grid.overlaps(self[a], ket_orbitals[a])))
            ket = _rotated(ket, a, right)
            logarithms = one_body(np.diag(np.log(np.maximum(scales, 1e-300))), a)
            ket = State(ket.space, ket.local * np.exp(action_of(logarithms, ket.space).diagonal()))
            bra = _rotated(bra, a, left.conj().T)
        return complex(inner(bra, ket))

    def _one_body(self, state: State, species: Species | str) -> tuple[np.ndarray, np.ndarray]:
        found = _species_in(state, species)
        return density_matrix(state, found), self[found]

    def _in_levels(self, state: State, species: Species | str, level: int | None) -> tuple[np.ndarray, np.ndarray]:
        rho, functions = self._one_body(state, species)
        spinors = functions.reshape(len(functions), -1, *self.grid.shape)
        if level is None:
            return rho, spinors
        return rho, spinors[:, whole_number(level, "the level", 0, spinors.shape[1] - 1), None]

    def _second_points(self, functions: np.ndarray, reference: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """The functions at x', and the shape of a correlation function."""
        grid = self.grid
        if reference is None:
            if grid.size**2 > MOST_CORRELATIONS:
                raise InputError(
                    f"a correlation function on {grid.size:,} points has {grid.size**2:,} entries, past the limit of "
                    f"{MOST_CORRELATIONS:,}; give a reference point, or use fewer points"
                )
            return functions, grid.shape * 2
        point = real_values(np.ravel(reference), (grid.ndim,), "the reference point")
        if not all(axis.start <= x <= axis.stop for axis, x in zip(grid.directions, point)):
            raise InputError(f"the reference point {reference!r} lies outside {grid}")
        matrices = [axis.interpolation(np.array([x])) for axis, x in zip(grid.directions, point)]
        return grid.each_axis(matrices, functions), grid.shape


def natural_basis(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The natural occupations, descending, and the matrix that mixes the orbitals into the natural ones."""
    occupations, vectors = np.linalg.eigh(rho)
    return occupations[::-1], vectors[:, ::-1].conj().T


def is_complete(species: Species) -> bool:
    """Whether the species has every configuration, so that mixing its orbitals leaves its space unchanged."""
    if species.spin or (species.particles is None and not species.fermionic):
        return False
    kind = Fermions if species.fermionic else Bosons
    return species.dimension == kind(species.name, species.particles, species.modes).dimension


def _name(species: Species | str) -> str:
    return species.name if isinstance(species, Species) else species


def _species_in(state: State, species: Species | str) -> Species:
    require_state(state)
    found = state.space.species[state.space.index(species)]
    if found.spin:
        raise InputError(f'"{found.name}" are spins, which have no orbitals')
    return found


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
            f"differ from the unit matrix by {defect:.1e}"
        )
    array.flags.writeable = False
    return array


def _rotated(state: State, species: Species, unitary: np.ndarray) -> State:
    """The state with a unitary matrix applied to each particle of a species."""
    from scipy.linalg import schur

    form, vectors = schur(unitary, "complex")
    generator = -(vectors * np.angle(form.diagonal())) @ vectors.conj().T
    generator = state.space.team.broadcast((generator + generator.conj().T) / 2)
    propagator = Propagator(one_body(generator, species), state, [0.0, 1.0], tolerance=1e-11)
    list(visits(propagator, propagator.times))
    return propagator.state
