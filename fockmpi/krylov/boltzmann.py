"""<r| exp(-H / T) |r> and exp(-H / 2T) |r> at many temperatures from one Lanczos run, with a test of its depth.

The Ritz values and their weights are a Gauss rule for the distribution of r over the levels. All even derivatives of
the exponential are positive, so that rule is too low. The Radau rule, which has one more node at a fixed *floor* below
the spectrum, is too high (Golub and Meurant). No floor is known in advance, but the Radau weight at any floor bounds
all the weight that lies below it (Chebyshev, Markov and Stieltjes). So the floor is put where that weight is too small
to matter, whatever levels may hide there.
"""

import math
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np

from fockmpi.krylov.lanczos import Lanczos
from fockmpi.krylov.vectors import EPSILON
from fockmpi.parallel.blas import one_blas_thread

FIRST_TEST = 8
# In a space this large, a test costs less than a step.
LARGE_DIMENSION = 100_000
_FLOORS_TRIED, _LARGEST_EXPONENT = 200, 300.0


class Moments(NamedTuple):
    """At each temperature: `entropy` = ln Z + energy / T, which stays small, and each level's part of Z."""

    entropy: np.ndarray
    energy: np.ndarray
    variance: np.ndarray
    shares: np.ndarray


def moments(energies: np.ndarray, weights: np.ndarray, betas: np.ndarray) -> Moments:
    """Of levels that each count so many times."""
    lowest = energies[weights > 0].min()
    above = np.maximum(energies - lowest, 0.0)
    shares = weights * np.exp(-np.outer(betas, above))
    total = shares.sum(axis=1)
    shares /= total[:, None]
    mean = shares @ above
    variance = (shares * (above - mean[:, None]) ** 2).sum(axis=1)
    return Moments(np.log(total) + betas * mean, lowest + mean, variance, shares)


class Demand(NamedTuple):
    """The trace is estimated as the sum over the `known` energies, and `states` times the mean over the start."""

    betas: np.ndarray
    tolerance: float
    known: np.ndarray
    states: float
    needs_vectors: bool


class Estimate(NamedTuple):
    """The shares of `moments` are those of the known levels, and then of the Ritz vectors.

    `slack` bounds the relative error that depth and rounding leave in Z and in the vectors. It also estimates those
    of the energy and its variance, relative to `unit` and its square.
    """

    moments: Moments
    ritz_vectors: np.ndarray
    slack: np.ndarray
    unit: np.ndarray
    is_enough: np.ndarray

    def amplitudes(self) -> np.ndarray:
        """[Ritz vector, temperature]: exp(-H / 2T) |r>, scaled so that its squared norm is its share of Z."""
        return (np.sign(self.ritz_vectors[0]) * np.sqrt(self.moments.shares[:, -len(self.ritz_vectors) :])).T


def deepen(lanczos: Lanczos, demand: Demand, least: int, most: int, watch: Callable[[], object]) -> Estimate:
    """Take from `least` to `most` steps, until they are enough at every temperature. `watch` is called between them.

    When the tests come depends on the dimension alone, so that no number of ranks changes the depth.
    """
    import_module("scipy.linalg")  # it brings a BLAS of its own, which must be there to be held to one thread
    due, is_large = max(least, FIRST_TEST), lanczos.operator.vectors.dimension >= LARGE_DIMENSION
    while True:
        lanczos.step()
        is_last = lanczos.exhausted or lanczos.size >= most
        if is_last or lanczos.size >= due:
            due += max(2, due // 16) if is_large else max(16, due // 3)
            with one_blas_thread():
                found = lanczos.operator.vectors.team.on_root(partial(_estimate, lanczos, *lanczos.ritz(), demand))
            if is_last or found.is_enough.all():
                return found
        watch()


def _estimate(lanczos: Lanczos, nodes: np.ndarray, vectors: np.ndarray, demand: Demand) -> Estimate:
    betas, size = demand.betas, max(abs(nodes).max(), lanczos.operator.size)
    gauss = _with_known(nodes, vectors[0] ** 2, demand)
    # At a high temperature, errors count against the spread of the energies.
    unit = np.minimum(1 / betas, max(lanczos.betas[0], size))
    rounding = 16 * EPSILON * (math.sqrt(len(nodes)) + betas * size)
    truncation = np.zeros(len(betas))
    if not lanczos.exhausted:
        hidden = (demand.tolerance / 8) ** 2 if demand.needs_vectors else demand.tolerance / 100
        nearest = max(1e-3 / betas.max(), 16 * EPSILON * size)
        floor, weight = _floor(lanczos, nodes, vectors[-1], hidden / demand.states, nearest)
        radau = _with_known(*_radau_rule(lanczos, nodes, vectors[-1], floor, weight), demand)
        shift = radau.energy - gauss.energy
        log_ratio = radau.entropy - gauss.entropy - betas * shift
        gaps = abs(log_ratio), abs(shift) / unit, abs(radau.variance - gauss.variance) / unit**2
        truncation = np.max(gaps, axis=0) + weight * demand.states
        if demand.needs_vectors:
            bound = _vector_error(lanczos.betas[-1], nodes - floor, vectors, betas / 2)
            truncation += 2 * bound * _scale(gauss, floor, demand) + 2 * math.sqrt(weight * demand.states)
        # Each amplitude is rounded against the whole start, which shows if that has next to none of the lowest level.
        rounding += 16 * EPSILON * _scale(gauss, nodes[0], demand)
    return Estimate(gauss, vectors, truncation + rounding, unit, truncation <= demand.tolerance + rounding)


def _with_known(nodes: np.ndarray, weights: np.ndarray, demand: Demand) -> Moments:
    counts = np.append(np.ones(len(demand.known)), demand.states * weights)
    return moments(np.append(demand.known, nodes), counts, demand.betas)


def _floor(lanczos: Lanczos, nodes: np.ndarray, last: np.ndarray, most: float, nearest: float) -> tuple[float, float]:
    """The highest energy with at most so much weight at or below it, and the bound on that weight.

    The bound is Christoffel's function, 1 / sum of p_j^2 over the orthonormal polynomials of the recurrence.
    """
    depths = np.geomspace(nearest, max(nearest, 1e3 * (np.ptp(nodes) + lanczos.betas[-1])), _FLOORS_TRIED)
    distances = (nodes - nodes[0]) + depths[:, None]
    log_last = np.log(distances).sum(axis=1) - np.log(lanczos.betas).sum()
    log_weights = -2 * log_last - np.log1p(((lanczos.betas[-1] * last / distances) ** 2).sum(axis=1))
    place = min(int(np.sum(log_weights > math.log(most))), len(depths) - 1)
    return nodes[0] - depths[place], math.exp(max(log_weights[place], -2 * _LARGEST_EXPONENT))


def _radau_rule(
    lanczos: Lanczos, nodes: np.ndarray, last: np.ndarray, floor: float, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, from the tridiagonal matrix with the one more row that makes the floor an eigenvalue."""
    from scipy.linalg import eigh_tridiagonal

    corner = floor + lanczos.betas[-1] ** 2 * np.sum(last**2 / (nodes - floor))
    values, vectors = eigh_tridiagonal([*lanczos.alphas, corner], lanczos.betas)
    return np.append(floor, values[1:]), np.append(weight, vectors[0, 1:] ** 2)


def _vector_error(beta: float, heights: np.ndarray, vectors: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Bounds the error of exp(-t (H - floor)) on a unit start: the residual, which keeps its sign, summed over time."""
    return beta * abs(np.expm1(-np.outer(times, heights)) @ (vectors[0] * vectors[-1] / heights))


def _scale(found: Moments, floor: float, demand: Demand) -> np.ndarray:
    """What turns exp(-(H - floor) / 2T) on a unit start into a vector whose squared norm is its share of Z."""
    exponent = demand.betas * (found.energy - floor) - found.entropy + math.log(demand.states)
    return np.exp(np.minimum(exponent / 2, _LARGEST_EXPONENT))


def skeleton(amplitudes: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """A few of the columns, and [chosen, column] factors that give any quadratic form on all from its values on them.

    The vectors change smoothly with the temperature, so some twenty stand for any number of them.
    """
    from scipy.linalg import qr, solve_triangular

    _, sizes, directions = np.linalg.svd(amplitudes, full_matrices=False)
    small = (sizes[:, None] * directions)[: max(1, np.sum(sizes > 1e-3 * tolerance))]
    products = (small[:, None] * small).reshape(-1, small.shape[1])
    triangle, order = qr(products, mode="r", pivoting=True)
    count = int(np.sum(abs(triangle.diagonal()) > tolerance))
    factors = np.zeros((count, len(order)))
    if count:
        factors[:, order] = solve_triangular(triangle[:count, :count], triangle[:count])
    return order[:count], factors
