"""When a residual is small enough."""

import numpy as np

from fockmpi.krylov.vectors import EPSILON

DEFAULT_TOLERANCE = 1e-10


class Goal:
    """A tolerance on residuals, adapted to the size of H as the searches come to know it."""

    def __init__(self, tolerance: float | None, count: int) -> None:
        self.tolerance = tolerance
        # The last rotation among the levels may add up their residuals.
        self._share = 0.9 if count == 1 else 0.5 / count**0.5
        self._least, self._most = np.inf, -np.inf

    def notice(self, least: float, most: float) -> None:
        """Take into account that the spectrum reaches about this far."""
        self._least, self._most = min(self._least, least), max(self._most, most)

    @property
    def rounding(self) -> float:
        """The rounding error of H times a unit vector."""
        return EPSILON * max(abs(self._least), abs(self._most))

    @property
    def target(self) -> float:
        """The tolerance, tightened for an operator in small units, for which any vector would pass."""
        return (self.tolerance or DEFAULT_TOLERANCE) * min(1.0, self._most - self._least)

    @property
    def aim(self) -> float:
        """Where a search stops."""
        floor = 4 if self.tolerance and self.tolerance < 100 * self.rounding else 30
        return max(self._share * self.target, floor * self.rounding)

    @property
    def limit(self) -> float:
        """The largest residual that is accepted. Only the default gives way to rounding."""
        return self.tolerance or max(self.target, 1000 * self.rounding)
