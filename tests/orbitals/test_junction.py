"""The bosonic Josephson junction, run from its job file as a user would."""

import os
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from fockmpi.storage.results import open_results

JOB = Path(__file__).parents[2] / "configs" / "josephson_junction.toml"


def command(folder, particles, interaction, *settings):
    strength = interaction / (particles - 1)
    own = f"species.atoms.particles={particles}", f"hamiltonian.1.strength={strength}"
    settings = *own, f"initial.hamiltonian.1.strength={strength}", *settings
    return "-m", "fockmpi", "run", JOB, "--output", folder, *(f"--set={setting}" for setting in settings)


def read(folder):
    with h5py.File(folder / "results.h5") as results:
        return {name: results[name][()] for name in ("time", "energy", "density/atoms", "natural_occupations/atoms")}


def test_a_killed_run_resumes_on_another_rank_count_with_the_same_result(launch, tmp_path):
    small = "species.atoms.modes=2", "grid.points=48", "propagate={until=1.2, every=0.1}"
    assert launch(*command(tmp_path / "calm", 5, 0.5, *small)).returncode == 0

    folder = tmp_path / "killed"
    running = launch.start(*command(folder, 5, 0.5, *small, "checkpoint.every='0.01s'"))
    deadline = time.monotonic() + 200
    while not (folder / "results.h5").exists() or rows_so_far(folder) < 2:
        assert running.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
    os.killpg(running.pid, signal.SIGKILL)
    assert running.wait() == -signal.SIGKILL
    resumed = launch(*command(folder, 5, 0.5, *small, "parallel.scheme='rows'"), ranks=2)
    assert resumed.returncode == 0 and "Resum" in resumed.stdout, resumed.stdout + resumed.stderr

    calm, killed = read(tmp_path / "calm"), read(folder)
    for name, values in calm.items():
        np.testing.assert_allclose(killed[name], values, rtol=0, atol=1e-9)


def rows_so_far(folder):
    with open_results(folder) as results:
        return results.rows


# Sakmann, Streltsov, Alon and Cederbaum, Phys. Rev. Lett. 103, 220601.
@pytest.mark.slow
@pytest.mark.timeout(4 * 3600)
@pytest.mark.parametrize(
    "particles, interaction, published", [(20, 0.152, 0.33), (20, 0.245, 0.28), (100, 0.152, 0.26), (100, 0.245, 0.18)]
)
def test_the_junction_fragments_as_published(particles, interaction, published, launch, tmp_path):
    assert launch(*command(tmp_path, particles, interaction), timeout=4 * 3600).returncode == 0
    results = read(tmp_path)
    assert 1 - results["natural_occupations/atoms"][-1, 0] / particles == pytest.approx(published, abs=0.03)
    assert np.ptp(results["energy"]) < 1e-6
