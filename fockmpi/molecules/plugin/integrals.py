"""The integrals of an active space, as PySCF hands them to a solver."""

from typing import Any, NamedTuple

import numpy as np

from fockmpi.errors import InputError
from fockmpi.molecules.plugin.determinants import Bits
from fockmpi.molecules.tensors import TOLERANCE
from fockmpi.operators.arrays import numeric_array


class Integrals(NamedTuple):
    """Real h[p,q] and (pq|rs), with all four indices."""

    h: np.ndarray
    eri: np.ndarray

    @staticmethod
    def of(h: Any, eri: Any, orbitals: int) -> "Integrals":
        """From (pq|rs) in any of PySCF's packings."""
        from pyscf import ao2mo

        h, eri = numeric_array(h, "h1e"), numeric_array(eri, "eri")
        pairs = orbitals * (orbitals + 1) // 2
        sizes = orbitals**4, pairs**2, pairs * (pairs + 1) // 2
        if h.shape != (orbitals, orbitals) or eri.size not in sizes or complex in (h.dtype, eri.dtype):
            raise InputError(
                f"h1e has the shape {h.shape} and eri {eri.shape}, of types {h.dtype} and {eri.dtype}. FCISolver takes "
                f"real integrals over {orbitals} orbitals that both spins share; for others, use eigenstates"
            )
        return Integrals(h, ao2mo.restore(1, np.ascontiguousarray(eri), orbitals))

    @staticmethod
    def of_absorbed(eri: Any, orbitals: int) -> "Integrals":
        """Those of the operator sum eri[p,q,r,s] E_pq E_rs, which `absorb_h1e` makes."""
        eri = Integrals.of(np.zeros((orbitals, orbitals)), eri, orbitals).eri
        return Integrals(np.einsum("pqqs->ps", eri), 2 * eri)

    def symmetrised(self) -> "Integrals":
        """With exactly the symmetry of real orbitals, which they must have but for small errors."""
        h, eri = (self.h + self.h.T) / 2, self.eri
        for order in (1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1):
            eri = (eri + eri.transpose(order)) / 2
        if (defect := self._distance(symmetric := Integrals(h, eri))) > TOLERANCE:
            raise InputError(
                f"the integrals lack the symmetry of real orbitals, by {defect:.1e} of the largest: h1e must be "
                "symmetric, and eri in chemists' order with (pq|rs) = (qp|rs) = (rs|pq)"
            )
        return symmetric

    def conserving(self, bits: Bits) -> "Integrals | None":
        """Without those that the irreps of the orbitals forbid; None unless they are small errors."""
        pairs = np.bitwise_xor.outer(bits, bits)
        allowed = Integrals(self.h * (pairs == 0), self.eri * np.equal.outer(pairs, pairs))
        return allowed if self._distance(allowed) <= TOLERANCE else None

    def _distance(self, other: "Integrals") -> float:
        largest = max(abs(own).max() for own in self)
        return max(abs(own - theirs).max() for own, theirs in zip(self, other)) / (largest or 1.0)

    @staticmethod
    def generic(bits: Bits) -> "Integrals":
        """Some in which every term that the irreps allow is there."""
        generator, pairs = np.random.default_rng(0), np.bitwise_xor.outer(bits, bits)
        h, eri = (1 + generator.random((len(bits),) * rank) for rank in (2, 4))
        for order in (1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1):
            eri = eri + eri.transpose(order)
        return Integrals((h + h.T) * (pairs == 0), eri * np.equal.outer(pairs, pairs))
