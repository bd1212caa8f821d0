"""Products of orbitals at each point of a grid, and their sums over the points.

Functions arrive as real arrays (orbital, level, number), with `parts` numbers for each point: one, or the real and the
imaginary part. A matrix X that is Hermitian at each point is held as the real one Re X + Im X, whose symmetric and
antisymmetric parts give X back. That takes a quarter of the arithmetic of a complex matrix.
"""

from typing import Any, NamedTuple

import numpy as np

from fockmpi.kernels.compiler import inline, kernel
from fockmpi.kernels.lanes import ALL, WIDTH, fma, lane_sum, load_some, splat, times_i

_BLOCK = 256  # points, so that all orbitals stay in the first-level cache
_BRA_NUMBERS = 1 << 14  # stay in the second-level cache, while the kets stream past in long runs


class Functions(NamedTuple):
    """The levels `first` to `stop` of some orbitals."""

    values: np.ndarray
    parts: int
    first: int
    stop: int


@inline
def _add_pair(a: np.ndarray, b: np.ndarray, parts: int, forward: np.ndarray, backward: np.ndarray) -> None:
    """Add a* b to one entry, and b* a to its mirror image."""
    if parts == 1:
        for p in range(len(forward)):
            forward[p] = backward[p] = forward[p] + a[p] * b[p]
    else:
        for p in range(len(forward)):
            real = a[2 * p] * b[2 * p] + a[2 * p + 1] * b[2 * p + 1]
            imaginary = a[2 * p] * b[2 * p + 1] - a[2 * p + 1] * b[2 * p]
            forward[p], backward[p] = forward[p] + real + imaginary, backward[p] + real - imaginary


@inline
def _add_square(a: np.ndarray, parts: int, total: np.ndarray) -> None:
    if parts == 1:
        for p in range(len(total)):
            total[p] += a[p] * a[p]
    else:
        for p in range(len(total)):
            total[p] += a[2 * p] * a[2 * p] + a[2 * p + 1] * a[2 * p + 1]


@kernel
def pair_densities(orbitals: Functions, span: tuple[int, int], out: np.ndarray) -> None:
    """out[k, q] = phi_k* phi_q, summed over the levels, at the points in `span`."""
    values, parts = orbitals.values, orbitals.parts
    for start in range(span[0], span[1], _BLOCK):
        stop = min(start + _BLOCK, span[1])
        for k in range(len(values)):
            for q in range(k + 1):
                forward, backward = out[k, q, start:stop], out[q, k, start:stop]
                for p in range(len(forward)):
                    forward[p] = backward[p] = 0.0
                for level in range(orbitals.first, orbitals.stop):
                    a = values[k, level, parts * start : parts * stop]
                    if k == q:
                        _add_square(a, parts, forward)
                    else:
                        _add_pair(a, values[q, level, parts * start : parts * stop], parts, forward, backward)


@inline
def _add_product(forward: np.ndarray, backward: np.ndarray, a: np.ndarray, parts: int, total: np.ndarray) -> None:
    if parts == 1:
        for p in range(len(forward)):
            total[p] += forward[p] * a[p]
    else:
        for p in range(len(forward)):
            real, imaginary = 0.5 * (forward[p] + backward[p]), 0.5 * (forward[p] - backward[p])
            total[2 * p] += real * a[2 * p] - imaginary * a[2 * p + 1]
            total[2 * p + 1] += real * a[2 * p + 1] + imaginary * a[2 * p]


@kernel
def add_forces(potentials: np.ndarray, orbitals: Functions, first: int, forces: np.ndarray) -> None:
    """forces[k] += the sum of potentials[k, q] phi_q. The potentials begin at the point `first`."""
    values, parts = orbitals.values, orbitals.parts
    for start in range(0, potentials.shape[2], _BLOCK):
        stop = min(start + _BLOCK, potentials.shape[2])
        begin, end = parts * (first + start), parts * (first + stop)
        for level in range(orbitals.first, orbitals.stop):
            for k in range(len(values)):
                for q in range(len(values)):
                    forward, backward = potentials[k, q, start:stop], potentials[q, k, start:stop]
                    _add_product(forward, backward, values[q, level, begin:end], parts, forces[k, level, begin:end])


@inline
def _four_overlaps(bra: np.ndarray, kets: np.ndarray, places: tuple[int, ...], parts: int) -> Any:
    """The real parts of a bra's overlaps with the four kets that begin at these places, and the imaginary parts."""
    a = b = c = d = e = f = g = h = splat(0.0)
    for p in range(0, len(bra), WIDTH):
        mask = ALL >> max(0, p + WIDTH - len(bra))
        own = load_some(bra, p, mask)
        first, second = load_some(kets, places[0] + p, mask), load_some(kets, places[1] + p, mask)
        third, fourth = load_some(kets, places[2] + p, mask), load_some(kets, places[3] + p, mask)
        a, b, c, d = fma(own, first, a), fma(own, second, b), fma(own, third, c), fma(own, fourth, d)
        if parts == 2:
            own = times_i(own)
            e, f, g, h = fma(own, first, e), fma(own, second, f), fma(own, third, g), fma(own, fourth, h)
    return a, b, c, d, e, f, g, h


@kernel
def add_function_overlaps(
    bras: np.ndarray, kets: np.ndarray, parts: int, span: tuple[int, int], out: np.ndarray
) -> None:
    """out[k, q] += the sum of bras[k]* kets[q] over the points in `span`. All are seen as rows of real numbers."""
    last, length = len(kets) - 1, kets.shape[1]
    block = 2 * max(_BLOCK, _BRA_NUMBERS // (2 * WIDTH * len(bras)) * WIDTH)
    for start in range(parts * span[0], parts * span[1], block):
        stop = min(start + block, parts * span[1])
        for q in range(0, len(kets), 4):
            a, b, c, d = q, min(q + 1, last), min(q + 2, last), min(q + 3, last)
            places = start + a * length, start + b * length, start + c * length, start + d * length
            for k in range(len(bras)):
                sums = _four_overlaps(bras[k, start:stop], kets, places, parts)
                for n in range(min(4, len(kets) - q)):
                    for part in range(parts):
                        out[k, parts * (q + n) + part] += lane_sum(sums[4 * part + n])
