"""Moments, correlations and the total spin, against dense matrices."""

from contextlib import nullcontext
from itertools import count, islice, product

import numpy as np
import pytest
from constrained import Case, Rule, random_case
from oracle import ANNIHILATE, CREATE, Z
from symmetric import family

import fockmpi as fm

pytestmark = pytest.mark.filterwarnings("error")

LADDERS = {
    "x": [(0.5, CREATE), (0.5, ANNIHILATE)],
    "y": [(-0.5j, CREATE), (0.5j, ANNIHILATE)],
    "z": [(1, Z)],
    "+": [(1, CREATE)],
    "-": [(1, ANNIHILATE)],
}
UP, DOWN = fm.Fermions("up", None, 3), fm.Fermions("down", None, 3)
CASES = {
    "free": lambda: Case([fm.Spins("s", 3, 1)], []),
    "fixed": lambda: Case([fm.Spins("s", 3, 1.5, magnetization=0.5)], []),
    "parity": lambda: Case([fm.Spins("s", 3)], [Rule([np.ones(3)], 0.5, 0.5, 2, True)]),
    "truncated": lambda: Case([UP, fm.Spins("s", 3)], [Rule([np.array([1, 0, 0]), np.ones(3)], -1, 1, None, False)]),
}


def ladders(spins, letter, site):
    """A component as a sum of products of ladder operators."""
    if isinstance(spins, fm.Spins):
        return [(factor, [(spins, site, how)]) for factor, how in LADDERS[letter]]
    up, down = spins
    moves = {CREATE: [(1, up, down)], ANNIHILATE: [(1, down, up)], Z: [(0.5, up, up), (-0.5, down, down)]}
    return [
        (factor * weight, [(to, site, CREATE), (of, site, ANNIHILATE)])
        for factor, how in LADDERS[letter]
        for weight, to, of in moves[how]
    ]


def mean(case, vector, spins, letters, sites):
    total = 0
    for choice in product(*(ladders(spins, letter, site) for letter, site in zip(letters, sites))):
        matrix = case.dense.ladder(*(one for _, factors in choice for one in factors))
        total += np.prod([factor for factor, _ in choice]) * (vector.conj() @ matrix @ vector)
    return total


def check_tables(case, vector, state, spins, components):
    """Returns the moments and the scalar products."""
    sites = range((spins if isinstance(spins, fm.Spins) else spins[0]).modes)

    def table(letters):
        return np.array([[mean(case, vector, spins, letters, (i, j)) for j in sites] for i in sites])

    moments = [[mean(case, vector, spins, letter, [i]) for letter in "xyz"] for i in sites]
    np.testing.assert_allclose(fm.local_moments(state, spins), moments, atol=1e-11)
    scalar = table("zz") + (table("+-") + table("-+")) / 2
    np.testing.assert_allclose(fm.spin_correlations(state, getattr(spins, "name", spins)), scalar, atol=1e-11)
    for letters in components:
        np.testing.assert_allclose(fm.spin_correlations(state, spins, letters), table(letters), atol=1e-11)
    return moments, scalar


def check(case, scheme, dtype, components):
    spins, rng = next(one for one in case.species if one.spin), np.random.default_rng(0)
    vector = rng.normal(size=(case.dense.dimension, 2)) @ [0.3, 0.2j if dtype is complex else 0]
    state = case.space(scheme).state(case.rotation @ vector)
    moments, scalar = check_tables(case, vector, state, spins, components)
    is_polarised = abs(np.sum(moments, axis=0)[2]) / state.norm() ** 2 == pytest.approx(spins.sites * spins.spin)
    with nullcontext() if is_polarised else pytest.warns(UserWarning, match="no quantum number"):
        spin = fm.total_spin(state, spins)
    assert spin * (spin + 1) == pytest.approx(scalar.sum().real / state.norm() ** 2)


@pytest.mark.parametrize(
    "name", ["free", "truncated", *(pytest.param(name, marks=pytest.mark.ranks) for name in ("fixed", "parity"))]
)
def test_moments_and_correlations(name):
    check(CASES[name](), "rows" if name == "parity" else "terms", complex, ["xy", "-+", "zy", "xz"])


@pytest.mark.slow
@pytest.mark.ranks
@pytest.mark.parametrize("number", range(30))
def test_every_component_in_random_spaces(number):
    cases = (case for case in map(random_case, count()) if any(one.spin and 1 < one.modes < 6 for one in case.species))
    every = map("".join, product(LADDERS, repeat=2))
    check(
        next(islice(cases, number, None)), ["terms", "rows"][number % 2], [complex, complex, float][number % 3], every
    )


@pytest.mark.parametrize("pair", [(UP, DOWN), (fm.Bosons("up", None, 2), fm.Bosons("down", None, 2))], ids=["F", "B"])
def test_the_spin_of_particles_in_a_truncated_space(pair):
    ones, first = np.ones(pair[0].modes), np.eye(pair[0].modes)[0]
    case = Case(pair, [Rule([ones, ones], 3, 3, None, True), Rule([first, 1 - first], 0, 2, None, False)])
    vector = np.random.default_rng(0).normal(size=(case.dense.dimension, 2)) @ [0.3, 0.2j]
    check_tables(case, vector, case.space().state(case.rotation @ vector), pair, ["xy", "zy"])


@pytest.mark.ranks
@pytest.mark.parametrize(
    "name", ["twisted", *(pytest.param(name, marks=pytest.mark.slow) for name in ("spin one", "hubbard", "kondo"))]
)
def test_correlations_in_a_sector(name):
    group = family(name)
    species = group.case.species
    for eigenvalues in list(group.sectors)[:2]:
        state = group.space(eigenvalues).random_state(0)
        spins = species[0] if len(species) == 1 else species[-2:]
        check_tables(group.case, group.whole_vector(state), state, spins, ["xy", "xz"])


def test_the_total_spin_of_several_kinds():
    """The levels of S . (T + s) for a spin 1 and two spins 1/2, of which one is that of a particle."""
    one, half = fm.Spins("one", 1, 1), fm.Spins("half", 1)
    up, down = fm.Fermions("up", None, 1), fm.Fermions("down", None, 1)
    flips = one.minus(0) * (half.plus(0) + up.create(0) * down.annihilate(0))
    H = (flips + flips.adjoint()) / 2 + one.z(0) * (half.z(0) + (up.total() - down.total()) / 2)
    z = one.total() + half.total() + (up.total() - down.total()) / 2
    laws = [fm.Constraint(up.total() + down.total(), 1), fm.Constraint(z, 0)]
    levels = fm.eigenstates(H, fm.Space(one, half, up, down, constraints=laws), 4)
    assert [fm.total_spin(state, one, up, down, half) for state in levels.states] == pytest.approx([0, 1, 1, 2])

    fixed = fm.Spins("a", 3, magnetization=1.5), fm.Fermions("up", 2, 2), fm.Fermions("down", 0, 2)
    assert fm.total_spin(fm.Space(*fixed).random_state(0), *fixed) == pytest.approx(2.5)


@pytest.mark.ranks
def test_structure_factors():
    torus, spins = fm.Lattice([2, 3], True), fm.Spins("s", 6, magnetization=-2)
    magnon = fm.Space(spins).state(np.exp(1j * torus.positions @ [np.pi, 2 * np.pi / 3]) / 6**0.5)
    np.testing.assert_allclose(fm.structure_factor(magnon, spins, torus, "+-"), [[0, 0, 0], [0, 1, 0]], atol=1e-14)
    assert fm.structure_factor(magnon, spins, torus)[0, 0] == pytest.approx(2 * 3 / 6)

    honeycomb = fm.Lattice.named("honeycomb", [[1, 1], [-1, 2]])
    neel = fm.Space(fm.Spins("s", 6, magnetization=0)).basis_state([1, 0] * 3)
    np.testing.assert_allclose(fm.structure_factor(neel, "s", honeycomb, "zz"), 0, atol=1e-14)
    peak = fm.structure_factor(neel, "s", honeycomb, "zz", momenta=[0, 4 * np.pi / 3])
    assert peak == pytest.approx(abs(3 * (1 - np.exp(2j * np.pi / 3)) / 2) ** 2 / 6)


def test_total_spin_with_free_numbers():
    spins, triangle = fm.Spins("s", 3, 1), fm.Lattice(3, True)
    tilted = fm.eigenstates(triangle.exchange(spins) + triangle.field(spins, [1.5, 1, 0.5]), fm.Space(spins), 4)
    assert [fm.total_spin(state, spins) for state in tilted.states] == pytest.approx([1, 1, 1, 2], abs=1e-7)

    space = fm.Space(UP, DOWN, constraints=[fm.Constraint(UP.total() + DOWN.total(), 3)])
    field = sum(UP.create(k) * DOWN.annihilate(k) for k in range(3))
    assert fm.total_spin(fm.eigenstates(field + field.adjoint(), space).states[0], UP, DOWN) == pytest.approx(1.5)
    assert fm.total_spin(fm.Space(UP, DOWN).basis_state([1, 0, 0], [1, 1, 1]), UP, DOWN) == pytest.approx(1)


@pytest.mark.ranks
def test_a_law_that_the_total_spin_breaks_does_not_hide_its_spread():
    spins = fm.Spins("s", 4, magnetization=0)
    neel = fm.Space(spins, constraints=[fm.Constraint(spins.z(0) + spins.z(2), 1)]).basis_state([1, 0, 1, 0])
    with pytest.warns(UserWarning, match="no quantum number"):
        assert fm.total_spin(neel, spins) == pytest.approx(1)


@pytest.mark.ranks
def test_refusals():
    spins = fm.Spins("s", 3)
    state, chain = fm.Space(spins, UP).random_state(0), fm.Lattice(3)
    for call, message in [
        (lambda: fm.local_moments(state, UP), "no spin by itself"),
        (lambda: fm.local_moments(state, [spins, spins]), "one species of Spins"),
        (lambda: fm.spin_correlations(state, spins, "z"), "two of x, y, z"),
        (lambda: fm.total_spin(state, UP), "no spin by itself"),
        (lambda: fm.total_spin(state, spins, UP), "no spin by itself"),
        (lambda: fm.total_spin(state, spins, spins), "each species once"),
        (lambda: fm.structure_factor(state, spins, fm.Lattice(4)), "of 3 sites"),
        (lambda: fm.structure_factor(state, spins, "zz"), "needs a Lattice"),
        (lambda: fm.structure_factor(state, spins, chain, momenta=[0, 1]), "rows of 1 real"),
        (lambda: fm.structure_factor(state, spins, fm.Lattice.from_bonds([], positions=[0, 1, 3])), "no momenta"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            call()


def test_the_currents_of_spins_carry_their_z():
    ring, spins = fm.Lattice(4, True), fm.Spins("s", 4, 1)
    H, state = ring.exchange(spins, anisotropy=0.5) + ring.field(spins, [0, 0, 1]), fm.Space(spins).random_state(2)
    rates = [fm.expectation(1j * (H * spins.z(i) - spins.z(i) * H), state) for i in range(4)]
    np.testing.assert_allclose(fm.currents(H, state, spins).sum(axis=0), rates, atol=1e-13)
    np.testing.assert_allclose(fm.momentum_distribution(state, spins), fm.structure_factor(state, spins, ring, "+-"))
