"""Writes job files and runs them in this process, on however many ranks it has."""

from pathlib import Path
from unittest import mock

import h5py
import numpy as np

import fockmpi as fm
from fockmpi.cli import plots, printing, running
from fockmpi.job.preparation import PreparedJob
from fockmpi.job.resources import Resources
from fockmpi.parallel.team import world
from fockmpi.runs.run import Options, Run
from fockmpi.storage.results import open_results

CONFIGS = Path(__file__).parents[1] / "configs"

RING = """\
[species.atoms]
statistics = "boson"
particles = 3

[lattice]
shape = [4]
periodic = true

[[hamiltonian]]
kind = "hopping"
species = "atoms"
strength = 1.0

[[hamiltonian]]
kind = "onsite"
species = "atoms"
strength = 2.0

[initial]
occupations.atoms = [2, 0, 1, 0]

[propagate]
until = 1.0
every = 0.5

[measure]
observables = ["density"]
"""


def write(folder, text, name="job.toml"):
    world().on_root(lambda: (folder / name).write_text(text, "utf-8"))
    return folder / name


def plan(folder, text, *settings):
    return PreparedJob(write(folder, text), settings)


def matrix(folder, job, *settings):
    made = plan(folder, job, *settings)
    return fm.linear_operator(made.model.hamiltonian, made.space) @ np.eye(made.space.dimension)


def schmidt_weights(dense, vector, kept):
    """Between so many of the first modes and the others, descending."""
    n = np.array(dense.configurations)
    rows, columns = (np.unique(part, axis=0, return_inverse=True)[1].ravel() for part in (n[:, :kept], n[:, kept:]))
    amplitudes = np.zeros((rows.max() + 1, columns.max() + 1), complex)
    amplitudes[rows, columns] = vector
    return np.linalg.svd(amplitudes, compute_uv=False) ** 2


def stopped_often(folder, job, *settings, wanted=lambda advanced: not advanced):
    """The results of a job that stops at each `wanted` pause and is run again, and the sizes of its checkpoints."""
    calculation, pause, sizes = Resources(plan(folder, job, *settings)).fitted(), Run.pause, []

    def stopping(self, work, advanced=True):
        is_wanted = wanted(advanced)
        self._watch.reason = lambda reserve: int(is_wanted)
        pause(self, work, advanced)

    with mock.patch.object(Run, "pause", stopping):
        while running.run(calculation, Options(folder / "stopped")):
            sizes.append((folder / "stopped" / "checkpoint.h5").stat().st_size)
    return world().on_root(lambda: read(folder / "stopped")), sizes


def drawn(folder, *names):
    """What `show` prints, and the picture of `plot` as text."""
    with open_results(folder) as results:
        list(plots.draw(results, names, folder / "plot.svg"))
        return "\n".join(printing.text_lines(results, names)), (folder / "plot.svg").read_text("utf-8")


def read(folder):
    """Every dataset of a run's results, by its path."""
    found = {}
    with h5py.File(folder / "results.h5", "r") as file:
        file.visititems(lambda name, item: found.update({name: item[()]} if isinstance(item, h5py.Dataset) else {}))
    return found


def run(folder, job, *settings, output="out", overwrite=True):
    """The results of a job, given as its text or its path."""
    calculation = Resources(PreparedJob(job if isinstance(job, Path) else write(folder, job), settings)).fitted()
    assert running.run(calculation, Options(folder / output, overwrite)) == 0
    return world().on_root(lambda: read(folder / output))
