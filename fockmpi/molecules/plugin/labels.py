"""What `orbsym` and `wfnsym` ask for."""

import inspect
from typing import Any, NamedTuple

import numpy as np

from fockmpi.errors import InputError, whole_number
from fockmpi.molecules.groups import GROUPS, bits_by_group, irrep_names, unknown_irrep
from fockmpi.molecules.plugin.axial import momentum_of
from fockmpi.molecules.plugin.determinants import Bits, Electrons, leading_irrep

_LINEAR = ("Dooh", "Coov")


class PointGroup(NamedTuple):
    """PySCF's label of each orbital, and the name of the group if it is known."""

    labels: tuple[int, ...]
    name: str | None

    @staticmethod
    def of(orbsym: Any, orbitals: int, name: str | None) -> "PointGroup":
        """Without labels, every orbital is totally symmetric."""
        if orbsym is None or not len(orbsym):
            return PointGroup((0,) * orbitals, "C1")
        labels = tuple(whole_number(label, "a label in orbsym") for label in orbsym)
        if len(labels) != orbitals or max(label % 10 for label in labels) > 7:
            raise InputError(f"orbsym must have one of PySCF's irrep ids for each of {orbitals} orbitals, not {labels}")
        if name == "SO3" or max(labels) >= 100:
            raise InputError('FCISolver does not take the irreps of an atom; build it with symmetry="D2h"')
        if name is None and (max(labels) >= 10 or hasattr(orbsym, "degen_mapping")):
            name = "Dooh" if max(label % 10 for label in labels) > 3 else "Coov"
        return PointGroup(labels, name)

    @property
    def bits(self) -> Bits:
        return tuple(label % 10 for label in self.labels)

    def wanted(self, wfnsym: Any, electrons: Electrons, starts: list[np.ndarray]) -> tuple[int, int | None]:
        """The bits of the irrep, and |L_z| if that is asked for too.

        By default they are those of the first start, or else of the determinant of the first orbitals.
        """
        if wfnsym is not None:
            label = self._named(wfnsym) if isinstance(wfnsym, str) else whole_number(wfnsym, "wfnsym")
            if label % 10 > 7 or (label > 7 and self.name not in _LINEAR):
                raise InputError(f"wfnsym = {wfnsym!r} is none of PySCF's irrep ids in {self.name or 'D2h'}")
            return label % 10, momentum_of(label) if self.name in _LINEAR else None
        if starts:
            return leading_irrep(starts[0], electrons, self.bits), None
        unpaired = self.labels[min(electrons) : max(electrons)]
        irrep = int(np.bitwise_xor.reduce(np.array(unpaired, int) % 10))
        # The partners x and y of a shell count with opposite signs.
        momenta = (momentum_of(label) * (-1) ** (label + (label % 10 > 3)) for label in unpaired)
        return irrep, abs(sum(momenta)) if self.name in _LINEAR else None

    def _named(self, wfnsym: str) -> int:
        if self.name in _LINEAR:
            from pyscf import symm

            try:
                return int(symm.irrep_name2id(self.name, wfnsym))
            except (KeyError, RuntimeError):
                raise InputError(f"{self.name} has no irrep {wfnsym!r}; its names are like A1 and E1x") from None
        fitting = [group for group in GROUPS if len(irrep_names(group, "pyscf")) > max(self.labels)]
        groups = [self.name] if self.name else fitting
        found = bits_by_group(wfnsym, groups, "pyscf")
        if not found:
            raise unknown_irrep(wfnsym, groups)
        if len(set(found.values())) > 1:
            raise InputError(f"{wfnsym} has different ids in {' and '.join(found)}; use FCISolver(mol), or give the id")
        return next(iter(found.values()))


def group_of_caller() -> str | None:
    """The point group of the molecule whose CASCI or CASSCF has called, if one has.

    They pass the labels of the orbitals to their solver, but not the group, without which a name such as B1 or the
    id 0 of a linear molecule has no one meaning.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("pyscf.mcscf") and "self" in frame.f_code.co_varnames:
            caller = frame.f_locals.get("self")
            if hasattr(caller, "fcisolver"):
                return getattr(getattr(caller, "mol", None), "groupname", None)
    return None
