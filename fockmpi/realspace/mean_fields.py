"""The mean fields of given orbitals, and the two-body integrals and forces that follow from them.

W_sl(x) is the integral over x' of phi_s*(x') W(x - x') phi_l(x'). Like phi_s* phi_l it is Hermitian in (s, l), and is
held as one real matrix; see `kernels/products.py`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fockmpi.action.tensor_sum import Partners
from fockmpi.kernels import products
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.small_tensors import fill_integrals
from fockmpi.parallel.threads import in_pieces
from fockmpi.realspace.coupling import Coupling, End
from fockmpi.realspace.slabs import Slab, plain

Functions = dict[str, np.ndarray]

_CACHED_VALUES = 1 << 15
_pair_densities, _add_forces = Repeated(products.pair_densities), Repeated(products.add_forces)
_fill_integrals = Repeated(fill_integrals)


class MeanFields:
    """`integrals` are as `two_body` takes them, for each pair of species. `functions` are on the slab.

    Collective. Forces can be had until other mean fields are made on the same slab.
    """

    def __init__(self, slab: Slab, couplings: Sequence[tuple[Coupling, float]], functions: Functions) -> None:
        self._slab, self._couplings = slab, couplings
        self._functions = {name: plain(values, values.dtype) for name, values in functions.items()}
        self._pairs: dict[End, np.ndarray] = {}
        self._fields: list[np.ndarray] = []
        self.integrals: dict[Partners, np.ndarray] = {}
        for coupling, strength in couplings:
            first, second = self._pair_densities(coupling.ends[0]), self._pair_densities(coupling.ends[1])
            self._fields.append(coupling.fields(slab, second))
            a, b = partners = coupling.term.partners
            # Within a species `two_body` halves the sum, as if it met each pair in both orders.
            factor = strength * (2 if a == b and not coupling.term.has_equal_ends else 1)
            packed = slab.overlaps(first, self._fields[-1]).reshape(a.modes, a.modes, b.modes, b.modes)
            if "c" in (functions[a.name].dtype.kind, functions[b.name].dtype.kind):
                integrals = np.empty((a.modes, b.modes, a.modes, b.modes), complex)
                _fill_integrals(packed, float(factor), integrals)
            else:
                integrals = factor * packed.transpose(0, 2, 1, 3)
            self.integrals[partners] = self.integrals[partners] + integrals if partners in self.integrals else integrals

    def _for_kernels(self, values: np.ndarray, level: int | None) -> products.Functions:
        levels = values.shape[1] if values.ndim > self._slab.grid.ndim + 1 else 1
        numbers = values.reshape(len(values), levels, self._slab.size).view(float)
        return products.Functions(numbers, values.itemsize // 8, level or 0, levels if level is None else level + 1)

    def _pair_densities(self, end: End) -> np.ndarray:
        """phi_k* phi_q, in rows (k, q)."""
        if end not in self._pairs:
            slab, values = self._slab, self._functions[end.name]
            orbitals = self._for_kernels(values, end.level)
            out = slab.buffer(end, (len(values), len(values), slab.size), float)
            in_pieces(lambda part: _pair_densities(orbitals, (part.start, part.stop), out), slab.size, out.size)
            self._pairs[end] = out.reshape(len(values) ** 2, *slab.shape)
        return self._pairs[end]

    def energy(self, two_body: Mapping[Partners, np.ndarray]) -> float:
        """The interaction energy, from the two-body density matrices."""
        return sum(
            float(np.einsum("ksql,kslq", integrals, two_body[a, b]).real) / (2 if a == b else 1)
            for (a, b), integrals in self.integrals.items()
        )

    def add_forces(self, two_body: Mapping[Partners, np.ndarray], forces: Functions) -> None:
        """Add the derivative of the energy by phi_k*, which is the sum of rho[k,s,l,q] W_sl phi_q.

        `forces` are contiguous, and complex if any orbital or density matrix is.
        """
        for (coupling, strength), fields in zip(self._couplings, self._fields):
            rho = two_body[coupling.term.partners].transpose(0, 3, 1, 2)
            self._add_force(strength * rho, fields, coupling.ends[0], forces)
            if not coupling.term.has_equal_ends:
                fields = coupling.fields(self._slab, self._pairs[coupling.ends[0]], 1)
                self._add_force(strength * rho.transpose(2, 3, 0, 1), fields, coupling.ends[1], forces)

    def _add_force(self, rho: np.ndarray, fields: np.ndarray, end: End, forces: Functions) -> None:
        """`rho` is indexed by (k, q, s, l)."""
        modes, size, total = len(rho), self._slab.size, forces[end.name]
        matrix = (rho.real + rho.imag.transpose(0, 1, 3, 2)).reshape(modes**2, -1)
        values = plain(self._functions[end.name], total.dtype)
        orbitals, target = self._for_kernels(values, end.level), self._for_kernels(total, None).values
        fields, step = fields.reshape(len(fields), size), max(256, _CACHED_VALUES // modes**2)

        def work(part: slice) -> None:
            for first in range(part.start, part.stop, step):
                potentials = matrix @ fields[:, first : min(first + step, part.stop)]
                _add_forces(potentials.reshape(modes, modes, -1), orbitals, first, target)

        in_pieces(work, size, fields.size)
