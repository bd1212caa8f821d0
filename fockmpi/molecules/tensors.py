"""Whole tensors from the unique integrals that an FCIDUMP lists."""

import numpy as np

from fockmpi.molecules.ambiguity import Contradiction
from fockmpi.molecules.layouts import Parts
from fockmpi.molecules.parsing import Entries
from fockmpi.operators import Operator, one_body, two_body
from fockmpi.space import Species

# Entries that the symmetry makes equal may differ by this much (relative, above 1) before they contradict each other.
TOLERANCE = 1e-5
# Relative to the largest integral, smaller ones and smaller differences tell nothing about how a file is meant.
ROUNDING = 1e-9

Image = tuple[tuple[int, ...], bool]  # an order of the indices, and whether it conjugates the value
Tensors = dict[tuple[int, ...], np.ndarray]  # h under (a,), and (ij|kl) under (a, a) and (0, 1)


def one_electron(parts: Parts, modes: int, symmetry: int, layout: str) -> Tensors:
    """h of each spin, if a line stands for 2 elements or 1."""
    group: list[Image] = [((0, 1), False), ((1, 0), True)]
    tensors: Tensors = {spins: _tensor(parts[spins], modes, group[:symmetry]) for spins in parts if len(spins) == 1}
    if layout == "restricted":
        tensors[1,] = tensors[0,]
    return tensors


def two_electron(parts: Parts, modes: int, symmetry: int, layout: str) -> Tensors:
    """(ij|kl) of each pair of spins, if a line stands for 8, 4, 2 or 1 of them."""
    parts = {spins: _real(entries) if symmetry == 8 else entries for spins, entries in parts.items() if len(spins) == 2}
    mirrored = None
    if (1, 0) in parts:
        values, indices = parts.pop((1, 0))
        mirrored = Entries(values, indices[:, [2, 3, 0, 1]])
        if symmetry > 1:
            parts[0, 1] = Entries(*map(np.concatenate, zip(parts[0, 1], mirrored)))
    tensors = {
        spins: _tensor(entries, modes, _images(symmetry, exchange=spins != (0, 1))) for spins, entries in parts.items()
    }
    if mirrored is not None and symmetry == 1 and layout != "blocks":
        # The sum over spin orbitals has both orders of the two electrons, and a half in front.
        tensors[0, 1] = (tensors[0, 1] + _tensor(mirrored, modes, _images(1))) / 2
    if layout == "restricted":
        eri = tensors[0, 0]
        tensors |= {(1, 1): eri, (0, 1): (eri + eri.transpose(2, 3, 0, 1)) / 2 if symmetry == 1 else eri}
    return tensors


def hamiltonian_of(tensors: Tensors, species: tuple[Species, ...]) -> Operator:
    """W[k,s,q,l] = (kq|sl) turns chemists' order into physicists'."""
    terms = [
        one_body(values, species[spins[0]])
        if len(spins) == 1
        else two_body(values.transpose(0, 2, 1, 3), species[spins[0]], species[spins[1]])
        for spins, values in tensors.items()
    ]
    return sum(terms[1:], terms[0])


def same_hamiltonian(one: Tensors, other: Tensors) -> bool:
    """Whether the two give the same terms, for the spins that both have."""
    shared = one.keys() & other.keys()
    largest = max(abs(one[spins]).max() for spins in shared)
    return all(abs(_acting(one[spins] - other[spins], spins)).max() <= ROUNDING * largest for spins in shared)


def is_hermitian(tensors: Tensors) -> bool:
    """Whether the terms equal their adjoints."""
    adjoints = {spins: t.conj().transpose((1, 0, 3, 2)[: t.ndim]) for spins, t in tensors.items()}
    return same_hamiltonian(tensors, adjoints)


def _acting(tensor: np.ndarray, spins: tuple[int, ...]) -> np.ndarray:
    """Two electrons of one spin feel only the antisymmetric part of (ij|kl)."""
    if spins not in ((0, 0), (1, 1)):
        return tensor
    tensor = tensor - tensor.transpose(0, 3, 2, 1)
    return (tensor - tensor.transpose(2, 1, 0, 3)) / 4


def _real(entries: Entries) -> Entries:
    if abs(entries.values.imag).max(initial=0) > TOLERANCE:
        raise Contradiction("its two-electron integrals are complex, so they cannot have symmetry=8")
    return Entries(entries.values.real, entries.indices)


def _images(symmetry: int, *, exchange: bool = True) -> list[Image]:
    """The integrals that one (ij|kl) stands for. Between different spins there is no `exchange` of ij and kl."""
    found: list[Image] = [((0, 1, 2, 3), False), ((1, 0, 3, 2), True), ((1, 0, 2, 3), False), ((0, 1, 3, 2), False)]
    found = found[: max(1, symmetry // 2)]
    return found + [(order[2:] + order[:2], conjugate) for order, conjugate in found if exchange and symmetry > 1]


def _tensor(entries: Entries, modes: int, group: list[Image]) -> np.ndarray:
    """The dense tensor, with exactly the group's symmetry. Repeated entries are assigned, never added."""
    rank = entries.indices.shape[1]
    values = entries.values if entries.values.imag.any() else entries.values.real
    strides = modes ** np.arange(rank - 1, -1, -1)

    def places(order: tuple[int, ...]) -> np.ndarray:
        return sum(entries.indices[:, axis] * stride for axis, stride in zip(order, strides))  # type: ignore[return-value]

    # All equivalent entries meet at the first of their places, where one of them wins.
    first = {flag: np.full(len(values), modes**rank) for flag in (False, True)}
    for order, conjugate in group:
        np.minimum(first[conjugate], places(order), out=first[conjugate])
    meeting, flipped = np.minimum(*first.values()), first[True] < first[False]
    flat = np.zeros(modes**rank, values.dtype)
    flat[meeting] = np.where(first[True] == first[False], values.real, np.where(flipped, values.conj(), values))
    agreed = np.where(flipped, flat[meeting].conj(), flat[meeting])
    wrong = abs(agreed - values) > TOLERANCE * np.maximum(1, abs(values))
    if wrong.any():
        line = wrong.argmax()
        raise Contradiction(
            f"the integral with indices {' '.join(map(str, entries.indices[line] + 1))} is {values[line]}, but an "
            f"equivalent entry makes it {agreed[line]}. Check the line and the layout. A transcorrelated "
            "Hamiltonian needs ST=1 or symmetry=2, and any other h that is not Hermitian ITGENERAL=1 or h_symmetry=1. "
            "IGENERAL=1 or symmetry=1 is only for a file that lists every (ij|kl)"
        )
    for order, conjugate in group:
        flat[places(order)] = agreed.conj() if conjugate else agreed
    return flat.reshape((modes,) * rank)
