"""Time evolution as a loop over output times."""

from collections.abc import Iterator
from typing import Any

from fockmpi.operators.operator import Operator
from fockmpi.solvers.propagator import Propagator
from fockmpi.space.state import State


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
) -> Iterator[tuple[float, State]]:
    """Solve i d psi/dt = H(t) psi from `state` at `times[0]`, and yield `(time, state)` for each of the times.

    With `imaginary`, solve d psi/dt = -H psi and yield normalised states. `tolerance` (1e-9 by default) bounds
    |psi - exact| / |psi| over the whole run. `max_step` limits the length of a step, so that a short pulse is not
    missed. `memory` is the bytes on each rank that the solver's vectors may take. A yielded state is the caller's.
    """
    propagator = Propagator(
        H, state, times, tolerance=tolerance, imaginary=imaginary, method=method, max_step=max_step, memory=memory
    )
    return ((time, State(now.space, now.local.copy())) for time, now in visits(propagator))


def visits(propagator: Propagator) -> Iterator[tuple[float, State]]:
    """Each of the propagator's times with its state there, which the next step overwrites."""
    for time in propagator.times.tolist():
        while propagator.time != time:
            propagator.step(time)
        yield time, propagator.state
