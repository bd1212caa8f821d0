"""An FCIDUMP as species and a Hamiltonian."""

from collections.abc import Sequence
from contextlib import closing
from functools import cached_property, partial

import numpy as np

from fockmpi.errors import InputError, whole_number
from fockmpi.inputs.notices import warn_once
from fockmpi.inputs.text import PathLike, text_blocks
from fockmpi.molecules.ambiguity import Contradiction, only, settle
from fockmpi.molecules.groups import GROUPS, NUMBERINGS, group_named
from fockmpi.molecules.irreps import read_irreps
from fockmpi.molecules.layouts import LAYOUTS, possible_layouts, split
from fockmpi.molecules.molecule import Molecule
from fockmpi.molecules.parsing import MAX_ORBITALS, Entries, Header, parse
from fockmpi.molecules.symmetry import possible_h_symmetries, possible_symmetries
from fockmpi.molecules.tensors import (
    Tensors,
    hamiltonian_of,
    is_hermitian,
    one_electron,
    same_hamiltonian,
    two_electron,
)
from fockmpi.space.species import Fermions

MAX_BYTES = 2 * 10**9

Particles = int | Sequence[int] | None

_TRANSCORRELATED = (
    "has ST=1, and its Hamiltonian is not Hermitian. eigenstates, evolve and jobs refuse it, and to make it Hermitian "
    "would change its levels: use scipy.sparse.linalg.eigs on linear_operator. Give symmetry=2 to drop this warning"
)


def read_fcidump(
    path: PathLike,
    *,
    particles: Particles = None,
    layout: str | None = None,
    symmetry: int | None = None,
    h_symmetry: int | None = None,
    numbering: str | None = None,
    group: str | None = None,
) -> Molecule:
    """Read an FCIDUMP, plain or gzipped.

    `particles` (a total, or up and down) overrides NELEC and MS2. `layout` ("restricted", "blocks", "interleaved",
    "stacked" or "spinors"), `symmetry` (the 8, 4, 2 or 1 integrals (ij|kl) that a line stands for) and `h_symmetry`
    (2 or 1, for h) override what is detected. Where the file allows several readings, a warning names them.
    `numbering` ("molpro" or "pyscf") and the point `group` say what the labels in ORBSYM mean.
    """
    group = group_named(group) or group
    for name, value, known in (
        ("layout", layout, LAYOUTS),
        ("symmetry", symmetry, (8, 4, 2, 1)),
        ("h_symmetry", h_symmetry, (2, 1)),
        ("numbering", numbering, NUMBERINGS),
        ("group", group, GROUPS),
    ):
        if value not in (None, *known):
            raise InputError(f"{name} must be one of {', '.join(map(str, known))}, not {value!r}")
    label = f"the FCIDUMP {str(path)!r}"
    try:
        with closing(text_blocks(path, limit=MAX_BYTES, what="FCIDUMP")) as blocks:
            header, entries = parse(blocks)
        two_spins = particles is not None and np.size(particles) == 2
        layouts = only(layout) if layout else possible_layouts(header, entries, two_spins=two_spins)
        read = partial(_Reading, header, entries, particles, symmetry, h_symmetry)
        _, reading, notices = settle("layout", layouts, read, _Reading.agrees_with)
        core, core_notices = _core_energy(entries, reading.layout)
        tensors, symmetry_notices = reading.integrals
    except InputError as error:
        named = str(error).startswith(("the FCIDUMP", "the path"))
        raise InputError(str(error) if named else f"{label}: {error}") from None
    irreps = read_irreps(header, reading.parts, reading.modes, reading.layout, numbering, group)
    for notice in notices + symmetry_notices + core_notices + irreps.notices:
        warn_once(f"{label} {notice}", stacklevel=2)
    hamiltonian, orbitals = hamiltonian_of(tensors, reading.species) + core, tuple(range(reading.modes))
    return Molecule(reading.species, hamiltonian, core, reading.layout, orbitals, irreps, reading.modes)


class _Reading:
    """A file taken to have one layout. The tensors are large, so they are made only if they are needed."""

    def __init__(
        self,
        header: Header,
        entries: Entries,
        particles: Particles,
        symmetry: int | None,
        h_symmetry: int | None,
        layout: str,
    ) -> None:
        self._header, self._entries, self._symmetry, self._h_symmetry = header, entries, symmetry, h_symmetry
        self.layout = layout
        self.modes, self.parts = split(header, entries, layout)
        self.species = _species(header, self.modes, layout, particles)

    @cached_property
    def integrals(self) -> tuple[Tensors, list[str]]:
        """The tensors, and the warnings about their symmetry."""
        header, entries, layout = self._header, self._entries, self.layout
        if self.modes > MAX_ORBITALS:
            raise InputError(f"it has {self.modes} orbitals a spin, and the limit is {MAX_ORBITALS}")
        folds = only(int(self._symmetry)) if self._symmetry else possible_symmetries(header, entries, layout)
        read = partial(two_electron, self.parts, self.modes, layout=layout)
        fold, eri, notices = settle("symmetry", folds, read, same_hamiltonian)

        hermitian = fold > 2 or is_hermitian(eri)
        folds = possible_h_symmetries(header, entries, fold, hermitian=hermitian, given=bool(self._symmetry))
        folds = only(int(self._h_symmetry)) if self._h_symmetry else folds
        read = partial(one_electron, self.parts, self.modes, layout=layout)
        _, h, h_notices = settle("h_symmetry", folds, read, same_hamiltonian)

        if header.flag("ST") and not self._symmetry and not (hermitian and is_hermitian(h)):
            notices.append(_TRANSCORRELATED)
        return h | eri, notices + h_notices

    def agrees_with(self, other: "_Reading") -> bool:
        """Whether both have the same Hamiltonian matrix. Spinors do with electrons that are all up."""
        sizes = [[(a.particles, a.modes) for a in reading.species] for reading in (self, other)]
        for mine in sizes:
            mine += [(0, self.modes)] * (2 - len(mine))
        return sizes[0] == sizes[1] and same_hamiltonian(self.integrals[0], other.integrals[0])


def given_counts(particles: int | Sequence[int]) -> tuple[int, int]:
    """Up and down electrons from a pair, or from a total shared as evenly as it can be."""
    counts = [whole_number(count, "particles") for count in np.ravel(particles).tolist()]
    if len(counts) not in (1, 2):
        raise InputError(f"particles must be a total or a pair (up, down), not {particles!r}")
    return (counts[0], counts[1]) if len(counts) == 2 else ((counts[0] + 1) // 2, counts[0] // 2)


def _species(header: Header, modes: int, layout: str, particles: Particles) -> tuple[Fermions, ...]:
    up, down = _stated_counts(header, layout) if particles is None else given_counts(particles)
    counts = {"electrons": up + down} if layout == "spinors" else {"up": up, "down": down}
    for name, count in counts.items():
        if count > modes:
            raise Contradiction(
                f'"{name}" has {count} fermions, but with layout="{layout}" its orbitals hold at most {modes}; '
                "check NELEC and MS2, or give particles=(up, down) or another layout"
            )
    return tuple(Fermions(name, count, modes) for name, count in counts.items())


def _stated_counts(header: Header, layout: str) -> tuple[int, int]:
    total = header.integer("NELEC")
    if total is None or total < 0:
        raise InputError("the header gives no number of electrons; add NELEC, or give particles=(up, down)")
    excess = None if layout == "spinors" else header.integer("MS2")
    if excess is None:
        return given_counts(total)
    if (total + excess) % 2 or abs(excess) > total:
        raise Contradiction(
            f"NELEC={total} is impossible with MS2={excess}; "
            f"correct the header, or give particles={given_counts(total)}"
        )
    return (total + excess) // 2, (total - excess) // 2


def _core_energy(entries: Entries, layout: str) -> tuple[float, list[str]]:
    used = entries.used
    values = entries.values[used == 0]
    if not len(values) and 2 not in used:
        raise InputError("it has neither one-electron integrals nor a core energy; is the file cut short?")
    if not values.any() and len(values) <= (5 if layout == "blocks" else 0):
        return 0.0, ["has no core energy, so 0 is used; check that the file is complete"]
    values = values[values != 0]  # lines of zeros also serve as separators
    if not np.allclose(values, values.real[-1:], rtol=0, atol=1e-6):
        raise InputError(f"expected one real core energy (indices 0 0 0 0), but found {values[:4].tolist()}")
    return float(values[-1].real) if len(values) else 0.0, []
