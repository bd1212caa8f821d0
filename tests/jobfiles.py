"""Writes job files and runs them in this process, on however many ranks it has."""

from pathlib import Path

import h5py
import numpy as np

import fockmpi as fm
from fockmpi.cli import running
from fockmpi.job.preparation import PreparedJob
from fockmpi.job.resources import Resources
from fockmpi.parallel.team import world
from fockmpi.runs.run import Options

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
