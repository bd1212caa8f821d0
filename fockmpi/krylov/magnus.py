"""Steps under a time-dependent H, by the commutator-free Magnus method of fourth order with two exponentials."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fockmpi.errors import ConvergenceError
from fockmpi.krylov.exponential import Expansion
from fockmpi.krylov.hermitian import Hermitian
from fockmpi.krylov.vectors import EPSILON

# Nodes in a step, and the weights of H there in the first exponential. The second has them in reverse.
Rule = tuple[np.ndarray, np.ndarray]
GAUSS: Rule = 0.5 + np.array([-1, 1]) / 12**0.5, 0.5 + np.array([1, -1]) / 3**0.5
SIMPSON: Rule = np.array([0.0, 0.5, 1.0]), np.array([1 / 2, 2 / 3, -1 / 6])

# Of the error allowed, this part goes to the exponentials.
LANCZOS_SHARE = 0.1


class DrivenFlow:
    """Advances a vector in place, with an estimated error of at most `tolerance` over a time of `span`.

    `set_times(times, weights)` makes the operator sum weights[i] H(times[i]). A step is taken as two halves on Gauss
    nodes, and checked against one whole step on Simpson's nodes. Those include the ends, so a jump anywhere in the
    step shows, and the two sets together are spaced unevenly, so no period of the drive hides from both.
    """

    def __init__(
        self,
        operator: Hermitian,
        set_times: Callable[[Sequence[float], Sequence[float]], object],
        memory: np.ndarray,
        span: float,
        tolerance: float,
        *,
        imaginary: bool = False,
        breakpoints: Sequence[float] = (),
        max_step: float = math.inf,
    ) -> None:
        self.operator, self.set_times, self.imaginary = operator, set_times, imaginary
        self._whole, self._halves, self._basis = memory[0], memory[1], memory[2:]
        self.span, self.tolerance, self.rate = span, tolerance, tolerance / span
        self.breakpoints, self.max_step = np.sort(np.array(breakpoints, float)), max_step
        self.proposal = min(max_step, span)
        self.excess = 0.0  # the error made at jumps of the drive, beyond the rate
        self._magnitude, self._filled = 0.0, 0

    def advance(self, source: np.ndarray, out: np.ndarray, start: float, stop: float, rule: Rule = GAUSS) -> float:
        """One Magnus step without error control. Returns 1, or the fraction of it that the Lanczos basis reaches."""
        nodes, weights = rule
        length = stop - start
        # H is sampled just inside the ends, on this step's side of a breakpoint.
        inset = min(0.125, 1e-10 + 8 * math.ulp(max(abs(start), abs(stop))) / abs(length)) if length else 0.0
        times = (start + length * np.clip(nodes, inset, 1 - inset)).tolist()
        for order in weights, weights[::-1]:
            self.set_times(times, order.tolist())
            expansion = Expansion(
                self.operator, self._basis, source, length / 2, LANCZOS_SHARE * self.rate, self.imaginary
            )
            if expansion.reach != length / 2:
                return 2 * expansion.reach / length
            expansion.write(length / 2, out)
            source = out
            self._magnitude = max(self._magnitude, expansion.lanczos.magnitude)
            self._filled = max(self._filled, expansion.lanczos.size)
        return 1.0

    def _next_stop(self, time: float, until: float) -> float:
        """`until`, or the first breakpoint before it. One within rounding of either end is taken to be that end."""
        points, blur = self.breakpoints, 4 * math.ulp(max(abs(time), abs(until)))
        first, last = np.searchsorted(points, [min(time, until) + blur, max(time, until) - blur])
        return until if first >= last else float(points[first if until > time else last - 1])

    def step(self, vector: np.ndarray, time: float, until: float) -> tuple[float, float]:
        """One accepted step towards `until`. Returns the new time and an estimate of the step's error."""
        goal = self._next_stop(time, until)
        while self.excess <= self.tolerance:
            pieces = math.ceil(abs(goal - time) / min(self.proposal, self.max_step) * (1 - 1e-12))
            stop = goal if pieces <= 1 else time + (goal - time) / pieces
            length, middle = abs(stop - time), (time + stop) / 2
            if pieces > 1 and length < 4 * math.ulp(time):
                break
            self._magnitude, self._filled = 0.0, 0
            fraction = self.advance(vector, self._whole, time, stop, SIMPSON)
            if fraction == 1:
                fraction = self.advance(vector, self._halves, time, middle)
            if fraction == 1:
                fraction = self.advance(self._halves, self._halves, middle, stop)
            if fraction < 1:
                self.proposal = length * max(0.8 * fraction, 1e-6)
                continue
            # On equal nodes the halves would err by a fifteenth of the difference; a tenth allows for unequal ones.
            error = self.operator.vectors.subtract(self._whole, 1.0, self._halves)
            error /= 10 * self.operator.vectors.norm(self._halves)
            allowed = max((1 - LANCZOS_SHARE) * self.rate * length, 2 * EPSILON * (1 + self._magnitude * length))
            # Across a jump the error falls only as fast as the step, so a tiny step may use a fixed allowance.
            jump = error > allowed and length < 1e-8 * self.span and error <= 1e-3 * self.tolerance
            growth = min(3.0, max(0.2, 0.9 * (allowed / error) ** 0.25)) if error else 3.0
            if error <= allowed or jump:
                if self._filled > 0.7 * len(self._basis):
                    growth = min(growth, 1.05)
                # A step that was cut short by its goal says nothing against the longer proposal.
                self.proposal = max(length * max(growth, jump), self.proposal if growth > 1 else 0.0)
                self.excess += jump * error
                vector[:] = self._halves
                return stop, error + LANCZOS_SHARE * self.rate * length
            self.proposal = length * growth
        raise ConvergenceError(
            f"no step at time {time:g} meets the tolerance {self.tolerance:g}: the drive jumps or is singular there. "
            "Give its jumps as breakpoints, or raise the tolerance"
        )
