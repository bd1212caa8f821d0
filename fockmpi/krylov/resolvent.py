"""The distribution of a vector over the levels of H, from its Lanczos coefficients."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fockmpi.krylov.lanczos import Lanczos
from fockmpi.krylov.vectors import EPSILON


class Quadrature(NamedTuple):
    """Gauss nodes and weights of the distribution, with each node's residual, and the log of the betas' product."""

    nodes: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    log_product: float

    def error(self, broadening: float) -> float:
        """How far the Lorentzian curve may be off, as a fraction of the height of one peak with all the weight.

        Solving (z - H) x = v in the Krylov space leaves a residual r with |r| = prod(beta) / prod |z - node|, and
        <v|x> is then wrong by at most |r|^2 / Im z. That is largest at or between the nodes.
        """
        points = np.append(self.nodes, (self.nodes[1:] + self.nodes[:-1]) / 2)
        least = min(np.log(np.hypot(point - self.nodes, broadening)).sum() for point in points)
        return math.exp(min(0.0, 2 * (self.log_product - least)))

    def merged(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Nodes, weights and residuals, with repeats of a node joined, and nodes that rounding alone made left out."""
        apart = np.diff(self.nodes) > 1e3 * EPSILON * abs(self.nodes).max() + 1e-11 * np.ptp(self.nodes)
        starts = np.append(0, np.flatnonzero(apart) + 1)
        weights = np.add.reduceat(self.weights, starts)
        real = weights > EPSILON * self.weights.sum()
        nodes = np.add.reduceat(self.weights * self.nodes, starts)[real] / weights[real]
        return nodes, weights[real], np.minimum.reduceat(self.residuals, starts)[real]


def quadrature(
    lanczos: Lanczos, steps: int, broadening: float | None, tolerance: float, watch: Callable[[], object]
) -> Quadrature:
    """Run the recurrence up to `steps`, or until the curve of this broadening meets the tolerance.

    Two rows are enough: without orthogonality a converged node repeats, and the repeats share its weight.
    `watch` is called between steps.
    """
    due = 16
    while True:
        beta = lanczos.step()
        last = lanczos.exhausted or lanczos.size >= steps
        if last or (broadening and lanczos.size >= due):
            due = lanczos.size + max(4, lanczos.size // 10)
            nodes, coefficients = lanczos.ritz()
            log_product = -math.inf if lanczos.exhausted else float(np.log(lanczos.betas).sum())
            weights = (lanczos.norms[0] * coefficients[0]) ** 2
            result = Quadrature(nodes, weights, beta * abs(coefficients[-1]), log_product)
            if last or (broadening and result.error(broadening) <= tolerance):
                return result
        watch()
