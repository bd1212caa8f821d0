"""Time evolution with self-consistent orbitals: the choice of steps."""

from bisect import bisect_left, bisect_right
from math import ceil, inf, nextafter
from typing import Any

import numpy as np

from fockmpi.errors import ConvergenceError
from fockmpi.operators import Operator
from fockmpi.parallel.blas import one_blas_thread
from fockmpi.realspace.doubts import Warnings
from fockmpi.realspace.moving import fields
from fockmpi.realspace.moving.fields import SharedSystem
from fockmpi.realspace.moving.lookout import Lookout
from fockmpi.realspace.moving.motion import Motion
from fockmpi.realspace.moving.picture import StepTooLong
from fockmpi.realspace.moving.runge_kutta import RungeKutta, step_factor
from fockmpi.realspace.orbitals import Orbitals
from fockmpi.realspace.resolution import DOUBTFUL_WEIGHT, edge_weights
from fockmpi.realspace.system import RealSpace
from fockmpi.realspace.values import real_values
from fockmpi.solvers.setting import nonzero_norm, positive
from fockmpi.space import State, require_state

TOLERANCE = 1e-8
# The complex vectors of coefficients that a propagator holds at most.
VECTORS = 17
# As a fraction of the longest step.
FIRST_STEP, SHORTEST_STEP = 1e-4, 1e-20
# A moving trap is diagonalised again once its change since the last time, times the step, is past this phase.
STALE_PHASE = 0.02
# The grid and the occupations are judged after the first step, after each that arrives, and after this many others.
UNWATCHED_STEPS = 7


class OrbitalPropagator:
    """Moves coefficients and orbitals together. `tolerance` limits the error that a step adds to the whole state."""

    def __init__(
        self,
        system: RealSpace,
        state: State,
        orbitals: Orbitals | None,
        time: float = 0.0,
        *,
        tolerance: float | None = None,
        max_step: float | None = None,
        regularization: float = fields.REGULARIZATION,
    ) -> None:
        require_state(state)
        space, self._team = state.space, state.space.team
        with self._team.together():
            self._tolerance = TOLERANCE if tolerance is None else tolerance
            fields.check_setting(system, space, self._tolerance, regularization)
            self._max_step = inf if max_step == inf else positive(max_step, "max_step") or inf
            self.time = float(real_values(time, (), "the time"))
            arrays = system.arrays_of(orbitals)
        self._team.agree((self.time, self._tolerance, self._max_step, regularization), "the options of a propagation")
        system.require_agreement(self._team, self.time, *arrays.values())
        nonzero_norm(state, "the state to propagate")
        self._system, self._shared = system, SharedSystem(system, space, regularization)
        own = sum(self._shared.slab.own(values).size for values in arrays.values())
        size = VECTORS * 16 * (-(-space.dimension // self._team.size) + self._team.max(own))
        space.require_memory(size, "propagating with self-consistent orbitals", "use more nodes, or fewer modes")
        self.state = State(space, state.local.astype(complex))
        self._functions = self._team.broadcast({name: values.astype(complex) for name, values in arrays.items()})
        self._motion = Motion(self._shared, self.time)
        self._method = RungeKutta(self._motion.size)
        self._lookout = Lookout(self._shared, *self._method.quadrature)
        self._step = FIRST_STEP * self._motion.longest_step
        self._warnings = Warnings()
        self._watched, self._unwatched = system.cut_off_ends(self.time), UNWATCHED_STEPS

    @property
    def orbitals(self) -> Orbitals:
        """The orbitals that `state` refers to."""
        return self._system.orbitals_from(self._functions, self.time)

    @property
    def applications(self) -> int:
        """How often the equations of motion have been evaluated, each time with one action of the interaction."""
        return self._motion.evaluations

    def energy(self) -> float:
        """The energy of the normalised state at the present time, absorbers aside."""
        return sum(self._system.energies(self.state / self.state.norm(), self.orbitals, self.time))

    def hamiltonian(self) -> Operator:
        """The Hamiltonian at the present time in the present orbitals, absorbers aside."""
        return self._system.hermitian_operator(self.orbitals, self.time, self._team)

    def snapshot(self) -> dict[str, Any]:
        """Everything but the coefficients."""
        scalars = {"time": self.time, "step": self._step, "diagonalised_at": self._motion.diagonalised_at}
        return scalars | fields.to_snapshot(self._functions)

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot. This propagator must have been made with the state of that moment."""
        self._functions = fields.from_snapshot(self._system, snapshot)
        self.time, self._step = float(snapshot["time"]), float(snapshot["step"])
        self._motion.diagonalise(float(snapshot["diagonalised_at"]))

    def step(self, until: float) -> None:
        """Make one step towards `until`, which ends there or at a breakpoint at the latest."""
        if until != self.time:
            with one_blas_thread():
                self._take_step(until)
                self._unwatched = 0 if self.time == until or self._unwatched == UNWATCHED_STEPS else self._unwatched + 1
                if not self._unwatched:
                    self._watch()

    def _take_step(self, until: float) -> None:
        motion = self._motion
        points = self._system.breakpoints
        first, last = bisect_right(points, min(self.time, until)), bisect_left(points, max(self.time, until))
        stop = until if first >= last else points[first if until > self.time else last - 1]
        soon = nextafter(self.time, stop)
        if self._system.is_driven and motion.drift(soon) * self._step > STALE_PHASE:
            motion.diagonalise(soon)
        motion.pack(self.state, self._functions, self._method.start)
        while True:
            self._step = min(self._step, self._max_step, motion.longest_step)
            count = ceil(abs(stop - self.time) / self._step * (1 - 1e-12))
            end = stop if count <= 1 else self.time + (stop - self.time) / count
            if end == self.time or self._step < SHORTEST_STEP * motion.longest_step:
                raise ConvergenceError(
                    f"at t = {self.time:g} no step reaches a tolerance of {self._tolerance:g}. Give the jumps of "
                    "potentials and strengths as breakpoints, or raise the tolerance or the regularization",
                    (self.time, self.state, self.orbitals),
                )
            error = self._attempt(end)
            size, factor = abs(end - self.time), step_factor(error, self._tolerance)
            accepted = error <= self._tolerance
            # A step that was cut short to land on `stop` says nothing against a longer one.
            self._step = max(self._step, size * factor) if accepted and factor >= 1 else size * factor
            if accepted:
                break
        self.state, self._functions = motion.unpack(self._method.result(end - self.time))
        self.time = end

    def _attempt(self, end: float) -> float:
        """Work out the step to `end`, and return its error."""
        motion, step, fractions = self._motion, end - self.time, self._method.quadrature[0]
        # At a breakpoint, a drive must be taken from the side of this step.
        earliest, latest = sorted((nextafter(self.time, end), nextafter(end, self.time)))

        def time_at(fraction: float) -> float:
            return min(max(self.time + fraction * step, earliest), latest)

        def derivative(stage: int, value: np.ndarray, out: np.ndarray) -> None:
            motion.derivative(time_at(float(fractions[stage])), stage, value, out)

        motion.begin(step, fractions)
        try:
            error = self._method.attempt(derivative, step, motion.squared_norm) + motion.left_out_error
        except StepTooLong:
            return inf
        error = self._team.max(error if np.isfinite(error) else inf)
        if error > self._tolerance or not self._system.is_driven:
            return error
        missed = self._lookout.missed(time_at, step, motion.densities.weighted(self._shared.own(self._functions)))
        return max(error, self._team.max(missed))

    def _watch(self) -> None:
        """Warn of too few orbitals, and of a grid that no longer suits them."""
        densities = self._motion.densities
        # A cloud that was once clear of an end of an axis is not meant to reach it, whatever its trap.
        for name, values in densities.weighted(self._functions).items():
            self._watched[name] |= edge_weights(self._system.grid, values) < DOUBTFUL_WEIGHT / 2
        self._warnings.issue(self._team.broadcast(densities.doubts(self._functions, self._watched, self.time)))
