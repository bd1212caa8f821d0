"""Sectors of jobs with a blockade or with fixed orbitals."""

import numpy as np
import pytest
from jobfiles import CONFIGS, plan, run
from oracle import ANNIHILATE, CREATE, Dense

import fockmpi as fm

pytestmark = pytest.mark.filterwarnings("ignore:the orbitals are too few")

BLOCKADE = (CONFIGS / "blockaded_chain.toml").read_text().replace("[18]", "[8]").replace(", 4, 5, 6, 7, 8]", "]")
TRAP = """
species.a = { statistics = "boson", particles = 2, modes = 3 }
grid = { points = 32, extent = [-7, 7] }
hamiltonian = [{ kind = "trap", potential = "x^2/2" }, { kind = "contact", strength = 0.5 }]
eigenstates.count = 1
"""
TWO_IN_A_TRAP = """
species.up = { statistics = "fermion", particles = 1, modes = 3 }
species.down = { statistics = "fermion", particles = 1, modes = 3 }
grid = { points = 32, extent = [-7, 7] }
hamiltonian = [
    { kind = "trap", species = ["up", "down"], potential = "x^2/2" },
    { kind = "contact", species = ["up", "down"], strength = 0.5 },
]
eigenstates.count = 2
measure.observables = ["density", "g2", "total_spin"]
"""


def test_all_momenta_of_a_blockaded_ring(tmp_path):
    job = BLOCKADE.partition("[initial]")[0] + '[eigenstates]\ncount = 47\n[symmetry]\nmomentum = "all"'
    dense = Dense(s := fm.Spins("s", 8), allowed=lambda n: not any(n[i] and n[i - 1] for i in range(8)))
    H = sum(dense.ladder((s, i, how)) for i in range(8) for how in (CREATE, ANNIHILATE))
    np.testing.assert_allclose(np.sort(run(tmp_path, job)["energies"]), np.linalg.eigvalsh(H), atol=1e-9)


@pytest.mark.ranks
def test_a_blockaded_quench_is_the_same_in_its_sector(shared_path):
    settings = "propagate.until=0.2", 'measure.observables=["local_moments", "overlap", "leakage"]'
    assert plan(shared_path, BLOCKADE, "symmetry=auto").space.dimension < 47 / 3
    whole, found = (run(shared_path, BLOCKADE, *settings, *more) for more in ([], ["symmetry=auto"]))
    for name, wanted in whole.items():
        np.testing.assert_allclose(found[name], wanted, atol=1e-7, err_msg=name)


def test_the_exchange_of_two_fermions_in_fixed_orbitals(tmp_path):
    """A contact leaves the triplet at the 1/2 + 3/2 of the oscillator."""
    whole = run(tmp_path, TWO_IN_A_TRAP)
    assert whole["energies"][1] == pytest.approx(2, abs=1e-6)
    for level, eigenvalue in enumerate([-1, 1]):
        found = run(tmp_path, TWO_IN_A_TRAP, f"symmetry.swap={eigenvalue}", "eigenstates.count=1")
        for name in "energies", "total_spin", "density/up", "density/down":
            np.testing.assert_allclose(found[name][0], whole[name][level], atol=1e-7, err_msg=name)


@pytest.mark.parametrize("key", ["reflection=1", "momentum=0", "space_group=true"])
def test_orbitals_are_no_sites_to_move(key, tmp_path):
    with pytest.raises(fm.InputError, match="orbitals"):
        plan(tmp_path, TRAP, f"symmetry.{key}")
