"""Where the orbitals of a job start: formulas, files, phases, and other runs."""

import numpy as np
import pytest
from jobfiles import plan, run, stopped_often

import fockmpi as fm
from fockmpi.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*(least occupied|contact)")

PACKET = """
species.atoms = { statistics = "boson", particles = 3, modes = 2 }
grid = { points = 48, extent = [-8, 8] }
hamiltonian = [{ kind = "trap", potential = "x^2 / 2" }, { kind = "pair", potential = "exp(-r^2)", strength = 0.3 }]
orbitals = { self_consistent = true, functions.atoms = ["3 * exp(-(x - 1)^2 / 2 + 0.5j * x)"] }
initial.occupations.atoms = [3]
propagate = { until = 0.4, every = 0.2 }
measure.observables = ["density", "mean_position", "mean_momentum"]
"""
X = (np.arange(48) - 23.5) / 3
RELAXED = "orbitals={ self_consistent = true, starts = 1 }", "initial={ ground_state = true, tolerance = 1e-6 }"


def packet(x):
    return np.exp(-((x - 1) ** 2) / 2 + 0.5j * x) / np.pi**0.25


def assert_swings(results, position, momentum, atol=1e-6):
    """In a harmonic trap the centre of mass does so under any interaction."""
    expected = (position + 1j * momentum) * np.exp(-1j * results["time"])
    np.testing.assert_allclose(results["mean_position/atoms"][:, 0], expected.real, atol=atol)
    np.testing.assert_allclose(results["mean_momentum/atoms"][:, 0], expected.imag, atol=atol)


def first_orbitals(folder, *settings):
    return plan(folder, PACKET, *settings).model.starting_orbitals["atoms"]


@pytest.mark.ranks
def test_a_complex_formula_moves_and_resumes(shared_path):
    results = stopped_often(shared_path, PACKET)[0]
    np.testing.assert_allclose(results["density/atoms"][0], 3 * abs(packet(X)) ** 2, atol=1e-12)
    assert_swings(results, 1, 0.5)


@pytest.mark.parametrize("push", ["initial.kick=0.7", "initial.phase.atoms=0.7 * x"])
def test_a_push_after_a_relaxation(push, tmp_path):
    assert_swings(run(tmp_path, PACKET, *RELAXED, push), 0, 0.7)


def test_a_mixture_has_functions_and_a_kick_for_one_species(tmp_path):
    ions = "species.ions={ statistics = 'fermion', particles = 1, modes = 1 }", "initial.occupations.ions=[1]"
    named = "hamiltonian.0.species=['atoms', 'ions']", "hamiltonian.1.species=atoms", "initial.kick.ions=-1"
    results = run(tmp_path, PACKET, *ions, *named, "propagate={ until = 0.1 }")
    assert_swings(results, 1, 0.5)
    np.testing.assert_allclose(results["mean_position/ions"][:, 0], -np.sin(results["time"]), atol=1e-6)


def test_every_form_of_file_gives_the_same_orbitals(tmp_path):
    pair, coarse = np.array([packet(X), X * packet(X)]), np.linspace(9, -7, 161)
    expected = first_orbitals(
        tmp_path, "orbitals.functions.atoms=['exp(-(x-1)^2/2 + 0.5j*x)', 'x * exp(-(x-1)^2/2 + 0.5j*x)']"
    )
    np.testing.assert_allclose(expected[0], packet(X), atol=1e-12)
    np.save(tmp_path / "both.npy", pair)
    np.savez(tmp_path / "each.npz", a=pair[0], b=pair[1])
    np.savetxt(tmp_path / "python.txt", pair.T)
    (tmp_path / "matlab.csv").write_text("".join(f"{a:.15g},{b:.15g}\n" for a, b in pair.T).replace("j", "i"))
    columns = np.array([coarse, *(part(x * packet(coarse)) for x in (1, coarse) for part in (np.real, np.imag))])
    (tmp_path / "fortran.dat").write_text(
        "".join(" ".join(f"{v:.14E}" for v in row) + "\n" for row in columns.T).replace("E", "D")
    )
    for given in (
        *("both.npy", "['each.npz:a', 'each.npz:b']", "python.txt", "matlab.csv"),
        "{ file = 'fortran.dat', coordinates = 1, real = [2, 4], imaginary = [3, 5] }",
    ):
        np.testing.assert_allclose(first_orbitals(tmp_path, f"orbitals.functions.atoms={given}"), expected, atol=1e-8)


def test_a_table_in_a_plane_may_have_its_rows_in_any_order(tmp_path):
    y, x = np.meshgrid(np.linspace(-5, 5, 61), np.linspace(-6, 7, 81))
    rows = np.transpose([y.ravel(), x.ravel(), np.exp(-((x - 1) ** 2) - 2 * y**2).ravel()])
    np.savetxt(tmp_path / "plane.txt", np.random.default_rng(0).permutation(rows))
    given = "{ file = 'plane.txt', coordinates = [2, 1], real = 3 }", "exp(-(x - 1)^2 - 2 * y^2)"
    read, exact = (first_orbitals(tmp_path, "grid.points=[24, 20]", f"orbitals.functions.atoms={one}") for one in given)
    np.testing.assert_allclose(read[0], exact[0], atol=1e-5)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("orbitals.functions.atoms=exp(i * x - x^2)", "imaginary unit is 1j"),
        ("orbitals.functions.atoms=exp(-y^2)", "uses y"),
        ("orbitals.functions.atoms=['exp(-x^2)', '2 * exp(-x^2)']", "sum of the functions before"),
        ("orbitals.functions.atoms=[1, 'x', 'x^2']", "2 modes, but there are 3"),
        ("orbitals.functions.atoms=[['x', 0]]", "internal levels"),
        ("orbitals.functions.atoms=table.txt", "seems to be a coordinate"),
        ("orbitals.functions.atoms={ file = 'table.txt', real = 3 }", "no column 3"),
        ("orbitals.functions.atoms={ file = 'table.txt', real = 1, coordinates = 2 }", "each point of a rectangular"),
        ("orbitals.functions.atoms={ file = 'table.txt', real = 2, imag = 1 }", "nearest valid key is 'imaginary'"),
        ("species.atoms.levels=2", "a function for each of 2 levels"),
        ("orbitals.run=other", "keep one"),
        ("initial={ run = 'other' }", "brings its own orbitals"),
        ("initial.occupations.atoms=[1, 1, 1]", "occupies 3 orbitals"),
        ("initial.kick=[1, 2]", "a momentum for each of the grid's 1 axes"),
        ("initial.kick=50", "largest momentum"),
        ("initial.phase=1j * x", "must be real"),
    ],
)
def test_faults(setting, message, tmp_path):
    np.savetxt(tmp_path / "table.txt", np.transpose([X, np.exp(-(X**2))]), "%.4f")
    with pytest.raises(InputError, match=message):
        plan(tmp_path, PACKET, setting)


def test_a_changed_start_is_another_run(tmp_path):
    np.save(tmp_path / "psi.npy", packet(X))
    same = "orbitals.functions.atoms=psi.npy", "propagate.until=0", "propagate.every=1"
    run(tmp_path, PACKET, *same)
    for setting in "initial.kick=1", "initial.phase=x^2", "orbitals.functions.atoms=exp(-x^2)":
        with pytest.raises(InputError, match="different physics"):
            run(tmp_path, PACKET, *same, setting, overwrite=False)
    np.save(tmp_path / "psi.npy", packet(X).conj())
    with pytest.raises(InputError, match="different physics"):
        run(tmp_path, PACKET, *same, overwrite=False)


@pytest.mark.ranks
def test_a_run_goes_on_with_more_orbitals_on_another_grid(shared_path):
    first = run(shared_path, PACKET, output="first")
    wider = "orbitals={ self_consistent = true }", "species.atoms.modes=3", "grid={ points = 60, extent = [-8.5, 9] }"
    second = run(shared_path, PACKET, *wider, "initial={ run = 'first' }", "propagate={ start = 0.4, until = 0.6 }")
    np.testing.assert_allclose(second["energy"], first["energy"][-1], atol=1e-7)
    assert_swings(second, 1, 0.5)


def test_a_run_seeds_a_relaxation_and_lends_its_orbitals(tmp_path):
    """Only the seed keeps the attractive cloud in the higher of two wells."""
    job = PACKET.replace("propagate = { until = 0.4, every = 0.2 }", "eigenstates.tolerance = 1e-6")
    job = job.replace("initial.occupations.atoms = [3]", "").replace('"x^2 / 2"', '"(x^2 - 4)^2 / 4 + 0.1 * x"')
    job = job.replace("strength = 0.3", "strength = -1").replace("[-8, 8]", "[-5, 5]")
    first = run(tmp_path, job, "species.atoms.modes=1", output="first")
    seeded = "orbitals={ self_consistent = true, run = 'first' }", "species.atoms.modes=1", "species.atoms.particles=5"
    assert first["mean_position/atoms"] > 1.5 < run(tmp_path, job, *seeded, "grid.points=56")["mean_position/atoms"]
    fixed = run(tmp_path, job, "orbitals={ run = 'first' }", "species.atoms.modes=1")
    np.testing.assert_allclose(fixed["energies"], first["energies"])


def test_the_run_of_a_script_is_continued(tmp_path):
    atoms, grid = fm.Bosons("atoms", 3, 1), fm.Grid(40, (-7, 9), periodic=True)
    system, start = fm.RealSpace(grid, fm.Trap(atoms, lambda x: x**2 / 2)), fm.Space(atoms).basis_state([3])
    orbitals = fm.Orbitals.from_functions(grid, {atoms: [packet]})
    list(fm.evolve_orbitals(system, start, orbitals, [0.0], checkpoint=tmp_path / "script"))
    assert fm.load_orbitals(tmp_path / "script").grid == grid
    assert_swings(run(tmp_path, PACKET, "orbitals={ self_consistent = true }", "initial={ run = 'script' }"), 1, 0.5)
