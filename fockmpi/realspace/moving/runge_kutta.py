"""Dormand and Prince's Runge-Kutta method of order eight, on a vector that may be a rank's slice."""

from collections.abc import Callable

import numpy as np

from fockmpi.realspace.grid import mix

# derivative(stage, value, out)
Derivative = Callable[[int, np.ndarray, np.ndarray], None]


class RungeKutta:
    """One step at a time. The caller measures the error, since only it knows the norm."""

    def __init__(self, size: int) -> None:
        from scipy.integrate import DOP853

        self._tableau = DOP853
        self.quadrature = DOP853.C, DOP853.B
        self._rows = np.empty((1 + DOP853.n_stages, size), complex)
        self.start, self._slopes = self._rows[0], self._rows[1:]
        self._work = np.empty((1, size), complex)

    def attempt(self, derivative: Derivative, step: float, squared_norm: Callable[[np.ndarray], float]) -> float:
        """Work out a step from `start`; returns an estimate of its error."""
        tableau = self._tableau
        weights = np.column_stack([np.ones(tableau.n_stages), step * tableau.A])
        for stage in range(tableau.n_stages):
            value = self._combined(weights[stage, : stage + 1], self._rows) if stage else self.start
            derivative(stage, value, self._slopes[stage])
        fifth, third = (squared_norm(self._combined(step * e[:-1], self._slopes)) for e in (tableau.E5, tableau.E3))
        return fifth / np.sqrt(fifth + 0.01 * third) if fifth else 0.0

    def result(self, step: float) -> np.ndarray:
        """The value at the end of the last attempt, valid until the next call."""
        return self._combined(np.append(1, step * self._tableau.B), self._rows)

    def _combined(self, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return mix(weights[None], rows[: len(weights)], self._work)[0]


def step_factor(error: float, tolerance: float) -> float:
    """By how much to change a step that had this error."""
    if not np.isfinite(error):
        return 0.1
    return min(max(0.85 * float(tolerance / max(error, 1e-300)) ** (1 / 8), 0.1), 3.0)
