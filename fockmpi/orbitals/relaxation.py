"""The stationary point that imaginary time leads to, found directly: the orbitals that minimise the energy.

For any orbitals the coefficients are the lowest eigenvectors of H in them. The energy is then a function of the
orbitals alone, with the gradient (1 - P)[rho[k,q] h phi_q + rho[k,s,l,q] W_sl phi_q], and L-BFGS descends it.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from fockmpi.action import Action
from fockmpi.errors import ConvergenceError, whole_number
from fockmpi.models.grid import mix
from fockmpi.models.levels import Separable
from fockmpi.models.orbitals import Orbitals
from fockmpi.models.potentials import real_values
from fockmpi.models.realspace import RealSpace
from fockmpi.models.resolution import Warnings
from fockmpi.orbitals import fields
from fockmpi.orbitals.fields import Densities, Functions, MeanFields
from fockmpi.solvers.steps import lowest_states
from fockmpi.space.space import Space
from fockmpi.space.state import State

# Relative to the spacing of the traps' levels.
TOLERANCE = 1e-8
MOST_ITERATIONS = 2000
HISTORY = 20
# No orbital turns by more than this angle in one iteration.
LONGEST_TURN = 0.5
# The traps' eigenfunctions are disturbed by this much, since a symmetric start can only reach a symmetric point.
DISTURBANCE = 0.02


@dataclass(frozen=True)
class Relaxed:
    """The lowest states in the best orbitals. A residual covers both the coefficients and the orbitals."""

    energies: np.ndarray
    states: list[State]
    residuals: np.ndarray
    orbitals: Orbitals


@dataclass(frozen=True)
class _Point:
    """Orbitals, and all that follows from them."""

    functions: Functions
    energies: np.ndarray
    states: list[State]
    residuals: np.ndarray
    densities: Densities
    gradient: Functions
    orbital_residual: float

    @property
    def energy(self) -> float:
        return float(self.energies.mean())


class Relaxation:
    """`relax`, one iteration at a time."""

    def __init__(
        self,
        system: RealSpace,
        space: Space,
        count: int = 1,
        *,
        orbitals: Orbitals | None = None,
        tolerance: float | None = None,
        time: float = 0.0,
        regularization: float = fields.REGULARIZATION,
        max_iterations: int = MOST_ITERATIONS,
    ) -> None:
        fields.check_setting(system, space, TOLERANCE if tolerance is None else tolerance, regularization)
        self._system, self._space, self._team = system, space, space.team
        self._count = whole_number(count, "the count of states", 1, space.dimension)
        self._time, self._regularization = float(real_values(time, (), "the time")), regularization
        self._max_iterations = whole_number(max_iterations, "max_iterations", 1)
        start = system.trap_orbitals(self._time, self._team)[0] if orbitals is None else orbitals
        self._start = system.arrays_of(start)
        system.require_agreement(self._team, self._time, *self._start.values())
        self._parts = {
            a.name: Separable(system.grid, system.mass(a), system.potential(a, time)) for a in system.species
        }
        levels = {a.name: self._parts[a.name].lowest(a.modes + 6) for a in system.species}
        self._spacing = self._team.max(max(np.ptp(energies) / len(energies) for energies, _ in levels.values()))
        self._size = self._team.max(max(np.abs(part.energies).max() for part in self._parts.values()))
        self.tolerance = TOLERANCE * self._spacing if tolerance is None else tolerance
        if orbitals is None and system.couplings:
            random = np.random.default_rng(0)
            noise = {
                name: mix(random.normal(size=(len(self._start[name]), len(vectors))), vectors) / system.grid.cell**0.5
                for name, (_, vectors) in levels.items()
            }
            self._start = self._moved(self._start, self._tangent(self._start, noise), DISTURBANCE)
        self._action = Action(system.generic_hamiltonian(), space, variable=True)
        self._point: _Point | None = None
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=HISTORY)
        self.iterations = 0

    @property
    def residual(self) -> float:
        """The length of the part of (H - E) Psi that a change of coefficients or orbitals can remove."""
        return np.inf if self._point is None else float(self._residuals(self._point).max())

    @property
    def converged(self) -> bool:
        return self.residual <= self.tolerance

    @property
    def energy(self) -> float:
        """The mean energy so far."""
        return self._present().energy

    @property
    def state(self) -> State:
        """The lowest state so far."""
        return self._present().states[0]

    def snapshot(self) -> dict[str, Any]:
        """All that is needed to go on."""
        functions = self._start if self._point is None else self._point.functions
        return {"iterations": self.iterations} | fields.to_snapshot(functions)

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        self._start, self._point = fields.from_snapshot(self._system, snapshot), None
        self.iterations = int(snapshot["iterations"])
        self._history.clear()

    def result(self) -> Relaxed:
        """The best states and orbitals so far. Warns if the orbitals are too few, or the grid does not suit them."""
        point = self._present()
        Warnings(self._team).issue(point.densities.doubts(point.functions, self._system.cut_off_axes(self._time)))
        return Relaxed(
            point.energies, point.states, self._residuals(point), Orbitals(self._system.grid, point.functions)
        )

    def step(self) -> None:
        """One iteration."""
        point = self._present()
        if self.converged:
            return
        if self.iterations >= self._max_iterations:
            raise self._failure("raise max_iterations or the tolerance")
        self.iterations += 1
        if point.orbital_residual <= point.residuals.max():
            self._point = self._evaluate(point.functions, point)
            return
        direction = self._team.broadcast(self._direction(point))
        found = self._search(point, direction)
        if found is None:
            if not self._history:
                raise self._failure("rounding errors hide any further descent, so raise the tolerance")
            self._history.clear()
            return
        self._point, length = found
        step = length * _flat(self._tangent(self._point.functions, direction))
        change = _flat(self._point.gradient) - _flat(self._tangent(self._point.functions, point.gradient))
        if self._team.broadcast(np.vdot(step, change).real > 0):
            self._history.append((step, change))

    def _present(self) -> _Point:
        if self._point is None:
            self._point = self._evaluate(self._team.broadcast(self._start), None)
        return self._point

    def _evaluate(self, functions: Functions, near: _Point | None) -> _Point:
        """Solve for the coefficients, as closely as the progress at a nearby point calls for."""
        system, grid = self._system, self._system.grid
        mean_fields = MeanFields(system, functions, self._time, self._team)
        self._action.assign(mean_fields.hamiltonian())
        starts = [] if near is None else [state.local for state in near.states]
        progress = 0.1 * self._spacing if near is None else min(near.orbital_residual, 0.1 * self._spacing)
        accuracy = max(1e-3 * progress, 0.03 * self.tolerance)
        energies, vectors, residuals = lowest_states(self._action, self._count, starts, accuracy)
        states = [State(self._space, vector) for vector in vectors]
        densities = Densities(system, states, self._regularization)
        forces = mean_fields.forces(densities)
        for name, values in functions.items():
            forces[name] = forces[name] + mix(densities.one_body[name], system.apply_one_body(name, values, self._time))
        gradient = self._team.broadcast(self._tangent(functions, forces))
        squares = sum(np.linalg.norm(mix(densities.power(name, -0.5), g)) ** 2 for name, g in gradient.items())
        residual = self._team.max(float(np.sqrt(squares * grid.cell)))
        return _Point(functions, np.asarray(energies), states, np.asarray(residuals), densities, gradient, residual)

    def _direction(self, point: _Point) -> Functions:
        """Minus the gradient, times the L-BFGS estimate of the inverse Hessian."""
        vector, weights = -_flat(point.gradient), []
        for step, change in reversed(self._history):
            weights.append(np.vdot(step, vector).real / np.vdot(step, change).real)
            vector = vector - weights[-1] * change
        vector = self._precondition(point, vector)
        if self._history:
            step, change = self._history[-1]
            vector *= np.vdot(step, change).real / np.vdot(change, self._precondition(point, change)).real
        for (step, change), weight in zip(self._history, reversed(weights)):
            vector = vector + (weight - np.vdot(change, vector).real / np.vdot(step, change).real) * step
        return self._tangent(point.functions, _shaped(vector, point.functions))

    def _precondition(self, point: _Point, vector: np.ndarray) -> np.ndarray:
        """Divide each natural orbital's part by its occupation and by the cost of exciting it."""
        grid, result = self._system.grid, {}
        for name, values in self._tangent(point.functions, _shaped(vector, point.functions)).items():
            occupations, rotation = point.densities.natural(name, 1e-3)
            part, energy = self._parts[name], self._spacing * (1 + len(values) / 2)
            pulls = part.damp(mix(rotation, point.gradient[name]), energy)
            # An orbital that is pulled hard for its occupation will not stay so empty.
            weights = np.maximum(occupations, np.sqrt(grid.overlaps(pulls, pulls).diagonal().real) / LONGEST_TURN)
            result[name] = mix(rotation.conj().T / weights, part.damp(mix(rotation, values), energy))
        return _flat(self._tangent(point.functions, result))

    def _search(self, point: _Point, direction: Functions) -> tuple[_Point, float] | None:
        """A point along the direction that is lower and flatter. Where rounding hides the energy, slopes decide."""
        grid = self._system.grid

        def slope_at(other: _Point) -> float:
            return self._team.max(2 * np.vdot(_flat(other.gradient), _flat(direction)).real * grid.cell)

        slope = slope_at(point)
        if not slope < 0:
            return None
        turn = max(np.linalg.norm(grid.overlaps(values, values), 2) ** 0.5 for values in direction.values())
        longest = 2 * LONGEST_TURN / self._team.max(turn)
        particles = sum(a.particles for a in self._system.species)
        noise = 1e-13 * abs(point.energy) + 1e-15 * particles * self._size + point.residuals.max() ** 2 / self._spacing
        length, best = min(1.0, longest), None
        for _ in range(12):
            trial = self._evaluate(self._moved(point.functions, direction, length), point)
            rise, new_slope = trial.energy - point.energy, slope_at(trial)
            if rise < 1e-4 * length * slope - noise or (rise <= noise and new_slope < -0.9 * slope):
                best = trial, length
                if new_slope > 0.9 * slope or length == longest:
                    break
                length = min(4 * length, longest)
            elif best is not None:
                break
            else:
                longest = length = length * float(np.clip(slope / (slope - max(new_slope, -slope)), 0.1, 0.5))
        return best

    def _tangent(self, functions: Functions, vectors: Functions) -> Functions:
        return {name: fields.project_out(self._system.grid, functions[name], v) for name, v in vectors.items()}

    def _moved(self, functions: Functions, direction: Functions, length: float) -> Functions:
        """The orthonormal orbitals nearest to a step along the direction."""
        moved = {}
        for name, values in functions.items():
            values = values + length * direction[name]
            sizes, vectors = np.linalg.eigh(self._system.grid.overlaps(values, values).T)
            moved[name] = mix(vectors / np.sqrt(sizes) @ vectors.conj().T, values)
        return self._team.broadcast(moved)

    @staticmethod
    def _residuals(point: _Point) -> np.ndarray:
        return np.hypot(point.residuals, point.orbital_residual)

    def _failure(self, remedy: str) -> ConvergenceError:
        return ConvergenceError(
            f"the orbitals reached a residual of {self.residual:.1e}, not {self.tolerance:.1e}, in {self.iterations} "
            f"iterations; {remedy}",
            self.result(),
        )


def _flat(functions: Functions) -> np.ndarray:
    return np.concatenate([values.ravel() for values in functions.values()])


def _shaped(vector: np.ndarray, like: Functions) -> Functions:
    parts = np.split(vector, np.cumsum([values.size for values in like.values()]))
    return {name: part.reshape(values.shape) for (name, values), part in zip(like.items(), parts)}


def relax(system: RealSpace, space: Space, count: int = 1, **options: Any) -> Relaxed:
    """The ground state with self-consistent orbitals; or the `count` lowest states, in orbitals best for their mean.

    Options: `orbitals` to start from, `tolerance` on the residual, the `time` at which a driven system is taken,
    `regularization`, and `max_iterations`.
    """
    relaxation = Relaxation(system, space, count, **options)
    while not relaxation.converged:
        relaxation.step()
    return relaxation.result()
