"""A time evolution that is advanced step by step, and can be stopped and taken up again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from fockmpi.action import Action
from fockmpi.action.driven import DrivenAction
from fockmpi.errors import ConvergenceError, InputError
from fockmpi.krylov.constant import ConstantFlow
from fockmpi.krylov.driven import Control, DrivenFlow
from fockmpi.krylov.hermitian import Hermitian
from fockmpi.krylov.vectors import Vectors
from fockmpi.operators import Operator, require_operator
from fockmpi.operators.arrays import numeric_array
from fockmpi.solvers.footprint import evolution_vectors, room_for
from fockmpi.solvers.setting import (
    checked_tolerance,
    constant_action,
    hermitian_of,
    nonzero_norm,
    positive,
    require_method,
)
from fockmpi.space import State, inner, require_state

METHODS = ("auto", "lanczos", "chebyshev")
DEFAULT_TOLERANCE = 1e-9


def checked_times(times: Any) -> np.ndarray:
    """One or more finite times that never turn back, as float64."""
    if np.iterable(times) and not isinstance(times, np.ndarray | str | bytes):
        times = list(times)
    array = numeric_array(times, "the times")
    if array.ndim != 1 or not array.size or array.dtype != float:
        raise InputError("the times must be a list of real numbers that begins with the time of the given state")
    if not math.isfinite(float(array[-1]) - float(array[0])):
        raise InputError("the times span more than a float can hold")
    back = np.flatnonzero(np.diff(array) * (1 if array[-1] >= array[0] else -1) < 0)
    if back.size:
        raise InputError(f"the times must run one way, but {array[back[0] + 1]:g} follows {array[back[0]]:g}")
    return array.copy()


def visits(stepper: Any, times: np.ndarray) -> Iterator[float]:
    """Bring a propagator, of fixed or of moving orbitals, to each of the times in turn."""
    for time in times.tolist():
        while stepper.time != time:
            stepper.step(time)
        yield time


class Propagator:
    """The state at `time`, from the given one at `times[0]`. The arguments are those of `evolve`.

    `state` is overwritten by each step. `error` bounds its error so far, relative to its norm; in imaginary time, and
    for the Magnus steps of a driven H, that is an estimate.
    """

    def __init__(
        self,
        H: Operator,
        state: State,
        times: Any,
        *,
        tolerance: float | None = None,
        imaginary: bool = False,
        method: str = "auto",
        max_step: float | None = None,
        memory: float | None = None,
    ) -> None:
        require_state(state)
        space, team = state.space, state.space.team
        with team.together():
            require_operator(H, "H")
            self.times = times = checked_times(times)
            tolerance = checked_tolerance(tolerance) or DEFAULT_TOLERANCE
            max_step = None if max_step == math.inf else positive(max_step, "max_step")
            memory, driven = positive(memory, "memory"), H.is_driven
            require_method(method, METHODS)
            if imaginary not in (True, False):
                raise InputError(f"imaginary must be True or False, not {imaginary!r}")
            if imaginary and times[-1] < times[0]:
                raise InputError("imaginary time cannot run backwards: the times must ascend")
            if method == "chebyshev" and (driven or imaginary):
                raise InputError('method="chebyshev" is for real time under a constant H; leave the method out')
            if max_step and max_step < 1e3 * math.ulp(abs(times).max()):
                raise InputError(f"max_step = {max_step:g} is too small to advance a time of {abs(times).max():g}")
        options = tolerance, bool(imaginary), method, max_step, memory, state.local.dtype.kind
        team.agree((options, hash(tuple(times.tolist()))), "the times or the options of evolve")
        norm = nonzero_norm(state, "the state to evolve")

        self._H, self.time, self.steps, self.error = H, float(times[0]), 0, 0.0
        self._action = action = DrivenAction(H, space) if driven else constant_action(H, space, "evolve")
        is_complex = team.any(state.local.dtype == complex and state.local.imag.any())
        real = isinstance(action, Action) and action.is_real and not is_complex
        dtype = float if imaginary and real and state.local.dtype == float else complex
        room = room_for(space, dtype, memory, evolution_vectors(driven, imaginary, method, 0))
        vectors = Vectors(team, space.dimension, space.start, space.stop)
        rows = vectors.workspace(evolution_vectors(driven, imaginary, method, room) - 1, dtype)
        self.state = State(space, state.local.astype(dtype))
        if imaginary:
            vectors.scale(1 / norm, self.state.local, self.state.local)

        self._flow: ConstantFlow | DrivenFlow
        self._counter: Hermitian | DrivenFlow
        manner: dict[str, Any] = {"imaginary": imaginary, "method": method, "max_step": max_step or math.inf}
        if isinstance(action, DrivenAction):
            self._flow = DrivenFlow(action, vectors, rows, times, tolerance, breakpoints=H.breakpoints, **manner)
            self._counter = self._flow
        else:
            self._counter, span = hermitian_of(action), abs(times[-1] - times[0]) or 1.0
            self._flow = ConstantFlow(self._counter, rows, times, tolerance / span, real=real, **manner)

    @property
    def applications(self) -> int:
        """How often H has been applied."""
        return self._counter.applications

    def energy(self) -> float:
        """The energy of the normalised state, at the present time."""
        image = State(self.state.space, np.empty_like(self.state.local))
        if isinstance(self._action, DrivenAction):
            self._action.apply_at(self.time, self.state.local, image.local)
        else:
            self._action.apply(self.state.local, image.local)
        return inner(self.state, image).real / inner(self.state, self.state).real

    def hamiltonian(self) -> Operator:
        """The Hamiltonian at the present time."""
        return self._H.at(self.time)

    def step(self, until: float) -> None:
        """One step of bounded work towards `until`, which it does not pass, and in the end meets exactly."""
        until = float(until)
        if until == self.time:
            return
        if not math.isfinite(until) or (until < self.time) != (self.times[-1] < self.times[0]):
            raise InputError(f"the evolution is at time {self.time:g} and cannot go to {until:g}")
        try:
            time, error = self._flow.step(self.state.local, self.time, until)
        except ConvergenceError as failure:
            failure.partial = self.time, self.state
            raise
        self.time, self.steps, self.error = float(time), self.steps + 1, self.error + error

    def snapshot(self) -> dict[str, float | int]:
        """All that `restore` needs beside the state. It is the same on every rank."""
        values = {"time": self.time, "steps": self.steps, "applications": self.applications, "error": float(self.error)}
        return values | asdict(self._flow.control) if isinstance(self._flow, DrivenFlow) else values

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Take the present state to be the one of this snapshot."""
        self.time, self.steps, self.error = float(snapshot["time"]), int(snapshot["steps"]), float(snapshot["error"])
        self._counter.applications = int(snapshot["applications"])
        self._flow.forget()
        if isinstance(self._flow, DrivenFlow):
            control = asdict(self._flow.control)
            self._flow.control = Control(**{name: snapshot.get(name, value) for name, value in control.items()})
