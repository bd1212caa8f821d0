"""exp(-i H t) or exp(-H t) on a vector, by short iterative Lanczos."""

import math

import numpy as np

from fockmpi.krylov.hermitian import Hermitian
from fockmpi.krylov.lanczos import Lanczos
from fockmpi.krylov.vectors import EPSILON, rows_in

# Where in a step the defect is sampled: unevenly, so that no period hides it, and densely near zero, where it
# peaks in imaginary time.
_SAMPLES = np.concatenate([np.geomspace(1e-7, 0.03, 12), np.linspace(0.0, 1.0, 37)[1:] ** 0.9]).round(10)


class Expansion:
    """A Lanczos basis from which the evolved vector can be had at any time up to `reach`.

    The approximation y(s) = V exp(-i T s) e_1 obeys Schroedinger's equation but for a defect of norm
    beta |e_m^T exp(-i T s) e_1|. The error at t is at most the integral of that. So the basis grows until the
    defect stays below `rate`, the error allowed per unit of time, for the whole `duration`, or until `memory` is
    full. None of this needs an orthogonal basis. In imaginary time the defect is taken relative to |y(s)|.
    """

    def __init__(
        self, operator: Hermitian, memory: np.ndarray, source: np.ndarray, duration: float, rate: float, imaginary: bool
    ) -> None:
        rows = rows_in(memory, source.dtype)[: len(memory)]
        rows[0] = source
        self.imaginary, self.rate = imaginary, rate
        self.lanczos = lanczos = Lanczos(operator, rows)
        self.reach = duration
        checked, bound = 0 if imaginary else 6, 1.0
        while True:
            beta = lanczos.step()
            self.rate = max(rate, 4 * EPSILON * lanczos.magnitude)
            # The defect is at most beta_1 ... beta_m s^(m-1) / (m-1)!, which is sharp for short steps.
            bound *= beta * (abs(duration) / (lanczos.size - 1) if lanczos.size > 1 else 1.0)
            certain = beta <= self.rate or (bound <= self.rate and not imaginary)
            if certain or lanczos.full or lanczos.size - checked >= operator.patience(lanczos.size):
                checked = lanczos.size
                self._values, self._coefficients = lanczos.ritz()
                if certain or self._passing(duration) == _SAMPLES.size:
                    return
                if lanczos.full:
                    self.reach = self._longest(duration)
                    return

    def _amplitudes(self, times: np.ndarray) -> np.ndarray:
        """The evolved unit vector in the Ritz basis, a row for each time."""
        if not self.imaginary:
            return self._coefficients[0] * np.exp(-1j * np.multiply.outer(times, self._values))
        # Counting from the lowest level that takes part rules out overflow, and a norm of zero.
        lowest = self._values[np.argmax(abs(self._coefficients[0]) > 1e-100)]
        amplitudes = self._coefficients[0] * np.exp(-np.multiply.outer(times, np.maximum(self._values - lowest, 0)))
        return amplitudes / np.linalg.norm(amplitudes, axis=-1, keepdims=True)

    def _passing(self, duration: float) -> int:
        """How many samples pass before the first whose defect is too large."""
        defects = self.lanczos.betas[-1] * abs(self._amplitudes(duration * _SAMPLES) @ self._coefficients[-1])
        failing = np.flatnonzero(defects > self.rate)
        return int(failing[0]) if failing.size else _SAMPLES.size

    def _longest(self, duration: float) -> float:
        for _ in range(50):
            passing = self._passing(duration)
            if passing > _SAMPLES.size - 12:
                return duration * _SAMPLES[passing - 1]
            duration *= _SAMPLES[passing]
        return 0.0

    def write(self, time: float, out: np.ndarray) -> None:
        """The vector at this time from the start; normalised, if the time is imaginary."""
        coefficients = self._coefficients @ self._amplitudes(np.array(time))
        norm = self.lanczos.expand(coefficients * (1.0 if self.imaginary else self.lanczos.norms[0]), out)
        if self.imaginary and not math.isclose(norm, 1, rel_tol=8 * EPSILON):
            self.lanczos.operator.vectors.scale(1 / norm, out, out)
