"""Thermal averages from the samples of all spaces, with their errors.

Every average is a ratio of sums over the spaces. The spaces are sampled independently, so the jackknife leaves out one
sample of one space at a time, and adds up the variances that it finds for each space.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockmpi.solvers.thermal.samples import Record
from fockmpi.solvers.thermal.twins import Copy

# The first columns of `Averages`. The means of the totals follow, then their responses, and then the measured values.
THERMODYNAMIC = ("energy", "specific_heat", "entropy", "log_partition")


class Member(NamedTuple):
    """A space of the sum: what its energies are shifted by, and its fixed totals."""

    copy: Copy
    shift: float
    totals: np.ndarray


class Averages(NamedTuple):
    """[temperature, column]."""

    means: np.ndarray
    errors: np.ndarray


class _Origin(NamedTuple):
    """Values near the averages at each temperature. Sums are taken about them, so that no digits cancel."""

    entropy: np.ndarray
    energy: np.ndarray
    totals: np.ndarray


def averages(records: Sequence[Record], members: Sequence[Sequence[Member]], betas: np.ndarray) -> Averages:
    """`records` has the samples of each computed space, and `members` the spaces that it stands for."""
    origin = _origin(records, members, betas)
    whole = sum((_sums(*space, betas, origin).mean(axis=0) for space in zip(records, members)), np.zeros(()))
    means = _ratios(whole, betas, origin)
    variance, slack = np.zeros_like(means), np.zeros((2, len(betas)))
    for record, own in zip(records, members):
        sums = _sums(record, own, betas, origin)
        relative = sums[..., 0] / whole[:, 0] * record.slack
        slack += np.mean([relative, relative * record.unit], axis=1)
        if (count := len(sums)) > 1:
            # Where one sample has nearly all of Z, subtracting it from the mean would leave only rounding.
            before = np.cumsum(np.concatenate([0 * sums[:1], sums[:-1]]), axis=0)
            after = np.cumsum(np.concatenate([0 * sums[:1], sums[:0:-1]]), axis=0)[::-1]
            left_out = _ratios(whole - sums.mean(axis=0) + (before + after) / (count - 1), betas, origin)
            variance += (count - 1) * (left_out - means).var(axis=0)
    return Averages(means, np.hypot(np.sqrt(variance), _systematic(means, slack[0], slack[1], betas)))


def _origin(records: Sequence[Record], members: Sequence[Sequence[Member]], betas: np.ndarray) -> _Origin:
    """The values of the sample with the largest Z."""
    every = np.arange(len(betas))
    best = np.full(len(betas), -np.inf)
    origin = _Origin(np.zeros(len(betas)), np.zeros(len(betas)), np.zeros((len(betas), len(members[0][0].totals))))
    for record, own in zip(records, members):
        member = min(own, key=lambda one: one.shift)
        logs = record.entropy - betas * (record.energy + member.shift)
        top = logs.argmax(axis=0)
        better, best = logs[top, every] > best, np.maximum(best, logs[top, every])
        origin.entropy[better] = record.entropy[top, every][better]
        origin.energy[better] = record.energy[top, every][better] + member.shift
        origin.totals[better] = member.totals
    return origin


def _sums(record: Record, members: Sequence[Member], betas: np.ndarray, origin: _Origin) -> np.ndarray:
    """[sample, temperature, column]: Z, and Z times each thing that is averaged."""
    total = np.zeros(())
    for copy, shift, totals in members:
        above = record.energy + shift - origin.energy
        weights = np.exp(record.entropy - origin.entropy - betas * above)
        offsets = np.broadcast_to(totals - origin.totals, (*above.shape, len(totals)))
        first = np.stack([np.ones_like(above), above, record.variance + above**2], axis=-1)
        total = total + weights[..., None] * np.concatenate([first, offsets, offsets**2, _copied(record, copy)], -1)
    return total


def _copied(record: Record, copy: Copy) -> np.ndarray:
    """The values in a twin. The first are the real and imaginary parts of the operators."""
    values, count = record.values.copy(), 2 * len(copy.factors)
    means = np.ascontiguousarray(values[..., :count]).view(complex)
    values[..., :count] = (copy.factors * (means.conj() if copy.is_conjugate else means)).view(float)
    return values


def _ratios(sums: np.ndarray, betas: np.ndarray, origin: _Origin) -> np.ndarray:
    count = origin.totals.shape[1]
    log_sum, means = np.log(sums[..., 0]), sums[..., 1:] / sums[..., :1]
    above, square = means[..., 0], means[..., 1]
    offsets, squares, values = np.split(means[..., 2:], [count, 2 * count], axis=-1)
    thermodynamic = (
        origin.energy + above,
        betas**2 * np.maximum(square - above**2, 0),
        origin.entropy + log_sum + betas * above,
        origin.entropy + log_sum - betas * origin.energy,
    )
    responses = betas[:, None] * np.maximum(squares - offsets**2, 0)
    return np.concatenate([np.stack(thermodynamic, axis=-1), origin.totals + offsets, responses, values], axis=-1)


def _systematic(means: np.ndarray, relative: np.ndarray, in_energy: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """About what depth and rounding leave. It shows only where the exact levels have nearly all the weight."""
    errors = relative[:, None] * abs(means).max(axis=0)
    own = in_energy, betas * in_energy, relative + betas * in_energy, relative
    errors[:, : len(own)] = np.stack(own, axis=1)
    return errors
