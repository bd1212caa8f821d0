"""Whether a file lists its orbitals by energy. Many list them by irrep, and then the first ones are no core."""

from collections.abc import Sequence

import numpy as np

from fockmpi.operators import Operator
from fockmpi.space import Fermions

_GAIN = 1e-4  # in Hartree; less may be the splitting of a degenerate shell


class Aufbau:
    """The energies of determinants, `single . n + n . pair . n / 2`, over the orbitals of one species after another.

    `occupations[species, mode]` is a determinant that no move of one electron lowers, reached from the first orbitals.
    """

    def __init__(self, H: Operator, species: Sequence[Fermions]) -> None:
        modes, names = species[0].modes, [one.name for one in species]
        self._single, self._pair = np.zeros(len(names) * modes), np.zeros((len(names) * modes,) * 2)
        for block in H.blocks:
            if kinds := block.pattern.creators:
                diagonal = block.take((block.creators == block.annihilators).all(axis=1))
                places = diagonal.creators + [modes * names.index(kind.name) for kind in kinds]
                (self._single if len(kinds) == 1 else self._pair)[tuple(places.T)] = diagonal.coefficients.real
        self._pair = self._pair + self._pair.T
        self.first = np.array([np.arange(modes) < one.fixed_particles for one in species])
        self.occupations = self._descended(self.first.flatten(), np.repeat(range(len(names)), modes)).reshape(-1, modes)

    def _descended(self, filled: np.ndarray, species: np.ndarray) -> np.ndarray:
        while True:
            energies = self._single + self._pair @ filled
            allowed = filled[:, None] & ~filled & (species[:, None] == species)
            changes = np.where(allowed, energies - energies[:, None] - self._pair, 0)
            if changes.min() > -_GAIN:
                return filled
            filled[list(divmod(changes.argmin(), len(filled)))] = False, True

    @property
    def reference_notices(self) -> list[str]:
        """A warning unless the first orbitals make the lowest determinant."""
        if np.array_equal(self.first, self.occupations):
            return []
        lists = [np.flatnonzero(row).tolist() for row in self.occupations]
        return [
            "excitations count from the determinant of the first orbitals, but another is lower, as when a file "
            f"lists its orbitals by irrep. Give reference to settle this; the lower one is {lists}"
        ]

    def order_notices(self, name: str, chosen: list[int], rest: list[int]) -> list[str]:
        """A warning unless the orbitals that were chosen by their count lie below the rest."""
        energies = (self._single + self._pair @ self.occupations.ravel()).reshape(self.occupations.shape).mean(axis=0)
        if energies[chosen].max(initial=-np.inf) < energies[rest].min(initial=np.inf) + _GAIN:
            return []
        lowest = sorted(sorted(chosen + rest, key=energies.__getitem__)[: len(chosen)])
        return [
            f"{name} = {len(chosen)} takes the orbitals {chosen}, but the lowest are {lowest}, as when a file lists "
            "its orbitals by irrep. Give a list to settle this"
        ]
