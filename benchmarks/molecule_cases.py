"""The lowest singlet of a molecule, with all that its point group and its spin offer on both sides."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from benchmarks.comparing import Row, Settings, figure, is_present
from benchmarks.running import Failure, require_agreement, run
from benchmarks.tasks import Task

Atoms = list[tuple[str, tuple[float, float, float]]]

NITROGEN: Atoms = [("N", (0, 0, 0)), ("N", (0, 0, 1.1))]
ETHYLENE: Atoms = [("C", (0, 0, z)) for z in (-0.6695, 0.6695)]
ETHYLENE += [("H", (0, y, z)) for y in (-0.9289, 0.9289) for z in (-1.2321, 1.2321)]
BENT_ETHYLENE: Atoms = [*ETHYLENE[:4], ("H", (0.2, 0.95, -1.2)), ("H", (0.1, 0.88, 1.27))]
WATER: Atoms = [("O", (0, 0, -0.004762593)), *(("H", (0, y, -0.56034446694)) for y in (-0.80184232855, 0.80184232855))]


class ActiveSpace(NamedTuple):
    """In Hartree-Fock orbitals. `published` is an energy to check against, where no peer runs."""

    name: str
    atoms: Atoms
    basis: str
    group: str | None
    electrons: int
    orbitals: int
    published: float | None = None

    @property
    def title(self) -> str:
        return f"{self.name} in {self.basis}, {self.electrons} in {self.orbitals}, {self.group or 'no point group'}"


ACTIVE_SPACES = {
    "nitrogen-14": ActiveSpace("N2", NITROGEN, "6-31G", "D2h", 10, 14),
    "nitrogen-16": ActiveSpace("N2", NITROGEN, "6-31G", "D2h", 10, 16),
    "singlet-14": ActiveSpace("bent ethylene", BENT_ETHYLENE, "6-31G", None, 14, 14),
    "singlet-16": ActiveSpace("ethylene", ETHYLENE, "6-31G", "D2h", 16, 16),
    "water": ActiveSpace("water", WATER, "cc-pVDZ", "C2v", 10, 24, -76.2418601),
}
WARM_BYTES = 3 << 30  # more than any program takes in a comparison
SYMMETRIC = "PySCF direct_spin0_symm", "PySCF direct_spin1_symm"


def active_space(task: Task) -> ActiveSpace:
    """A smoke run is just large enough to use the exchange of the spins, and so the same kernels."""
    active = ACTIVE_SPACES[task.system]
    return active._replace(electrons=10, orbitals=12 if active.group else 10, published=None) if task.smoke else active


def _solved(name: str, peers: tuple[str, ...], settings: Settings) -> tuple[ActiveSpace, dict[str, dict]]:
    with tempfile.TemporaryDirectory() as folder:
        task = Task("fockmpi", "singlet_energy", name, settings.smoke, file=f"{folder}/FCIDUMP")
        run(replace(task, program="PySCF", function="singlet_files"))
        present = [peer for peer in peers if is_present(peer, settings)]
        results = {program: run(replace(task, program=program)) for program in ("fockmpi", *present)}
    require_agreement(results, 1e-11)
    return active_space(task), {program: result["whole"] for program, result in results.items()}


def beside_pyscf(name: str, peers: tuple[str, ...], target: float, aim: float, settings: Settings) -> Iterator[Row]:
    active, programs = _solved(name, peers, settings)
    yield {
        "title": f"Lowest singlet: {active.title}",
        "dimension": programs["fockmpi"]["dimension"],
        "programs": programs,
        "peer": min(programs.keys() - {"fockmpi"}, key=lambda peer: programs[peer]["seconds"], default=None),
        "target": target,
        "aim": aim,
    }


def alone(name: str, settings: Settings) -> Iterator[Row]:
    active, programs = _solved(name, (), settings)
    ours = programs["fockmpi"]
    if active.published and abs(ours["check"][0] - active.published) > 1e-6:
        raise Failure(f"the energy is {ours['check'][0]:.8f}, and the published one {active.published}")
    title = f"Lowest singlet: {active.title}, dimension {ours['dimension']:,}, E = {ours['check'][0]:.8f}"
    yield figure(f"{title}, {ours['applications']} products", ours["seconds"], "s")
    yield figure(f"Peak memory: {active.title}", ours["peak_bytes"] / 1e9, "GB")


MOLECULE_CASES: dict[str, Callable[[Settings], Iterator[Row]]] = {
    "nitrogen-14": partial(beside_pyscf, "nitrogen-14", (*SYMMETRIC, "PySCF direct_spin0"), 3, 6),
    "nitrogen-16": partial(beside_pyscf, "nitrogen-16", SYMMETRIC, 3, 6),
    "singlet-14": partial(beside_pyscf, "singlet-14", ("PySCF direct_spin0",), 2.5, 5),
    "singlet-16": partial(alone, "singlet-16"),
    "water": partial(alone, "water"),
}
