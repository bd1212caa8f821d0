"""One shot of a species: its particles are detected one after another, each in the state that the others have left.

The density of the next particle is the sum of |<c| psi(x) |Psi>|^2 over the configurations c of the rest. So c is drawn
first, as a configuration of Psi less one of its particles, and then x from that one function. No density matrix is
formed, and the grid is only searched.

All the shrinking states live in the first one's array and use its addresses. A detected boson is booked in mode 0. For
a fermion, the modes are rotated until the first open one alone reaches x, and that one is then closed as filled. Either
way the configurations that remain are the first addresses. Each row of the array is a configuration of other species.
"""

import math
from typing import NamedTuple

import numpy as np

from fockmpi.kernels.compiler import ZERO, inline, kernel, routine
from fockmpi.kernels.paths import Paths, advance, held, rank, unrank

# In a state of about unit norm, smaller weights are dropped before they become denormal numbers, which are slow.
NEGLIGIBLE = 1e-200


class Detector(NamedTuple):
    """Orthonormal orbitals at the places where a particle can be found, which are grouped in blocks."""

    values: np.ndarray  # (blocks, places in a block, modes)
    before: np.ndarray  # (blocks, modes, modes): the overlaps of the orbitals over all earlier blocks


class Work(NamedTuple):
    """What a shot needs besides the state."""

    roots: np.ndarray  # sqrt(n), for n up to the number of particles
    slots: np.ndarray  # one for each bond
    occupations: np.ndarray
    sources: np.ndarray  # an address for each mode
    current: np.ndarray  # a complex number for each current mode
    original: np.ndarray  # and one for each of the detector's
    rotation: np.ndarray  # the current modes, in rows, as sums of the detector's
    run: np.ndarray  # as long as `roots`


def work_for(particles: int, modes: int) -> Work:
    integers = (np.zeros(modes + 1, np.int64) for _ in range(3))
    numbers = (np.zeros(shape, complex) for shape in (modes, modes, (modes, modes), particles + 1))
    return Work(np.sqrt(np.arange(particles + 1)), *integers, *numbers)


@inline
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _paths_from(paths: Paths, slot: int) -> int:
    return paths.below[slot + 1] - paths.below[slot]


@routine
def _weight(state: np.ndarray, size: int) -> float:
    total = 0.0
    for row in range(len(state)):
        for address in range(size):
            total += _square(state[row, address])
    return total


@routine
def _pick_configuration(state: np.ndarray, size: int, ticket: float) -> tuple[int, int]:
    """The row and address at which the summed weights pass the ticket."""
    found = ZERO, ZERO
    for row in range(len(state)):
        for address in range(size):
            weight = _square(state[row, address])
            if weight > 0:
                found, ticket = (row, address), ticket - weight
                if ticket < 0:
                    return found
    return found


@routine
def _conditional_orbital(paths: Paths, row: np.ndarray, address: int, gone: int, ticket: float, work: Work) -> None:
    """`work.original` becomes the orbital of one particle of a configuration, given the modes of all the others."""
    modes, occupations, is_fermion = len(work.current), work.occupations, paths.fermionic[0]
    unrank(paths, ZERO, modes, address, work.slots)
    for mode in range(modes):
        occupations[mode] = held(paths, work.slots, mode)
    # The particles that are gone come first in the order of the modes.
    particles = len(work.roots) - 1
    chosen, mode = min(gone + int(ticket * (particles - gone)), particles - 1), 0
    while chosen >= occupations[mode]:
        chosen -= occupations[mode]
        mode += 1
    occupations[mode] -= 1
    sign = 1.0
    for k in range(modes):
        work.original[k] = 0
    for mode in range(modes):
        if is_fermion and occupations[mode]:
            sign = -sign
            continue
        occupations[mode] += 1
        present = occupations[mode] - (gone if mode == 0 and not is_fermion else 0)
        amplitude = sign * work.roots[present] * row[rank(paths, ZERO, modes, ZERO, occupations)[0]]
        occupations[mode] -= 1
        for k in range(modes):
            work.original[k] += amplitude * work.rotation[mode, k]


@routine
def _weight_before(detector: Detector, block: int, orbital: np.ndarray) -> float:
    total = 0j
    for k in range(len(orbital)):
        for q in range(len(orbital)):
            total += orbital[k].conjugate() * detector.before[block, k, q] * orbital[q]
    return total.real


@routine
def _pick_place(detector: Detector, orbital: np.ndarray, ticket: float) -> tuple[int, int]:
    """A block and a place in it, drawn from the square of a sum of the detector's orbitals."""
    norm = 0.0
    for k in range(len(orbital)):
        norm += _square(orbital[k])
    ticket *= norm
    low, high = 0, len(detector.before) - 1
    while low < high:
        middle = (low + high + 1) >> 1
        if _weight_before(detector, middle, orbital) <= ticket:
            low = middle
        else:
            high = middle - 1
    ticket -= _weight_before(detector, low, orbital)
    found = 0
    for place in range(detector.values.shape[1]):
        value = 0j
        for k in range(len(orbital)):
            value += orbital[k] * detector.values[low, place, k]
        if _square(value) > 0:
            found, ticket = place, ticket - _square(value)
            if ticket < 0:
                break
    return low, found


@routine
def _remove_boson(paths: Paths, state: np.ndarray, gone: int, work: Work) -> int:
    """Apply the sum of `work.current[k]` b_k, which makes `gone` bosons gone. Returns how many addresses remain.

    Configurations that differ only in the last two modes form a run, whose sources are runs too, at no earlier address.
    """
    modes, occupations, run, roots = len(work.current), work.occupations, work.run, work.roots
    if modes == 1:
        return 1
    start, size = 0, paths.below[paths.origin[0] - gone + 1] - paths.below[paths.first[0]]
    unrank(paths, ZERO, modes, ZERO, work.slots)
    while start < size:
        left = len(roots) - 1
        for mode in range(modes - 2):
            occupations[mode] = held(paths, work.slots, mode)
            left -= occupations[mode]
        occupations[modes - 2], occupations[modes - 1] = left, 0
        occupations[0] -= 1
        for mode in range(modes):
            occupations[mode] += 1
            work.sources[mode] = rank(paths, ZERO, modes, ZERO, occupations)[0]
            occupations[mode] -= 1
        occupations[0] -= gone - 1
        length = occupations[modes - 2] + 1
        for row in range(len(state)):
            falling, rising = state[row, work.sources[modes - 2] :], state[row, work.sources[modes - 1] :]
            first, second = work.current[modes - 2], work.current[modes - 1]
            for i in range(length):
                run[i] = first * falling[i] * roots[length - i] + second * rising[i] * roots[i + 1]
            for mode in range(modes - 2):
                factor, source = work.current[mode] * roots[occupations[mode] + 1], state[row, work.sources[mode] :]
                for i in range(length):
                    run[i] += factor * source[i]
            target = state[row, start:]
            for i in range(length):
                target[i] = run[i] if _square(run[i]) > NEGLIGIBLE else 0j
        start += length
        advance(paths, ZERO, modes - 2, work.slots)
    return size


@inline
def _turn(first: np.ndarray, second: np.ndarray, length: int, p: complex, q: complex) -> None:
    for i in range(length):
        first[i], second[i] = p * first[i] + q * second[i], p.conjugate() * second[i] - q.conjugate() * first[i]


@routine
def _remove_fermion(paths: Paths, state: np.ndarray, gone: int, work: Work) -> int:
    """As `_remove_boson`. Rotations of neighbouring modes, which bring no signs, gather the sum in mode `gone - 1`."""
    modes, field, occupations, slots = len(work.current), work.current, work.occupations, work.slots
    for mode in range(modes - 2, gone - 2, -1):
        norm = math.sqrt(_square(field[mode]) + _square(field[mode + 1]))
        if norm == 0:
            continue
        p, q, field[mode] = field[mode] / norm, field[mode + 1] / norm, norm
        _turn(work.rotation[mode], work.rotation[mode + 1], modes, p.conjugate(), q.conjugate())
        unrank(paths, ZERO, modes, ZERO, slots)
        start, changed = 0, 0
        while changed >= 0:
            slot = slots[mode]
            occupations[mode], occupations[mode + 1] = 1, 0
            first = rank(paths, mode, mode + 2, slot, occupations)[0]
            if first >= 0:
                # The configurations with the particle in the second of the two modes follow at once.
                length = _paths_from(paths, paths.origin[paths.origin[slot] - 1])
                for row in range(len(state)):
                    _turn(state[row, start + first :], state[row, start + first + length :], length, p, q)
            start += _paths_from(paths, slot)
            changed = advance(paths, gone - 1, mode, slots)
    unrank(paths, ZERO, modes, ZERO, slots)
    return _paths_from(paths, slots[gone])


@kernel
def detect(
    paths: Paths, detector: Detector, state: np.ndarray, tickets: np.ndarray, places: np.ndarray, work: Work
) -> None:
    """Fill in the `places` of all particles, with three uniform random `tickets` for each.

    `state[:, 0]` becomes the state of the other species, with some norm.
    """
    modes, size = len(work.current), state.shape[1]
    for mode in range(modes):
        for k in range(modes):
            work.rotation[mode, k] = 1.0 if mode == k else 0.0
    for gone in range(len(places)):
        weight = _weight(state, size)
        row, address = _pick_configuration(state, size, tickets[gone, 0] * weight)
        _conditional_orbital(paths, state[row], address, gone, tickets[gone, 1], work)
        block, place = _pick_place(detector, work.original, tickets[gone, 2])
        places[gone] = block * detector.values.shape[1] + place
        norm = 0.0
        for mode in range(modes):
            work.current[mode] = 0
            for k in range(modes):
                work.current[mode] += work.rotation[mode, k] * detector.values[block, place, k]
            norm += _square(work.current[mode])
        # With this factor the norm of the state does not drift from one particle to the next.
        factor = 1 / math.sqrt(norm * weight * (len(places) - gone))
        for mode in range(modes):
            work.current[mode] *= factor
        if paths.fermionic[0]:
            size = _remove_fermion(paths, state, gone + 1, work)
        else:
            size = _remove_boson(paths, state, gone + 1, work)
