"""A species' orbitals within a step, held in the picture that turns with h, so that h is integrated exactly."""

from functools import reduce
from math import prod

import numpy as np

from fockmpi.realspace.grid import mix
from fockmpi.realspace.one_body import OneBody, Particle
from fockmpi.realspace.separable import Separable
from fockmpi.realspace.slabs import Slab

# A level of h whose phase gains more than this in one step moves under h alone. A force on it would be aliased, and
# resonate with the step, so that the grid's shortest waves would set the step even when they are empty.
FASTEST_PHASE = 5.5
# This many levels past a species' number of modes always feel their forces.
KEPT_LEVELS = 4


class StepTooLong(Exception):
    """The vector within a step has strayed so far from normalised that the step is not worth finishing."""


class Picture:
    """The amplitudes of the levels of `part` are the entries `place` of the vector that is propagated."""

    def __init__(self, slab: Slab, particle: Particle, modes: int, first: int) -> None:
        from scipy.linalg.lapack import zposv

        self._slab, self._particle, self._modes = slab, particle, modes
        levels = particle.shape[: -slab.grid.ndim]
        self._shape = (modes, *levels, *slab.turned_shape)
        self.place = slice(first, first + prod(self._shape))
        self.orbitals_and_forces = np.empty((2 * modes, *levels, *slab.shape), complex)
        self._velocity, self._unit = np.empty_like(self.orbitals_and_forces[:modes]), np.eye(modes, dtype=complex)
        self._solve = zposv  # NumPy's checks take longer than a small system does

    def diagonalise(self, h: OneBody) -> None:
        """Take the separable part of h for the one that is integrated exactly."""
        self._h, self.part = h, Separable(self._slab, h, self._particle.shape, fast=True)
        energies = self.part.spatial_energies - self.part.spatial_energies.min()
        self._excitations = self._slab.own_turned(energies)
        kept = min(self._modes + KEPT_LEVELS, energies.size) - 1
        self.longest_step = FASTEST_PHASE / float(np.partition(energies, kept, None)[kept]) * (1 - 1e-9)

    def drift(self, h: OneBody) -> float:
        """By how much the levels of h differ from those that were diagonalised."""
        change = h - self._h
        boost = self._particle.mass * sum(drift**2 for drift in change.drifts.values()) / 2
        return float(np.ptp(change.potential(self._particle.shape, self._slab.grid)) + boost)

    def pack(self, orbitals: np.ndarray, vector: np.ndarray) -> None:
        self.part.to_levels(orbitals, vector[self.place].reshape(self._shape))

    def begin(self, step: float, fractions: np.ndarray) -> None:
        """Start an attempt at a step of this length, whose stages lie at these fractions of it."""
        self._factors = self.part.phases(step * fractions)
        self._is_fast = self._excitations * abs(step) > FASTEST_PHASE
        self._slow = -1j * ~self._is_fast

    def orbitals(self, vector: np.ndarray, stage: int) -> np.ndarray:
        """On the slab, at the time of a stage. They are valid until the next call."""
        self._phases = reduce(np.multiply, [factor[stage] for factor in self._factors])
        amplitudes = vector[self.place].reshape(self._shape)
        turned = self._slab.pointwise(np.multiply, self._phases, amplitudes, self._spare())
        return self.part.to_grid(turned, self.orbitals_and_forces[: self._modes])

    def new_forces(self) -> np.ndarray:
        """Zeros, to which the forces on the last `orbitals` are added."""
        forces = self.orbitals_and_forces[self._modes :]
        forces.fill(0)
        return forces

    def velocity(self, inverse: np.ndarray) -> np.ndarray:
        """(1 - P) times a matrix times the forces, in two passes over them and the orbitals."""
        both, modes = self.orbitals_and_forces, self._modes
        overlaps = self._slab.overlaps(both[:modes], both)
        defect = overlaps[:, :modes] - self._unit
        if not np.vdot(defect, defect).real < 0.8:
            raise StepTooLong
        within = self._solve(overlaps[:, :modes], overlaps[:, modes:])[1]
        return mix(inverse @ np.concatenate([-within.T, self._unit], 1), both, self._velocity)

    def write_rate(self, velocity: np.ndarray, vector: np.ndarray, rho: np.ndarray | None) -> float:
        """Write -i times a velocity of the last `orbitals`. With `rho`, returns the weight of what is left out."""
        slab, amplitudes = self._slab, self.part.to_levels(velocity, self._spare())
        back = slab.pointwise(np.multiply, self._phases.conj(), self._slow)
        slab.pointwise(np.multiply, back, amplitudes, vector[self.place].reshape(self._shape))
        return 0.0 if rho is None else self._weight_if_fast(amplitudes, rho)

    def fast_weight(self, vector: np.ndarray, rho: np.ndarray) -> float:
        """Of the levels that get no force in this attempt."""
        return self._weight_if_fast(vector[self.place].reshape(self._shape), rho)

    def _weight_if_fast(self, amplitudes: np.ndarray, rho: np.ndarray) -> float:
        return self.weight(self._slab.pointwise(np.multiply, self._is_fast, amplitudes, self._spare()), rho)

    def weight(self, change: np.ndarray, rho: np.ndarray) -> float:
        """The squared norm of the change of a normalised state: each orbital's change counts as it is occupied."""
        rows = change.reshape(self._shape)
        return max(float((rho * self._slab.overlaps(rows, rows)).sum().real), 0.0)

    def _spare(self) -> np.ndarray:
        return self._slab.buffer("amplitudes", self._shape, complex)
