"""The benchmarks and their targets. Each one gives rows for the report."""

import compileall
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from benchmarks.casscf_case import casscf
from benchmarks.comparing import Row, Settings, compare, figure, is_present
from benchmarks.interior_case import interior
from benchmarks.molecule_cases import MOLECULE_CASES
from benchmarks.orbital_cases import ORBITAL_CASES
from benchmarks.parallel_cases import PARALLEL_CASES
from benchmarks.running import Failure, launch, run
from benchmarks.sector_cases import SECTOR_CASES
from benchmarks.systems import system
from benchmarks.tasks import Task
from benchmarks.thermal_cases import THERMAL_CASES

CSR = ("SciPy CSR",)
QUSPIN = (*CSR, "QuSpin stored", "QuSpin matrix-free")
PYSCF = ("PySCF direct_spin1", "PySCF direct_spin0")
STORED = (*CSR, "QuSpin stored")
BOTH = ("real", "complex")

SMALL_JOB = """
species.atoms = {statistics = "boson", particles = 8}
lattice = {shape = [8], periodic = true}
hamiltonian = [{kind = "hopping", species = "atoms", strength = 1}, {kind = "onsite", species = "atoms", strength = 2}]
initial.occupations.atoms = [2, 0, 2, 0, 2, 0, 2, 0]
propagate = {until = 50.0, every = 0.5}
measure.observables = ["density"]
"""


def molecule(settings: Settings) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        task = Task("fockmpi", "molecule", smoke=settings.smoke, file=f"{folder}/FCIDUMP")
        run(replace(task, program="PySCF", function="write_molecule"))
        dimension = 70**2 if settings.smoke else 924**2
        yield from compare("Whole process: ground state of ethylene", task, PYSCF, 2, 5, settings, dimension)


def driven(variant: str, settings: Settings) -> Iterator[Row]:
    """At equal measured error: fockmpi's tolerance is lowered until it errs no more than QuSpin.

    The variant is "stored" for the whole space, or "symmetric" for the sector that the start lies in.
    """
    peer, kind = f"QuSpin {variant}", "Sector: driven" if variant == "symmetric" else "Driven"
    with tempfile.TemporaryDirectory() as folder:
        task = Task(f"fockmpi {variant}", "driven", "quench", settings.smoke, file=f"{folder}/exact.npy")
        dimension = run(replace(task, tolerance=1e-12))["whole"]["dimension"]
        for tolerance in 1e-5, 1e-9:
            peers = [peer] * is_present(peer, settings)
            results = {peer: run(replace(task, program=peer, tolerance=tolerance))["whole"] for peer in peers}
            goal = results[peer]["error"] if peers else tolerance
            if goal > 1e3 * tolerance:
                raise Failure(f"fockmpi and {peer} differ by {goal:.1e}")
            trials = (run(replace(task, tolerance=goal * factor))["whole"] for factor in (10, 3, 1))
            ours = next(trial for trial in trials if trial["error"] <= goal)
            errors = ", ".join(f"{readings['error']:.0e}" for readings in (ours, *results.values()))
            yield {
                "title": f"{kind} 12-site Bose-Hubbard ring to t = 5; errors {errors}",
                "dimension": dimension,
                "programs": {"fockmpi": ours | {"setup_seconds": None}, **results},
                "peer": peer,
                "target": 3,
                "aim": 8,
            }


def growth(settings: Settings) -> Iterator[Row]:
    for family, title in ("bose", "Bose-Hubbard ring"), ("fermi", "Fermi-Hubbard ring"):
        names = f"{family}-12", f"{family}-14"
        small, large = (run(Task("fockmpi", "product", name, settings.smoke))["real"] for name in names)
        few, many = (system(name, settings.smoke).dimension for name in names)
        yield figure(f"Plan and workspace: {title}, dimension {many:,}", large["workspace"], "vectors", most=0.5)
        span = f"{title}, dimension {few:,} to {many:,}"
        yield figure(f"Time a configuration: {span}", large["seconds"] / many / (small["seconds"] / few), "x", most=2)
        yield figure(
            f"Memory a configuration: {span}", (2 + large["workspace"]) / (2 + small["workspace"]), "x", most=2
        )


def eight_ranks(settings: Settings) -> Iterator[Row]:
    result = run(Task("fockmpi", "product", "fermi-16", settings.smoke, scheme="rows", ranks=8, once=True))["real"]
    title = "Growth of a rank, its two slices included: rows on 8 ranks, 16-site Fermi-Hubbard ring"
    yield figure(title, result["growth"], "vectors", most=0.6)


def start_up(settings: Settings) -> Iterator[Row]:
    """A small job from a read-only copy of the package, with an empty and then a filled compile cache."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        install = folder / "install"
        shutil.copytree(Path(find_spec("fockmpi").origin).parent, install / "fockmpi")
        compileall.compile_dir(install, quiet=1)
        files = set(install.rglob("*"))
        for path in install, *files:
            path.chmod(0o555)
        (folder / "job.toml").write_text(SMALL_JOB)
        for ranks in (1,) if settings.smoke else (1, 4):
            for state, most in ("cold", 60), ("warm", 3):
                arguments = ["-m", "fockmpi", "run", "job.toml", "--output", f"{state}-{ranks}"]
                cache = str(folder / f"cache-{ranks}")
                seconds = launch(arguments, ranks, 1, folder, PYTHONPATH=str(install), FOCKMPI_CACHE_DIR=cache)
                yield figure(
                    f"Small job, {state} compile cache, {ranks} rank(s), read-only install", seconds, "s", most=most
                )
        if set(install.rglob("*")) != files:  # permissions do not stop root
            raise Failure("the job wrote into the read-only install")


# name: (title, peers, vectors, target, aim)
PRODUCTS: dict[str, tuple[str, tuple[str, ...], tuple[str, ...], float, float]] = {
    "bose-13": ("Bose-Hubbard ring, 13 in 13", QUSPIN, BOTH, 2, 5),
    "fermi-14": ("Fermi-Hubbard ring, 7 + 7 in 14", QUSPIN, BOTH, 3, 6),
    "dense-10-in-10": ("Dense two-body, 10 bosons in 10 modes", CSR, BOTH, 8, 20),
    "dense-100-in-4": ("Dense two-body, 100 bosons in 4 modes", CSR, BOTH, 1, 3),
    "dense-fermi-12": ("Dense two-body, 6 + 6 in 12", PYSCF, BOTH[:1], 2.5, 5),
    "dense-fermi-14": ("Dense two-body, 7 + 7 in 14", PYSCF, BOTH[:1], 2.5, 5),
    "mixture": ("Bose-Fermi ring, 9 bosons + 5 fermions in 10", CSR, BOTH[:1], 2, 5),
    "capped": ("Bose-Hubbard ring, 16 in 16, at most 2 a site", CSR, BOTH[:1], 1.5, 5),
    "three-body": ("Dense three-body, 8 bosons in 8 modes", CSR, BOTH[:1], 5, 20),
    "ladder": ("Fermi-Hubbard ladder 7 x 2, 7 + 7", CSR, BOTH[:1], 3, 6),
    "plane": ("Bose-Hubbard torus 4 x 3, 12 bosons", CSR, BOTH[:1], 2, 5),
    "disorder": ("Bose-Hubbard, 13 in 13, random bonds and sites", CSR, BOTH[:1], 2, 5),
    "longer-hops": ("Bose-Hubbard, 13 in 13, second-neighbour hops", CSR, BOTH[:1], 2, 5),
    "density-density": ("Bose-Hubbard, 13 in 13, dipolar interaction", CSR, BOTH[:1], 2, 5),
    "unequal": ("Fermi-Hubbard ring, 9 + 5 in 14", CSR, BOTH[:1], 3, 6),
    "heisenberg": ("Heisenberg ring of 26", STORED, BOTH[:1], 2, 5),
    "frustrated": ("Heisenberg torus 6 x 4, second neighbours", STORED, BOTH[:1], 2, 5),
    "spin-one": ("Spin 1, ring of 15", STORED, BOTH[:1], 2, 5),
    "ising": ("Transverse-field Ising ring of 24", STORED, BOTH[:1], 3, 6),
    "t-j": ("t-J ring of 20, two holes", STORED, BOTH[:1], 1.5, 4),
    "blockade": ("Blockaded ring of 34", STORED, BOTH[:1], 1.5, 4),
    "holstein": ("Holstein chain of 6, 2 + 2 electrons, 5 phonons a site", STORED, BOTH[:1], 1.5, 4),
    "landau-level": ("Lowest Landau level, 9 bosons at L = 72", STORED, BOTH[:1], 2, 8),
    "plane-waves": ("Hubbard 4 x 4, 5 + 5 in plane waves", STORED, BOTH[:1], 2, 8),
}

CASES: dict[str, Callable[[Settings], Iterator[Row]]] = {
    **{
        name: partial(compare, title, Task("fockmpi", "product", name, vectors=vectors), peers, target, aim)
        for name, (title, peers, vectors, target, aim) in PRODUCTS.items()
    },
    "density-matrices": partial(
        compare,
        "One- and two-body density matrices, 6 + 6 in 12",
        Task("fockmpi", "density_matrices", "dense-fermi-12"),
        ("PySCF make_rdm12s",),
        2,
        5,
    ),
    **{
        name: partial(compare, f"Whole process: {title}", Task("fockmpi", function, model), ("QuSpin stored",), 4, 10)
        for name, title, function, model in [
            ("ground-state", "ground state, 13-site Bose-Hubbard ring", "ground_state", "bose-13"),
            ("quench", "quench to t = 10, 12-site Bose-Hubbard ring", "quench", "quench"),
        ]
    },
    **SECTOR_CASES,
    "driven": partial(driven, "stored"),
    "driven-sector": partial(driven, "symmetric"),
    "molecule": molecule,
    **MOLECULE_CASES,
    "casscf": casscf,
    **THERMAL_CASES,
    "interior": interior,
    **ORBITAL_CASES,
    **PARALLEL_CASES,
    "growth": growth,
    "eight-ranks": eight_ranks,
    "start-up": start_up,
}
