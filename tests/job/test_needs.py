"""What follows from the estimates of `check`. `benchmarks/job_memory.py` compares them with measured peaks."""

import resource

import numpy as np
import pytest
from jobfiles import RING, plan, run

from fockmpi.errors import InputError
from fockmpi.job import resources
from fockmpi.job.needs import totals
from fockmpi.job.report import report
from fockmpi.job.resources import Resources
from fockmpi.job.terms import stand_ins

TRAP = """
species.a = { statistics = "boson", particles = 2, modes = 3 }
grid = { points = [48, 48], extent = [-7, 7] }
hamiltonian = [{ kind = "trap", potential = "x^2/2 + y^2" }, { kind = "contact", strength = 0.01 }]
"""
LEVEL, STEP = "eigenstates.count = 1\n", "initial.seed = 1\npropagate.until = 1e-6\n"
MOVING, OVERLAP = "orbitals.self_consistent = true\n", 'measure.observables = ["overlap"]\n'
LONG_RANGE = """
species.a = { statistics = "boson", particles = 2 }
lattice.shape = [4096]
hamiltonian = [{ kind = "hopping" }, { kind = "long_range", potential = "1/r" }]
eigenstates.count = 1
"""
LINE = TRAP.replace("[48, 48]", "256").replace(" + y^2", "").replace("7", "14") + LEVEL
WIDE = RING.replace("particles = 3", "particles = 40").replace("[2, 0,", "[39, 0,").replace("1.0\nevery", "1e-3\nevery")
HUBBARD_20 = """
species.up = { statistics = "fermion", particles = 10 }
species.down = { statistics = "fermion", particles = 10 }
lattice = { shape = [20], periodic = true }
symmetry = { momentum = 10, reflection = -1, swap = 1 }
hamiltonian = [{ kind = "hopping", species = ["up", "down"] }, { kind = "onsite", species = ["up", "down"] }]
eigenstates.count = 1
"""
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    "job",
    [TRAP + LEVEL, TRAP + STEP + OVERLAP, TRAP + STEP + MOVING + OVERLAP, WIDE.replace("density", "overlap")],
    ids=["levels", "fixed", "moving", "lattice"],
)
def test_the_size_of_a_checkpoint(job, tmp_path):
    run(tmp_path, job)
    written = (tmp_path / "out" / "checkpoint.h5").stat().st_size
    assert Resources(plan(tmp_path, job)).checkpoint_bytes == pytest.approx(written, abs=15_000)


def test_the_checkpoint_of_moving_orbitals_on_a_large_plane(tmp_path):
    judged = Resources(plan(tmp_path, TRAP + STEP + MOVING, "grid.points=[256, 256]"))
    assert judged.checkpoint_bytes == pytest.approx(6.3e6, rel=0.01)


@pytest.mark.parametrize(
    ("job", "settings", "peak"),
    [
        (LINE, ["species.a.modes=60"], 1.2e9),
        (LINE, ["grid.points=4096"], 1.1e9),
        (LINE, ["species.a.modes=120"], 15e9),
        (LONG_RANGE, [], 6e9),
    ],
    ids=["orbitals", "points", "more orbitals", "long range"],
)
def test_a_large_job_is_judged_and_refused_before_it_is_built(job, settings, peak, tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda team: 4 * 10**8)
    prepared = plan(tmp_path, job, *settings)
    judged = Resources(prepared)
    with pytest.raises(InputError, match=r"(?s)does not fit.*operators, orbitals and measurements alone"):
        judged.fitted()
    assert prepared.model.orbitals is None
    assert sum(len(block.coefficients) for _, blocks in prepared.model.hamiltonian.parts for block in blocks) < 1e5
    assert judged.needs(1, "terms").least < peak < judged.needs(1, "terms").preferred


def test_a_sector_s_unfolded_rows_count_in_full_and_a_close_fit_warns(tmp_path, monkeypatch):
    """The run holds 22.5 GB before it writes its state of 3.4 GB."""
    monkeypatch.setattr(totals, "rank_memory", lambda sharing: 25_300_000_000)
    job = Resources(plan(tmp_path, HUBBARD_20))
    assert 23.5e9 < job.needs(1, "terms").least < 25.9e9 < job.needs(1, "terms").cramped
    assert "may be killed" in "".join(job.advice(1, "terms"))


def test_an_operator_counts_by_the_plan_that_a_run_would_make(tmp_path):
    """x x has terms that leave the space, which a measurement drops. The unused operator leads to no space at all."""
    job = """
    species.s = { spin = 0.5, magnetization = 0 }
    lattice.shape = [18]
    hamiltonian = [{ kind = "field", z = "x" }]
    eigenstates.count = 1
    """

    def most(*settings):
        return Resources(plan(tmp_path, job, *settings)).needs(1, "terms").preferred

    def measuring(anisotropy):
        return most(f'operators.A={{kind="exchange", anisotropy={anisotropy}}}', "measure.operators=A")

    assert measuring([2, 0, 0]) >= measuring([1, 1, 0]) > most() + 10**5
    with pytest.warns(UserWarning, match="nothing uses"):
        raising = " ".join(f"plus({k})" for k in range(10))
        assert most(f'operators.A={{kind="product", factors="{raising}"}}') < most() + 10**4


def test_check_heeds_ulimit(tmp_path, monkeypatch):
    job = plan(tmp_path, LINE, "grid.points=4096")
    limits = {resource.RLIMIT_AS: 8 * 10**8}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    *_, verdict, remedy = report(job, 1, None)
    assert "does not fit" in verdict and "under ulimit" in verdict and "Raise it" in remedy


@pytest.mark.parametrize(
    ("sites", "keys"), [(2, "particles = 30_000_000"), (5000, "particles = 10_000, max_occupation = 5")]
)
def test_too_large_a_table_of_addresses_names_a_key_and_a_remedy(sites, keys, tmp_path):
    job = f'species.a = {{ statistics = "boson", {keys} }}\nlattice.shape = [{sites}]\n'
    with pytest.raises(InputError, match=r"species(\.a)?: the table of addresses .* use fewer modes or particles"):
        Resources(plan(tmp_path, job + 'hamiltonian = [{ kind = "hopping" }]\n' + LEVEL)).fitted()


@pytest.mark.parametrize(
    ("setting", "held"),
    [
        ("measure.observables=two_body_density_matrix", 16 * 40**4),
        (f"measure.entropy.half.atoms={list(range(20))}", 16 * 1540**2),
    ],
    ids=["density matrix", "entanglement"],
)
def test_measurements_count(setting, held, tmp_path):
    chain = "species.atoms.particles=6", "lattice.shape=40", "initial={seed=1}"
    without, with_it = (Resources(plan(tmp_path, RING, *chain, *more)).needs(1, "terms") for more in ([], [setting]))
    assert held < with_it.least - without.least < with_it.preferred - without.preferred < 8 * held


@pytest.mark.parametrize(
    ("job", "setting"), [(LINE, "species.a.modes=17"), (LONG_RANGE, "lattice.shape=40")], ids=["grid", "lattice"]
)
def test_stand_ins_never_reach_the_results(job, setting, tmp_path, monkeypatch):
    expected = run(tmp_path, job, setting)["energies"]
    monkeypatch.setattr(stand_ins, "LARGE_SITES", 0)
    monkeypatch.setattr(stand_ins, "LARGE_GRID_BYTES", 0)
    assert plan(tmp_path, job, setting).model.stand_ins
    np.testing.assert_array_equal(run(tmp_path, job, setting)["energies"], expected)
