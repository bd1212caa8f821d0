"""The L-BFGS estimate of an inverse Hessian, from the last steps of a descent and the changes of its gradient.

Nocedal's two loops are done on the vectors' overlaps, as two triangular systems. The vectors are then passed over
four times in all, rather than twice each.
"""

from collections.abc import Callable

import numpy as np

from fockmpi.parallel.threads import in_pieces
from fockmpi.realspace.grid import mix
from fockmpi.realspace.mean_fields import Functions
from fockmpi.realspace.slabs import Slab

LENGTH = 20


class History:
    """Its vectors are all species' orbitals end to end, as real numbers."""

    def __init__(self, slab: Slab) -> None:
        self._slab = slab
        self.clear()

    def __bool__(self) -> bool:
        return bool(self._order)

    def clear(self) -> None:
        """Forget all, and free the memory."""
        self._order: list[int] = []  # the rows in use, the oldest first
        self._steps = self._changes = np.empty((0, 0))
        self._overlaps = np.zeros((LENGTH, LENGTH))  # [step, change], where the step is not the later one

    def append(self, length: float, direction: Functions, gradient: Functions, before: Functions) -> None:
        """Take note of a step, unless the energy is not convex along it."""
        step, change = _flat(direction), _flat(gradient)
        step *= length
        change -= _flat(before)
        if not self._slab.overlaps(step[None], change[None])[0, 0] > 0:
            return
        if not self._order:
            self._steps, self._changes = np.empty((2, LENGTH, len(step)))
        row = len(self._order) if len(self._order) < LENGTH else self._order.pop(0)
        self._order.append(row)

        def keep(part: slice) -> None:
            self._steps[row, part], self._changes[row, part] = step[part], change[part]

        in_pieces(keep, len(step), len(step))
        self._overlaps[self._order, row] = self._products(self._steps, change)

    def solve(self, gradient: Functions, precondition: Callable[[Functions], Functions]) -> Functions:
        """Minus the estimate times the gradient. `precondition` is its first guess, up to a factor."""
        from scipy.linalg import solve_triangular

        def guess(vector: np.ndarray) -> np.ndarray:
            return _flat(precondition(_shaped(vector, gradient)))

        vector = _flat(gradient)
        vector *= -1
        if not self._order:
            return precondition(_shaped(vector, gradient))
        upper, latest = np.triu(self._overlaps[np.ix_(self._order, self._order)]), self._changes[self._order[-1]]
        weights = solve_triangular(upper, self._products(self._steps, vector))
        vector -= self._combined(self._changes, weights)
        vector = guess(vector)
        vector *= upper[-1, -1] / self._slab.overlaps(latest[None], guess(latest)[None])[0, 0]
        corrections = solve_triangular(upper, upper.diagonal() * weights - self._products(self._changes, vector), "T")
        vector += self._combined(self._steps, corrections)
        return _shaped(vector, gradient)

    def _products(self, rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """With the rows in use, the oldest first."""
        return self._slab.overlaps(vector[None], rows[: len(self._order)])[0, self._order]

    def _combined(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return mix(weights[None, np.argsort(self._order)], rows[: len(self._order)])[0]


def _flat(functions: Functions) -> np.ndarray:
    return np.concatenate([values.ravel() for values in functions.values()]).view(float)


def _shaped(vector: np.ndarray, like: Functions) -> Functions:
    numbers = vector.view(next(iter(like.values())).dtype)
    parts = np.split(numbers, np.cumsum([values.size for values in like.values()]))
    return {name: part.reshape(values.shape) for (name, values), part in zip(like.items(), parts)}
