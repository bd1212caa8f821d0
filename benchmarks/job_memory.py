"""Compares what `fockmpi check` says of memory and checkpoints with what `fockmpi run` then takes.

    python -m benchmarks.job_memory [NAME]...

The jobs are those of `configs/` and some that are large in other ways than their dimension. `hubbard_4x4` and the
clusters of 36 spins run only if they are named. The status is 1 if a peak lies outside its estimate.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

CONFIGS = Path(__file__).parents[1] / "configs"
UNITS = {"B": 1, "bytes": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}
# Runs are cut short once they hold all that they ever will.
WALL_TIME, LONG_WALL_TIME = "45s", {"hubbard_4x4": "120s"}
LONG_WALL_TIME |= dict.fromkeys(["heisenberg_6x6", "triangular_36", "kagome_36"], "10m")

TRAP = 'hamiltonian = [{ kind = "trap", potential = "%s" }, { kind = "contact", strength = 0.5 }]\n'
LINE = "grid = { points = %d, extent = [-14, 14] }\n" + TRAP % "x^2/2"
PLANE = "grid = { points = [256, 256], extent = [-8, 8] }\n" + TRAP % "(x^2 + 1.3*y^2)/2 + exp(-x^2 - y^2)"
CUBE = "grid = { points = [64, 64, 64], extent = [-6, 6] }\n" + TRAP % "(x^2 + 1.2*y^2 + 1.5*z^2)/2"
CHAIN = 'lattice.shape = [%d]\nhamiltonian = [{ kind = "hopping" }, { kind = "onsite" }]\n'
LONG_RANGE = 'lattice.shape = [%d]\nhamiltonian = [{ kind = "hopping" }, { kind = "long_range", potential = "1/r" }]\n'
LEVEL, MOVING = "eigenstates.count = 1\n", "orbitals.self_consistent = true\n"
STEP = "initial.seed = 1\npropagate.until = 1e-4\n"
PRODUCT = 'operators.%s = [{ kind = "product", factors = "%s" }]\n'


def bosons(particles: int, modes: int = 0) -> str:
    return f'species.a = {{ statistics = "boson", particles = {particles}{f", modes = {modes}" if modes else ""} }}\n'


def example(name: str, *changes: str) -> str:
    """The text of an example, with each old text replaced by the new one that follows it."""
    text = (CONFIGS / f"{name}.toml").read_text()
    for old, new in zip(changes[::2], changes[1::2]):
        text = text.replace(old, new)
    return text


JOBS = {
    "60_orbitals": bosons(2, 60) + LINE % 256 + LEVEL,
    "30_moving_orbitals": bosons(2, 30) + LINE % 256 + MOVING + STEP,
    "4096_points": bosons(2, 3) + LINE % 4096 + LEVEL,
    "plane_fixed": bosons(4, 3) + PLANE + LEVEL + 'measure.observables = ["density", "momentum_distribution"]\n',
    "plane_relaxed": bosons(4, 3) + PLANE + MOVING + LEVEL,
    "plane_moving": bosons(4, 3) + PLANE + MOVING + STEP,
    "plane_12_orbitals": bosons(2, 12) + PLANE.replace("+ exp(-x^2 - y^2)", "") + MOVING + STEP,
    "cube_relaxed": bosons(10, 4) + CUBE + MOVING + "orbitals.starts = 1\n" + LEVEL,
    "cube_moving": bosons(10, 4) + CUBE + MOVING + STEP,
    "cube_of_dipoles": bosons(10, 2) + CUBE.replace('"contact"', '"dipoles"') + MOVING + STEP,
    "long_range_1024": bosons(2) + LONG_RANGE % 1024 + STEP,
    "long_range_4096": bosons(1) + LONG_RANGE % 4096 + STEP,
    "driven_30_orbitals": bosons(2, 30) + (LINE % 128).replace("0.5", '"sin(t)"').replace("x^2", "(x - t)^2") + STEP,
    "added_particle": bosons(2)
    + CHAIN % 300
    + LEVEL
    + "eigenstates.tolerance = 1e-3\n"
    + PRODUCT % ("add", "create(0)")
    + 'spectra.addition = { operator = "add", steps = 10 }\n',
    "density_matrix": bosons(2) + CHAIN % 60 + STEP + 'measure.observables = ["two_body_density_matrix"]\n',
    "g2_on_2048_points": bosons(2, 4) + LINE % 2048 + STEP + 'measure.observables = ["g1", "g2"]\n',
    "entanglement": bosons(12) + CHAIN % 14 + STEP + "measure.entropy.half.a = [0, 1, 2, 3, 4, 5, 6]\n",
    "measured_operators": bosons(12)
    + CHAIN % 13
    + STEP
    + PRODUCT % ("hops", "create(i) annihilate(j)")
    + PRODUCT % ("pairs", "create(i) create(i) annihilate(j) annihilate(j)")
    + 'measure = { operators = ["hops", "pairs"], observables = ["energy_variance", "overlap"] }\n',
    "24_spins": example("heisenberg", "[4, 4]", "[6, 4]", "count = 2", "tolerance = 1e-2"),
    "t_j_on_18": example("t_j", "[12]", "[18]", "particles = 4", "particles = 8", "count = 2", "tolerance = 1e-2"),
    "blockade_on_30": example("blockaded_chain", "[18]", "[30]", "until = 20.0", "until = 0.1"),
    "blockade_in_a_plane": example("blockaded_chain", "[18]", "[6, 6]", "until = 20.0", "until = 0.1"),
    "300_atoms": example("atom_molecule", "= 6\n", "= 300\n", "[6, 0]", "[300, 0]", "until = 10.0", "until = 1e-3"),
    "heat_of_24_spins": example("heisenberg", "[4, 4]", "[24]").partition("[eigenstates]")[0]
    + "[thermal]\ntemperatures = 0.5\nsamples = 2\nlevels = 2\n",
    "warm_correlations": example(
        "heisenberg", "[4, 4]", "[22]", "[eigenstates]\ncount", "[thermal]\ntemperatures = 1\nsamples"
    ).replace('"total_spin", "spin_correlations", ', ""),
    "loss_from_12": example(
        "two_body_loss", "= 5 ", "= 12 ", "[5]", "[12]", "[2, 1, 1, 1, 0]", "1", "= 200", "= 2", "= 4.0", "= 0.6"
    ),
    "non_hermitian_12": bosons(12)
    + (CHAIN % 12).replace('"onsite"', '"onsite", strength = "1 - 0.1j"')
    + "initial.occupations.a = 1\npropagate = { until = 0.3, hermitian = false }\n",
    "whole_spectrum": example("level_statistics", "[12]", "[15]", "magnetization = 0", "magnetization = 0.5"),
    "every_state": example("level_statistics", "[12]", "[14]") + 'observables = ["local_moments"]\n',
    "interior_levels": example("level_statistics", "[12]", "[16]", 'count = "all"', "near = 0.0\ncount = 50"),
    "a_million_shots": example("snapshots", "= 500", "= 1000000", "until = 3.0", "until = 0.1"),
    "transitions": bosons(12) + CHAIN % 12 + STEP + 'measure.observables = ["one_body_transition_matrix"]\n',
    "landau_level_of_8": example(
        "lowest_landau_level", "= 5\n", "= 8\n", "= 21", "= 57", "= 20", "= 56", "count = 4", "tolerance = 1e-2"
    ),
}


def fockmpi(*arguments: object) -> tuple[str, int]:
    """The output of a command, and its peak resident memory in bytes."""
    with tempfile.TemporaryFile("w+") as log:
        child = subprocess.Popen([sys.executable, "-m", "fockmpi", *map(str, arguments)], stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if child.returncode not in (0, 75):
        raise SystemExit(output)
    return output, 1024 * usage.ru_maxrss


def sizes(report: str, label: str) -> list[float]:
    """The byte counts in one line of `check`."""
    line = next(line for line in report.splitlines() if line.startswith(label))
    return [float(number) * UNITS[unit] for number, unit in re.findall(r"([\d.]+) (bytes|[kMGT]?B)", line)]


def measure(job: Path, folder: Path) -> bool:
    """Print a row of the table, and return whether the peak lies within the estimate."""
    report, checking = fockmpi("check", job)
    least, most = (2 * sizes(report, "Memory per rank"))[:2]
    _, peak = fockmpi("run", job, "-o", folder, "--wall-time", LONG_WALL_TIME.get(job.stem, WALL_TIME))
    written = max(path.stat().st_size for path in folder.rglob("checkpoint*.h5"))
    memory = [f"{size / 1e6:,.0f}" for size in (least, peak, most, checking)]
    disk = [f"{size / 1e6:,.2f}" for size in (sizes(report, "Checkpoint")[0], written)]
    print("|", " | ".join([f"`{job.stem}`", *memory, *disk]), "|", flush=True)
    return least <= peak <= most


def main() -> int:
    examples = [path.stem for path in sorted(CONFIGS.glob("*.toml")) if path.stem not in LONG_WALL_TIME]
    print("| Job | At least | Peak | Up to | `check` itself | Checkpoint, estimated | written |\n" + "|---" * 7 + "|")
    missed = []
    for name in sys.argv[1:] or [*examples, *JOBS]:
        with tempfile.TemporaryDirectory() as scratch:
            job = Path(scratch if name in JOBS else CONFIGS) / f"{name}.toml"
            if name in JOBS:
                job.write_text(JOBS[name])
            if not measure(job, Path(scratch) / "out"):
                missed.append(name)
    if missed:
        print("Outside the estimate:", ", ".join(missed))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
