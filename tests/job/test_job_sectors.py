"""Jobs in symmetry sectors, against published levels and against the same jobs in the whole space."""

import numpy as np
import pytest
from jobfiles import CONFIGS, RING, plan, read, run

import fockmpi as fm
from fockmpi.cli import plots, printing, running
from fockmpi.job.preparation import PreparedJob
from fockmpi.job.report import report
from fockmpi.job.resources import Resources
from fockmpi.runs.run import Options, Run
from fockmpi.storage.results import open_results

DISPERSION = CONFIGS / "heisenberg_dispersion.toml"
HUBBARD = """
species.up = { statistics = "fermion", particles = 2 }
species.down = { statistics = "fermion", particles = 2 }
lattice = { shape = [4], periodic = true }
hamiltonian = [
    { kind = "hopping", species = ["up", "down"], strength = "1 + t / 3" },
    { kind = "onsite", species = ["up", "down"], strength = 3 },
]
operators.hole = [{ kind = "product", factors = "up.annihilate(i)", weight = "exp(-0.5j * pi * x)" }]
operators.particle = [{ kind = "product", factors = "up.create(i)", weight = "exp(0.5j * pi * x)" }]
operators.local = [{ kind = "product", factors = "up.number(0)" }]
initial.occupations = { up = [1, 0, 1, 0], down = [1, 0, 1, 0] }
propagate = { until = 0.5 }
spectra.moving = { operator = "hole", spectral_function = true, broadening = 0.5, frequencies = [-5, 5], points = 9 }
spectra.local = { operator = "local", broadening = 0.5, frequencies = [-5, 5], points = 9 }
correlations.green = { later = "particle", earlier = "hole" }
correlations.local = { later = "local", earlier = "local" }

[measure]
observables = [
    "density", "g1", "g2", "current", "momentum_distribution", "natural_occupations", "density_correlations",
    "overlap", "energy_variance",
]
operators = ["local"]
entropy.half = { up = [0, 1], down = [0] }
regions.left = [-1, 0]
"""
SPINS = """
species.s = { spin = 0.5, magnetization = 0 }
lattice = { shape = [6], periodic = true }
hamiltonian = [{ kind = "exchange", anisotropy = 0.5 }]
initial.z.s = "neel"
propagate = { until = 0.5 }
measure.observables = ["local_moments", "spin_correlations", "structure_factor", "overlap"]
"""


def assert_same(found, wanted):
    assert found.keys() == wanted.keys()
    for name in (name for name in wanted if not any(word in name for word in ("pole", "weights"))):
        np.testing.assert_allclose(found[name], wanted[name], rtol=0, atol=2e-6, err_msg=name)


@pytest.mark.ranks
def test_a_quench_is_the_same_with_the_symmetries_of_its_start(scheme, shared_path):
    setting = f"parallel.scheme={scheme}"
    assert len(plan(shared_path, HUBBARD, "symmetry=auto").space.basis.group) == 8
    assert_same(run(shared_path, HUBBARD, setting, "symmetry=auto"), run(shared_path, HUBBARD, setting))


def test_a_neel_state_keeps_the_shift_with_a_flip(tmp_path):
    named = "symmetry={ generators = { shift = 1, flip = true }, reflection = 1 }"
    assert plan(tmp_path, SPINS, named).space == plan(tmp_path, SPINS, "symmetry=auto").space
    assert_same(run(tmp_path, SPINS, named), run(tmp_path, SPINS))


def test_a_ground_state_is_narrowed_to_its_sector_and_resumes_there(tmp_path, capsys):
    """It has the momentum pi, which the job does not say."""
    start = 'initial={ hamiltonian = [{ kind = "exchange", anisotropy = 2 }] }'
    run(tmp_path, SPINS, start, "symmetry=auto", "propagate={ until = 0.5, every = 0.5 }")
    assert "with a group of 24 elements" in capsys.readouterr().out
    longer = "propagate={ until = 1, every = 0.5 }"
    assert_same(
        run(tmp_path, SPINS, start, "symmetry=auto", longer, overwrite=False), run(tmp_path, SPINS, start, longer)
    )


def test_an_applied_operator_takes_the_start_to_a_complex_sector(tmp_path):
    wave = 'operators.wave=[{ kind = "product", factors = "plus(i)", weight = "exp(1j * pi / 3 * x)" }]'
    settings = wave, 'initial={ ground_state = true, apply = "wave" }'
    sector = "symmetry={ momentum = 3, flip = -1 }"
    assert plan(tmp_path, SPINS, *settings, sector).space.is_complex
    assert_same(run(tmp_path, SPINS, *settings, sector), run(tmp_path, SPINS, *settings))


def test_a_configuration_is_projected_on_request(tmp_path):
    """The two Neel states in equal parts have no moments, and the correlations of either."""
    found, whole = run(tmp_path, SPINS, "symmetry.momentum=3", "initial.project=true"), run(tmp_path, SPINS)
    np.testing.assert_allclose(found["norm"], 1)
    np.testing.assert_allclose(found["local_moments/s/z"], 0, atol=1e-12)
    np.testing.assert_allclose(found["spin_correlations/s"][0], whole["spin_correlations/s"][0], atol=1e-12)


def test_the_state_of_another_run_must_lie_in_the_sector(tmp_path):
    run(tmp_path, SPINS, output="first")
    with pytest.raises(fm.InputError, match=r"0\.5 of its weight outside this job's sector"):
        run(tmp_path, SPINS, "initial={ run = 'first' }", "symmetry.momentum=0")
    found = run(tmp_path, SPINS, "initial={ run = 'first' }", "symmetry=auto")
    assert_same(found, run(tmp_path, SPINS, "initial={ run = 'first' }"))


@pytest.mark.parametrize(
    ("shape", "table", "energy"),
    [
        ("16", "momentum = 0, reflection = { about = 'bond', eigenvalue = 1 }, flip = 'odd'", -4.901413321609),
        ("16", "momentum = 0, generators = { sites = '15 - i', eigenvalue = -1 }, flip = 1", -4.192615257605),
        ("[4, 4]", "momentum = 0, flip = 1, rotation = -1, reflection = [1, 1]", -8.252826957308),
        ("[4, 4]", "momentum = [0, 0], flip = 1, rotation = 1, reflection = -1", -5.275520346827),
    ],
)
def test_named_sectors(shape, table, energy, tmp_path):
    results = run(tmp_path, DISPERSION, f"lattice.shape={shape}", f"symmetry={{ {table} }}", "eigenstates.count=1")
    assert results["energies"][0] == pytest.approx(energy, abs=1e-9)


def test_energy_against_momentum(tmp_path):
    results = run(tmp_path, DISPERSION, "eigenstates.count=1")
    # From wztzjhn/quantum_basis.
    half = [-7.142296361, -6.523407057, -5.990986863, -5.615175598, -5.451965668, -5.525353087, -5.823231143]
    half += [-6.298652725, -6.872106678]
    np.testing.assert_allclose(results["energies"], half + half[-2:0:-1], rtol=0, atol=2e-9)
    np.testing.assert_allclose(results["sector/k"], np.pi / 8 * results["sector/m"])
    assert results["sector/dimension"].sum() == 12_870
    with open_results(tmp_path / "out") as opened:
        assert "all momenta, in 16 sectors" in "\n".join(printing.text_lines(opened, []))
        list(plots.draw(opened, [], tmp_path / "plot.svg"))
    assert "3\u03c0/2" in (tmp_path / "plot.svg").read_text("utf-8")
    with pytest.raises(fm.InputError, match="keeps no states"):
        fm.load(tmp_path / "out")


@pytest.mark.ranks
def test_all_momenta_hold_every_level_once_however_often_the_run_stops(shared_path, monkeypatch):
    """A flip leaves some momenta empty."""
    small = "lattice.shape=[2, 3]", "eigenstates.count=20", "measure.observables=total_spin"
    whole = run(shared_path, DISPERSION, *small, "symmetry={ flip = 1 }", "eigenstates.count=10", output="whole")
    calculation = Resources(PreparedJob(DISPERSION, [*small, "symmetry.flip=1"])).fitted()
    pause, stops = Run.pause, 0

    def stopping(self, work, advanced=True):
        self._watch.reason = lambda reserve: int(not advanced)
        pause(self, work, advanced)

    monkeypatch.setattr(Run, "pause", stopping)
    while running.run(calculation, Options(shared_path / "out")):
        assert (stops := stops + 1) < 30
    found = calculation.space.team.on_root(lambda: read(shared_path / "out"))
    assert stops > 5
    np.testing.assert_allclose(np.sort(found["energies"]), whole["energies"], atol=1e-9)
    np.testing.assert_allclose(np.sort(found["total_spin"]), np.sort(whole["total_spin"]), atol=1e-6)


def test_empty_momenta_are_left_out(tmp_path):
    results = run(tmp_path, DISPERSION, "lattice.shape=4", "symmetry.flip=1")
    assert results["sector/m"].tolist() == [0, 0, 2]
    np.testing.assert_allclose(results["energies"], [-2, 1, 0], atol=1e-12)


SMALL_HUBBARD = (
    "lattice.shape=[4, 2]",
    "species.up.particles=4",
    "species.down.particles=4",
    "hamiltonian.1.strength=1.1",
)


@pytest.mark.parametrize(
    ("name", "elements", "shrunk", "energy"),
    [
        ("heisenberg_6x6", 576, ["lattice.shape=[4, 4]"], -11.228483208429),
        ("triangular_36", 864, ["lattice.torus=[4, 4]"], -8.555514917516),
        # The ground state of 12 sites is not even under the whole space group.
        ("kagome_36", 288, ["lattice.torus=[2, 2]", "symmetry={ momentum = 0, flip = 1 }"], -5.444875216),
        ("hubbard_4x4_sector", 256, SMALL_HUBBARD, -14.07605866),
    ],
)
def test_the_large_examples(name, elements, shrunk, energy, tmp_path):
    job = PreparedJob(path := CONFIGS / f"{name}.toml")
    resources = Resources(job)
    said = "\n".join(report(job, 1, None))
    assert f"a group of {elements} elements" in said and f"{job.space.dimension:,} in the sector" in said
    assert job.space.dimension == pytest.approx(job.system.space.dimension / elements, rel=0.01)
    assert "orbits" not in vars(job.space.basis)
    assert name != "heisenberg_6x6" or resources.needs(1, "terms").preferred < 4e9
    assert run(tmp_path, path, *shrunk)["energies"][0] == pytest.approx(energy, abs=1e-8)


def test_a_run_resumes_in_the_same_sector_by_any_name(tmp_path):
    start = "initial.occupations.atoms=1", "species.atoms.particles=4"
    run(tmp_path, RING, *start, "symmetry.space_group=true")
    found = run(
        tmp_path, RING, *start, "symmetry={ momentum = 4, reflection = 1 }", "propagate.until=2", overwrite=False
    )
    for other in "{ momentum = 0 }", "{}":
        with pytest.raises(fm.InputError, match="symmetry was a group of 8 elements"):
            run(tmp_path, RING, *start, f"symmetry={other}", overwrite=False)
    assert_same(found, run(tmp_path, RING, *start, "propagate.until=2"))
