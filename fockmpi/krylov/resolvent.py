"""The distribution of a vector over the levels of H, from its Lanczos coefficients."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fockmpi.krylov.lanczos import Lanczos
from fockmpi.krylov.vectors import EPSILON

# Nodes this many roundings apart are repeats of one.
REPEAT = 64
# The best few samples of the error are followed uphill for so many steps.
CLIMBERS, CLIMB = 32, 20
# The steepest slope of a Lorentzian of height 1 and half width 1.
STEEPEST = 0.65


class Quadrature(NamedTuple):
    """Gauss nodes and weights of the distribution, with each node's residual, and the log of the betas' product.

    `size` is that of the numbers that were rounded on the way, if they may be larger than the nodes.
    With a second vector u beside the start v, `mixed` are the weights of <u| f(H) |v>, and `bound` is |u| |v|, which
    then stands for all the weight. A node at E is a pole at the frequency `sign` (E - `origin`), if that is known.
    """

    nodes: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    log_product: float
    size: float = 0.0
    mixed: np.ndarray | None = None
    bound: float = 0.0
    origin: float = math.nan
    sign: int = 1

    @property
    def rounding(self) -> float:
        """How far rounding may have moved a node. It adds up over the steps as a random walk."""
        return (4 + math.sqrt(len(self.nodes))) * self._unit

    @property
    def _unit(self) -> float:
        return EPSILON * max(self.size, abs(self.nodes).max())

    def error(self, broadening: float) -> float:
        """How far the curve of the merged nodes may be off, relative to the height of one peak with all the weight."""
        return min(1.0, self.truncation_error(broadening) + self.rounding_error(broadening))

    def truncation_error(self, broadening: float) -> float:
        """The part of the error that further steps would remove.

        Solving (z - H) x = v in the Krylov space leaves a residual r with |r| = prod(beta) / prod |z - node|, and
        <v|x> is then wrong by at most |r|^2 / Im z, or <u|x> by |r| / Im z. That peaks near a node or between two.
        A mean of the nodes, weighted with 1 / |z - node|^2, always lies nearer to the peak than z does.
        """
        if self.log_product == -math.inf:
            return 0.0

        def log_distance(point: float) -> float:
            return np.log(np.hypot(point - self.nodes, broadening)).sum()

        samples = np.append(self.nodes, (self.nodes[1:] + self.nodes[:-1]) / 2)
        points = samples[np.argsort([log_distance(point) for point in samples])[:CLIMBERS]]
        for _ in range(CLIMB):
            offsets = (self.nodes - points[:, None]) / broadening
            pulls = 1 / (1 + offsets**2)
            points = points + broadening * (pulls * offsets).sum(axis=1) / pulls.sum(axis=1)
        return self._left_by(min(map(log_distance, points)))

    def _left_by(self, log_distance: float) -> float:
        return math.exp(min(0.0, (2 if self.mixed is None else 1) * (self.log_product - log_distance)))

    def rounding_error(self, broadening: float) -> float:
        """The part of the error that comes from moving nodes, by rounding and by joining them."""
        moved, total = self._moved
        return STEEPEST * (total * self.rounding + moved) / broadening + len(self.nodes) * self._faintest

    @property
    def _moved(self) -> tuple[float, float]:
        """The mean distance by which joining moves a node, and the moduli of the weights over all the weight."""
        sizes = self.weights / self.weights.sum() if self.mixed is None else abs(self.mixed) / self.bound
        return sizes @ abs(self._joined()[1] - self.nodes), max(1.0, sizes.sum())

    @property
    def _faintest(self) -> float:
        """The least share of the weight that is not rounding's."""
        return EPSILON if self.mixed is None else 8 * EPSILON

    def errors_at(self, frequency: complex) -> tuple[float, float]:
        """The errors of the sum of weight / (frequency - pole) by truncation and by rounding, over all weight / d.

        d is |Im frequency|. On the real axis it is the distance to the nearest node, and the errors are estimates.
        """
        if math.isnan(self.origin):
            width = abs(frequency.imag)
            return (self.truncation_error(width), self.rounding_error(width) / STEEPEST) if width else (1.0, 1.0)
        distances = abs(self.origin + self.sign * frequency - self.nodes)
        if not (width := abs(frequency.imag) or distances.min()):
            return 0.0, 1.0
        return self._left_by(np.log(distances).sum()), self.rounding_error(width) / STEEPEST

    def _joined(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each run of repeats starts, and for each node the centre of its run."""
        first = np.append(True, np.diff(self.nodes) > REPEAT * self._unit)
        starts, run = np.flatnonzero(first), np.cumsum(first) - 1
        lowest, weights = self.nodes[starts][run], self.weights + np.finfo(float).tiny
        offsets = np.add.reduceat(weights * (self.nodes - lowest), starts) / np.add.reduceat(weights, starts)
        return starts, lowest + offsets[run]

    def merged(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Nodes, weights and residuals, with repeats of a node joined, and nodes that rounding alone made left out."""
        starts, centres = self._joined()
        weights = np.add.reduceat(self.weights if self.mixed is None else self.mixed, starts)
        residuals = np.minimum.reduceat(self.residuals + abs(centres - self.nodes), starts) + self.rounding
        real = abs(weights) > self._faintest * (self.bound or self.weights.sum())
        return centres[starts][real], weights[real], residuals[real]


class Demand(NamedTuple):
    """A tolerance on the curve of a broadening, and on the Green's function at some frequencies. Both are optional."""

    tolerance: float
    broadening: float | None
    frequencies: np.ndarray

    @property
    def is_empty(self) -> bool:
        return not self.broadening and not self.frequencies.size

    def errors(self, part: Quadrature) -> Iterator[tuple[float, float]]:
        """For the curve and for each frequency: the errors by truncation and by rounding."""
        if self.broadening:
            yield part.truncation_error(self.broadening), part.rounding_error(self.broadening)
        yield from map(part.errors_at, self.frequencies)

    def is_met(self, part: Quadrature) -> bool:
        """As far as further steps can help."""
        tolerance = self.tolerance
        return all(left <= max(tolerance - rounding, tolerance / 2) for left, rounding in self.errors(part))


class Bra(NamedTuple):
    """A second vector u, as `overlap(v)` = <u|v> and its `norm`. `overlaps` gets those with the Lanczos vectors."""

    overlap: Callable[[np.ndarray], complex]
    norm: float
    overlaps: list[complex]


def quadrature(
    lanczos: Lanczos,
    steps: int,
    demand: Demand,
    size: float,
    origin: float,
    watch: Callable[[], object],
    bra: Bra | None = None,
) -> Quadrature:
    """Run the recurrence up to `steps`, or until a demand that is not empty is met.

    Two rows are enough: without orthogonality a converged node repeats, and the repeats share its weight.
    `watch` is called between steps.
    """
    due = 16
    while True:
        if bra:
            bra.overlaps.append(bra.overlap(lanczos.rows[lanczos.size % len(lanczos.rows)]) / lanczos.norms[-1])
        beta = lanczos.step()
        last = lanczos.exhausted or lanczos.size >= steps
        if last or (not demand.is_empty and lanczos.size >= due):
            due = lanczos.size + max(4, lanczos.size // 10)
            nodes, coefficients = lanczos.ritz()
            log_product = -math.inf if lanczos.exhausted else float(np.log(lanczos.betas).sum())
            amplitudes = lanczos.norms[0] * coefficients[0]
            # Without orthogonality a Ritz vector may be as short as 0.4 (Paige).
            residuals = beta * abs(coefficients[-1]) / (1 if lanczos.orthogonal else 0.4)
            result = Quadrature(nodes, amplitudes**2, residuals, log_product, size, origin=origin)
            if bra:
                mixed = lanczos.operator.vectors.agreed(np.array(bra.overlaps) @ coefficients * amplitudes)
                result = result._replace(mixed=mixed, bound=bra.norm * lanczos.norms[0])
            if last or demand.is_met(result):
                return result
        watch()
