"""Solvers for the inner loop of another method, on an action whose coefficients change between calls.

They check nothing, and work on local arrays.
"""

from collections.abc import Sequence

import numpy as np

from fockmpi.action import Action
from fockmpi.errors import ConvergenceError
from fockmpi.krylov.exponential import Expansion
from fockmpi.krylov.lowest import Solver
from fockmpi.solvers.footprint import evolution_vectors, room_for
from fockmpi.solvers.levels import solved
from fockmpi.solvers.setting import hermitian_of


class Exponential:
    """Lanczos steps that share one basis's memory."""

    def __init__(self, action: Action) -> None:
        self._operator = hermitian_of(action)
        count = evolution_vectors(method="lanczos", room=room_for(action.space, complex))
        self._memory = self._operator.vectors.empty(count - 1, complex)

    def advance(self, local: np.ndarray, duration: float, tolerance: float, imaginary: bool = False) -> float:
        """Apply exp(-i H duration) in place, or exp(-H duration) and normalise. Returns a bound on the error."""
        left, error = duration, 0.0
        while left:
            expansion = Expansion(self._operator, self._memory, local, left, tolerance / abs(duration), imaginary)
            if left - expansion.reach == left:
                raise ConvergenceError(f"a step of {duration:g} is too long for the size of H")
            expansion.write(expansion.reach, local)
            left, error = left - expansion.reach, error + expansion.rate * abs(expansion.reach)
        return error


def lowest_states(
    action: Action, count: int, starts: Sequence[np.ndarray] = (), tolerance: float | None = None
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """The energies, vectors and residuals of the lowest levels. The `starts` get no noise."""
    dtype = float if action.is_real and all(start.dtype == float for start in starts) else complex
    room = room_for(action.space, dtype)
    solver = Solver(hermitian_of(action), dtype, count, tolerance=tolerance, room=room, trusted=starts)
    result = solved(solver, action.space)
    return result.energies, [state.local for state in result.states], result.residuals


def ground_state(
    action: Action, start: np.ndarray | None = None, tolerance: float | None = None
) -> tuple[float, np.ndarray]:
    """The lowest energy and its vector."""
    energies, vectors, _ = lowest_states(action, 1, () if start is None else (start,), tolerance)
    return float(energies[0]), vectors[0]
