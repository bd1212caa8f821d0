"""The angular momentum about the axis of a linear molecule, which its irrep in D2h or C2v leaves open.

A solver is given no orbitals. So L_z is found as the one rotation among the partners x and y that leaves the integrals
as they are.
"""

import numpy as np

from fockmpi.errors import InputError
from fockmpi.molecules.plugin.integrals import Integrals


def momentum_of(label: int) -> int:
    """|L_z| of one of PySCF's irreps of Dooh or Coov."""
    return 2 * (label // 10) + (label % 10 >> 1 & 1)


def axial_generator(integrals: Integrals, labels: tuple[int, ...]) -> np.ndarray:
    """The real antisymmetric matrix i L_z over the orbitals, up to its sign."""
    momenta = np.array([momentum_of(label) for label in labels])
    partners = np.equal.outer(np.array(labels) ^ 1, labels) & (momenta > 0)
    turns = np.zeros((partners.sum() // 2, *partners.shape))
    for turn, (x, y) in zip(turns, np.argwhere(np.triu(partners))):
        turn[x, y], turn[y, x] = 1, -1
    generator = np.zeros(partners.shape)
    if len(turns):
        changes = np.array([_change(integrals, turn) for turn in turns])
        generator = np.tensordot(np.linalg.eigh(changes @ changes.T)[1][:, 0], turns, 1)
        generator *= np.linalg.norm(momenta) / np.linalg.norm(generator)
    if abs(generator @ generator + np.diag(momenta**2)).max() > 0.1:
        raise InputError(
            "the active orbitals do not fall into partners x and y that a turn about the molecule's axis mixes, so "
            "a state has no angular momentum about it. Take whole shells, or build the molecule with "
            'symmetry_subgroup="D2h" or "C2v"'
        )
    return generator


def _change(integrals: Integrals, turn: np.ndarray) -> np.ndarray:
    """The derivative of all integrals under a rotation of the orbitals."""
    h, eri = integrals.h @ turn, integrals.eri @ turn
    eri = eri + eri.transpose(0, 1, 3, 2)
    return np.append(h + h.T, eri + eri.transpose(2, 3, 0, 1))


def axial_momentum(generator: np.ndarray, one: np.ndarray, two: np.ndarray) -> int:
    """|L_z| of a normalised state with these density matrices, summed over the spins and in PySCF's order."""
    square = -np.vdot(generator @ generator, one) - np.vdot(np.tensordot(two, generator), generator)
    return round(max(square, 0) ** 0.5)
