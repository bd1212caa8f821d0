"""`evolve`: time evolution as a loop in a script, with checkpoints if a folder is named."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from fockmpi.errors import InputError
from fockmpi.operators import Operator
from fockmpi.parallel.stopping import STOPPED_STATUS, Stopped, seconds
from fockmpi.solvers.propagator import Propagator, checked_times
from fockmpi.space.state import State, require_state
from fockmpi.storage import trajectory
from fockmpi.storage.options import Options
from fockmpi.storage.physics import Physics, operator_probes, state_probes
from fockmpi.storage.run import Run
from fockmpi.storage.states import checked_path

Measure = Callable[[float, State], Mapping[str, Any]]


def evolve(
    H: Operator,
    state: State,
    times: Any,
    *,
    tolerance: float | None = None,
    imaginary: bool = False,
    method: str = "auto",
    max_step: float | None = None,
    memory: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: str | float = "15m",
    wall_time: str | float | None = None,
    overwrite: bool = False,
    measure: Measure | None = None,
) -> Iterator[tuple[float, State]]:
    """Solve i d psi/dt = H(t) psi from `state` at `times[0]`, and yield `(time, state)` for each of the times.

    With `imaginary`, solve d psi/dt = -H psi and yield normalised states. `tolerance` (1e-9 by default) bounds
    |psi - exact| / |psi| over the whole run. `max_step` limits the length of a step, so that a short pulse is not
    missed. `memory` is the bytes on each rank that the solver's vectors may take. A yielded state is the caller's.

    With `checkpoint`, a folder, the same call goes on from where the last one ended: it yields the times from the
    checkpoint's on, and after a finished run the last one again. The dict that `measure(time, state)` returns goes
    into the folder's `results.h5`, exactly once for each time. On SIGUSR1 or SIGTERM, after `wall_time` or near the
    end of a SLURM allocation, the script exits with status 75 after a checkpoint.
    """
    make = partial(
        Propagator, H, tolerance=tolerance, imaginary=imaginary, method=method, max_step=max_step, memory=memory
    )
    if checkpoint is None:
        if wall_time is not None or measure is not None or overwrite or checkpoint_every != "15m":
            raise InputError('checkpoint_every, wall_time, overwrite and measure need a folder: checkpoint="run.out"')
        return ((time, State(now.space, now.local.copy())) for time, now in make(state, times).visits())

    require_state(state)
    space = state.space
    folder = checked_path(space.team, checkpoint, "the checkpoint folder")
    with space.team.together():
        every = seconds(checkpoint_every, "checkpoint_every")
        keeping = Options(folder, overwrite, every, None if wall_time is None else seconds(wall_time, "wall_time"))
        if measure is not None and not callable(measure):
            raise InputError(f"measure must be a function of the time and the state, not {measure!r}")
        times = checked_times(times)
    fresh = [make(state, times)]
    settings = {
        "the species": ", ".join(map(repr, space.species)),
        "the first time": repr(float(times[0]) + 0.0),
        "the Hamiltonian": "driven" if H.is_driven else "constant",
        "imaginary": repr(bool(imaginary)),
    }
    probes = operator_probes(H, space, _probing_times(times)) | state_probes(state)
    run = Run(keeping, space, Physics(settings, probes), "time")
    return _kept(run, fresh, partial(make, times=times), times, measure)


def _probing_times(times: np.ndarray) -> list[float]:
    """Times at which to look at a drive. They lie on one ladder, so an extended run shares most of them."""
    span = abs(times[-1] - times[0])
    top = int(np.floor(np.log(span) / np.log(1.3))) if span else 0
    offsets = [1.3**power for power in range(top - 24, top + 1) if 1.3**power <= span]
    return [times[0], *(times[0] + np.copysign(offset, times[-1] - times[0]) for offset in offsets)]


def _kept(
    run: Run, steppers: list[Any], make: Callable[[State], Propagator], times: np.ndarray, measure: Measure | None
) -> Iterator[tuple[float, State]]:
    def copy() -> State:
        return State(run.space, steppers[0].state.local.copy())

    def row() -> Mapping[str, Any]:
        measured = {} if measure is None else measure(steppers[0].time, copy())
        if not isinstance(measured, Mapping) or "time" in measured:
            raise InputError('measure must return a dict of numbers and arrays by name, and none may be named "time"')
        return measured

    try:
        with run:
            pending = trajectory.pending_times(run, times)
            if trajectory.is_under_way(run):
                steppers.clear()
                steppers += trajectory.resumed(run, make)
                now, passed = steppers[0].time, times[: len(times) - len(pending)]
                is_output = len(passed) and abs(now - passed[-1]) <= 16 * np.spacing(np.abs(times).max())
                if not len(pending):
                    if not is_output:
                        raise InputError(f"the run in {run.folder} is at t = {now:g}, past the last of these times")
                    run.confirm()
                if is_output:
                    yield float(passed[-1]), copy()
            for time in trajectory.follow(run, steppers, pending, row):
                yield time, copy()
    except Stopped as stop:
        with suppress(OSError):
            message = f"Stopped at t = {steppers[0].time:g}: {stop}. The same call goes on from {run.folder}."
            run.team.on_root(lambda: print(message, file=sys.stderr, flush=True))
        sys.exit(STOPPED_STATUS)
