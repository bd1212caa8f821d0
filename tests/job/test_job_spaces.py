"""Jobs with free numbers and constraints, against the dense oracle and published values."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from jobfiles import matrix, plan, run
from oracle import Dense
from spin_jobs import BONDS, SPINS

import fockmpi as fm

ELECTRONS = """
species.up = { statistics = "fermion", particles = "free" }
species.down = { statistics = "fermion", particles = "free" }
eigenstates.count = 2
"""
KONDO = """
species.s.spin = 0.5
lattice = { shape = [4], periodic = true }
constraints = [
    { kind = "total", species = ["up", "down"], value = 4 },
    { kind = "total", weights = { s = 1, up = 0.5, down = -0.5 }, value = 0 },
]
hamiltonian = [
    { kind = "hopping", species = ["up", "down"] },
    { kind = "exchange", species = ["s", "up", "down"], onsite = true, strength = 4 },
]
"""
TRANSVERSE = """
lattice = { shape = [4, 2], periodic = true }
constraints = [{ kind = "total", value = 8 }]
hamiltonian = [
    { kind = "hopping", species = ["up", "down"] },
    { kind = "onsite", species = ["up", "down"], strength = 4 },
    { kind = "field", species = ["up", "down"], z = -2, x = -1 },
]
"""
HOLSTEIN = """
species.up = { statistics = "fermion", particles = 2 }
species.down = { statistics = "fermion", particles = 2 }
species.phonons = { statistics = "boson", particles = "free", max_occupation = 3 }
lattice.shape = [3]
hamiltonian = [
    { kind = "hopping", species = ["up", "down"] },
    { kind = "onsite", species = ["up", "down"], strength = 4 },
    { kind = "potential", species = "phonons", potential = 0.3 },
    { kind = "product", factors = "up.number(i) phonons.create(i)", strength = 1.4, add_adjoint = true },
    { kind = "product", factors = "down.number(i) phonons.create(i)", strength = 1.4, add_adjoint = true },
]
eigenstates.count = 1
"""
KAGOME = """
species.s = { spin = 0.5, magnetization = 0 }
lattice = { name = "kagome", torus = [2, 2] }
hamiltonian = [{ kind = "exchange" }]
eigenstates.count = 1
"""
PUBLISHED = {
    "Kondo, from HPhi's tests": (ELECTRONS + KONDO, [-12.677621378176, -9.834798964182]),
    "Hubbard in a field, from HPhi's tests": (ELECTRONS + TRANSVERSE, [-12.068966652826, -12.018807957597]),
    "Holstein, from M7's tests": (HOLSTEIN, [-9.42384422537]),
    "kagome, from PRB 83, 212401": (KAGOME, [-5.444875216]),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_energies(name, tmp_path):
    job, energies = PUBLISHED[name]
    np.testing.assert_allclose(run(tmp_path, job)["energies"], energies, rtol=0, atol=2e-9)


def test_pairing_keeps_the_parity(tmp_path):
    """The open Kitaev chain with equal hopping and pairing has the levels -(L - 1) + 2 n in either parity."""
    job = """
    species.c = { statistics = "fermion", particles = "free" }
    lattice.shape = [5]
    constraints = [{ kind = "total", value = 1, modulo = 2 }]
    hamiltonian = [{ kind = "hopping" }, { kind = "product", factors = "create(i) create(j)", add_adjoint = true }]
    eigenstates.count = 1
    """
    expected = [2 * n - 4 for n in range(5) for _ in range(comb(4, n))]
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix(tmp_path, job)), expected, atol=1e-12)


def test_a_hubbard_ring_in_plane_waves(tmp_path):
    job = """
    species.up = { statistics = "fermion", particles = 2, modes = 4 }
    species.down = { statistics = "fermion", particles = 1, modes = 4 }
    constraints = [{ kind = "total", weights = "i", value = 0, modulo = 4 }]
    hamiltonian = [
        { kind = "one_body", species = ["up", "down"], formula = "-2 * cos(pi * k / 2) * (k == q)" },
        { kind = "two_body", species = ["up", "down"], formula = "3 / 4", conserving = true },
    ]
    eigenstates.count = 1
    """
    found = [np.linalg.eigvalsh(matrix(tmp_path, job, f"constraints.0.value={m}")) for m in range(4)]
    dense = Dense(up := fm.Fermions("up", 2, 4), down := fm.Fermions("down", 1, 4))
    h = -np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)
    H = dense.one_body(h, up) + dense.one_body(h, down)
    H += 3 * sum(dense.number(up, k) * dense.number(down, k) for k in range(4))
    np.testing.assert_allclose(np.sort(np.concatenate(found)), np.linalg.eigvalsh(H), atol=1e-12)


def test_a_parity_halves_the_space_of_a_trap(tmp_path):
    job = """
    species.a = { statistics = "boson", particles = 2, modes = 3 }
    grid = { points = 32, extent = [-7, 7] }
    hamiltonian = [{ kind = "trap", potential = "x^2/2" }, { kind = "contact", strength = 0.01 }]
    eigenstates.count = 2
    """
    odd = run(tmp_path, job, 'constraints=[{kind="total", weights="i", value=1, modulo=2}]')["energies"]
    np.testing.assert_allclose(odd, np.linalg.eigvalsh(matrix(tmp_path, job))[[1, 4]], atol=1e-10)


MIXTURE = """
species.a = { statistics = "fermion", particles = 2 }
species.b = { statistics = "boson", particles = "free", max_occupation = 2 }
lattice.shape = [2, 2]
hamiltonian = [{ kind = "hopping", species = ["a", "b"] }]
eigenstates.count = 1
"""
SQUARE = [(0, 1), (0, 2), (1, 3), (2, 3)]
ALLOWED = {
    'kind="no double occupancy"': lambda a, b: max(np.add(a, b)) <= 1,
    'kind="blockade", species="b"': lambda a, b: all(b[i] + b[j] <= 1 for i, j in SQUARE),
    'kind="blockade", axis="x"': lambda a, b: all(a[i] + a[j] + b[i] + b[j] <= 1 for i, j in [(0, 2), (1, 3)]),
    'kind="blockade", species="b", distance="sqrt(2)"': lambda a, b: all(m + n <= 1 for m, n in combinations(b, 2)),
    'kind="excitations", at_most=1': lambda a, b: sum(a[2:]) + sum(b[1:]) <= 1,
    'kind="excitations", at_most=1, occupied={b=3}': lambda a, b: sum(a[2:]) + b[3] <= 1,
    'kind="total", weights={a=[1, 0, 0, -1], b="x + y/2"}, at_least=1, at_most=2.5': lambda a, b: (
        1 <= a[0] - a[3] + b[1] / 2 + b[2] + 1.5 * b[3] <= 2.5
    ),
    'kind="total", each="site", at_least=1': lambda a, b: min(np.add(a, b)) >= 1,
    'kind="total", each="bond", species="b", weights="i", at_most=3': lambda a, b: all(
        i * b[i] + j * b[j] <= 3 for i, j in SQUARE
    ),
    'kind="total", species="b", value=1, modulo=3': lambda a, b: sum(b) % 3 == 1,
}


@pytest.mark.parametrize("constraint", ALLOWED)
def test_constraints_keep_these_configurations(constraint, tmp_path):
    space = plan(tmp_path, MIXTURE, f"constraints=[{{{constraint}}}]").space
    found = np.hstack(space.configurations(0, space.dimension)).tolist()
    assert sorted(map(tuple, found)) == sorted(Dense(*space.species, allowed=ALLOWED[constraint]).configurations)


def test_a_total_counts_the_z_of_spins(tmp_path):
    space = plan(tmp_path, SPINS, 'constraints=[{kind="total", each="bond", at_most=-1}]').space
    allowed = Dense(*space.species, allowed=lambda n: all(n[i] + n[j] - 2 <= -1 for i, j in BONDS))
    assert list(map(tuple, space.configurations(0, space.dimension)[0].tolist())) == allowed.configurations


def test_a_state_is_carried_into_a_wider_space_and_projected_on_a_narrower_one(tmp_path):
    fixed = "species.s.magnetization=0"
    energy = run(tmp_path, SPINS, fixed, output="first")["energies"][0]
    later = SPINS.replace("eigenstates.count = 1", 'propagate.until = 0\ninitial.run = "first"')
    assert run(tmp_path, later)["energy"][0] == pytest.approx(energy)
    narrow = 'constraints=[{kind="total", each="site", at_least=0}]'
    with pytest.raises(fm.InputError, match="of its weight; project = true"):
        run(tmp_path, later, narrow)
    results = run(tmp_path, later, narrow, "initial.project=true")  # leaves z = 0 on every site
    assert (results["norm"][0], results["energy"][0]) == pytest.approx((1, 0))
