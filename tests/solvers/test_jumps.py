"""Single quantum trajectories, each beside a dense twin with the same random numbers."""

import gc
import weakref
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from constrained import Case, Rule, random_case
from lindblad import assert_same_jumps, in_one_space, random_numbers, trajectory
from oracle import ANNIHILATE, CREATE
from rings import bose_hubbard, hopping, onsite
from symmetric import give_tails

import fockmpi as fm
from fockmpi.action import lindblad
from fockmpi.errors import EmptySpace
from fockmpi.solvers.propagator import Propagator, visits

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["whole", "Arnoldi"])
def either_expansion(request, monkeypatch):
    if request.param == "Arnoldi":
        monkeypatch.setattr(lindblad, "SMALL_SPACE", 0)


def shifted(case, change):
    """The case with these amounts added to its fixed particle numbers and its laws; None if that is empty."""
    amounts, species = iter(change), []
    for one in case.species:
        particles = None if one.particles is None else one.particles + int(next(amounts))
        if particles is not None and not 0 <= particles <= (one.caps.sum() if one.spin else np.inf):
            return None
        try:
            species.append(one.with_particles(particles))
        except EmptySpace:
            return None
    steps = [next(amounts) if rule.is_law else 0 for rule in case.rules]
    other = Case(species, [replace(r, least=r.least + step, most=r.most + step) for r, step in zip(case.rules, steps)])
    return other if other.dense.dimension else None


def check_random_model(seed):
    """Any species, laws and truncations, with jumps that may lead out of any of them."""
    case, rng = random_case(seed, (6, 60)), np.random.default_rng(seed)
    terms = {tuple(factors): rng.normal() + 1j * rng.normal() for factors in case.terms(rng, 8)}
    half, matrix = case.combination(terms)
    scale, jumps = 2 / (np.linalg.norm(matrix, 2) or 1), []
    candidates = [tuple(factors) for factors in case.terms(rng, 40, conserving=False) if len(factors) <= 2]
    for first in candidates[:3]:
        alike = [factors for factors in candidates if case.changes(factors) == case.changes(first)]
        jumps.append({factors: 0.3 * rng.normal() + 0.3j for factors in [first, alike[-1]]})
    case_at = cache(lambda place: shifted(case, place))

    @cache
    def model(place):
        here, channels = case_at(place), []
        for values in jumps:
            after = tuple(np.add(place, case.changes(next(iter(values)))))
            there = case_at(after)
            channels.append(
                (here.combination(values, there)[1] if there else np.zeros((1, here.dense.dimension)), after)
            )
        matrix = scale * here.combination(terms)[1]
        return matrix + matrix.conj().T, channels

    start, times = case.space().random_state(seed), [0, 0.7, 3]
    expected, record = trajectory(model, case.rotation.T @ start.to_numpy(), times, seed, case.changes([]))
    operators = [case.combination(values)[0] for values in jumps]
    course = fm.evolve(scale * (half + half.adjoint()), start, times, jumps=operators, seed=seed)
    for (_, state), (place, vector) in zip(course, expected, strict=True):
        assert state.space == case_at(place).space()
        assert np.linalg.norm(state.to_numpy() - case_at(place).rotation @ vector) < 1e-9
    assert_same_jumps(course.jumps, record)
    return len(record)


def test_on_random_spaces(either_expansion):
    assert sum(check_random_model(seed) for seed in range(4)) >= 3


@pytest.mark.slow
def test_on_many_random_spaces(either_expansion):
    assert sum(check_random_model(seed) for seed in range(4, 54)) > 50


class Ring:
    """Bosons on a ring, whose dense matrices hold every particle number up to `most`."""

    def __init__(self, particles, sites, cap=None, most=None):
        self.atoms, self.sites = fm.Bosons("atoms", particles, sites, max_occupation=cap), range(sites)
        free = self.atoms.with_particles(None)
        self.case = Case([free], [Rule([np.ones(sites)], 0, most or particles, None, False)])
        dense = self.case.dense
        self.H = fm.one_body(hopping(sites), self.atoms) + fm.two_body(onsite(sites, 1.5), self.atoms)
        self.lower = [dense.ladder((free, k, ANNIHILATE)) for k in self.sites]
        self.upper = [dense.ladder((free, k, CREATE)) for k in self.sites]
        self.matrix = dense.one_body(hopping(sites), free) + 0.75 * sum(b.T @ b.T @ b @ b for b in self.lower)

    def vector(self, state):
        return self.case.rotation.T @ fm.embed(state, self.case.space(state.space.scheme)).to_numpy()

    def check(self, start, times, jumps, matrices, drive=(0, None), error=1e-9, **options):
        H = (lambda t: self.matrix + drive[1](t)) if drive[1] else self.matrix
        expected, record = trajectory(in_one_space(H, matrices), self.vector(start), times, options["seed"])
        course = fm.evolve(self.H + drive[0], start, times, jumps=jumps, **options)
        states = [state for _, state in course]
        assert_same_jumps(course.jumps, record, 10 * error)
        for state, (_, vector) in zip(states, expected, strict=True):
            assert np.linalg.norm(self.vector(state) - vector) < error
        return course.jumps, states


@pytest.mark.ranks
def test_down_to_the_vacuum(either_expansion, monkeypatch):
    """The vectors lie in the node's shared memory, where in the end some ranks have no amplitude."""
    monkeypatch.setattr("fockmpi.parallel.node_rows.SHORTEST_SLICE", 0)
    ring = Ring(3, 3)
    start, jumps = (
        2 * fm.Space(ring.atoms, scheme="rows").basis_state([2, 1, 0]),
        map(ring.atoms.annihilate, ring.sites),
    )
    record, states = ring.check(start, [1, 1.5, 30], jumps, ring.lower, seed=(4, 2))
    assert len(record) == 3 and states[-1].space.species[0].particles == 0


@pytest.mark.parametrize("tails", [False, pytest.param(True, marks=pytest.mark.ranks)])
def test_plane_waves_lead_from_sector_to_sector(tails, monkeypatch):
    """With a cap, so that the pump leaks."""
    if tails:
        give_tails(monkeypatch)
    ring = Ring(3, 4, cap=2, most=8)
    waves = np.exp(0.5j * np.pi * np.outer(ring.sites, ring.sites)) / 4
    jumps = [sum(w * ring.atoms.annihilate(k) for k, w in enumerate(wave)) for wave in waves]
    matrices = list(np.tensordot(waves, ring.lower, 1))
    start = fm.Space(ring.atoms, symmetries=[fm.Symmetry([1, 2, 3, 0], 1j)], scheme="rows").random_state(1)
    jumps, matrices = [*jumps, jumps[1].adjoint()], [*matrices, matrices[1].conj().T]
    record, states = ring.check(start, [0, 1, 2, 3], jumps, matrices, seed=3)
    assert 4 in [which for _, which in record] and len({state.space for state in states}) > 2
    assert all(len(state.space.basis.group) == 4 for state in states)


@pytest.mark.parametrize(
    ("method", "tolerance", "separate"),
    [pytest.param("auto", 1e-9, False, marks=pytest.mark.ranks), ("auto", 1e-9, True), ("lanczos", 1e-4, False)],
)
def test_driven_rates_and_a_driven_H(method, tolerance, separate):
    """The pump leaks and has two parts. With `separate` drives there are so many that they are joined in sums."""
    ring = Ring(2, 3, cap=2, most=6)
    atoms, rates = ring.atoms, [lambda t, k=k: np.cos(t + k * separate) for k in ring.sites]
    rates = rates if separate else rates[:1] * 3
    jumps = [fm.driven(atoms.annihilate(k), rate) for k, rate in enumerate(rates)]
    matrices = [lambda t, b=b, rate=rate: rate(t) * b for b, rate in zip(ring.lower, rates)]
    jumps.append(0.5 * atoms.create(0) + fm.driven(atoms.create(1), lambda t: 0.6 * np.exp(1j * t)))
    matrices.append(lambda t: 0.5 * ring.upper[0] + 0.6 * np.exp(1j * t) * ring.upper[1])
    number = ring.upper[0] @ ring.lower[0]
    drive = fm.driven(atoms.number(0), np.sin) + fm.driven(atoms.number(0), np.cos)
    drive = drive, lambda t: (np.sin(t) + np.cos(t)) * number
    start, options = fm.Space(atoms).basis_state([2, 0, 0]), {"method": method, "tolerance": tolerance}
    record, _ = ring.check(start, [0, 0.5, 1.5], jumps, matrices, drive, tolerance, seed=4, **options)
    assert len({which == 3 for _, which in record}) == 2


def test_a_rate_that_is_switched_on_gives_the_known_waiting_time():
    atom = fm.Bosons("atom", 1, 1)
    loss = fm.driven(atom.annihilate(0), lambda t: 2.0 * (t > 3), breakpoints=[3])
    course = fm.evolve(atom.number(0), fm.Space(atom).basis_state([1]), [0, 10], jumps=[loss], seed=8)
    list(course)
    assert_same_jumps(course.jumps, [(3 - np.log(random_numbers(8, 0)[0]) / 4, 0)], 1e-10)


@pytest.mark.parametrize("rate", [1e-2, 1e4])
def test_weak_and_stiff_loss(rate, either_expansion):
    ring = Ring(3, 4)
    start, jumps = fm.Space(ring.atoms).basis_state([1, 1, 1, 0]), [rate**0.5 * ring.atoms.annihilate(3)]
    record, _ = ring.check(start, [0, 200 if rate < 1 else 2], jumps, [rate**0.5 * ring.lower[3]], error=1e-8, seed=5)
    assert record or rate > 1


def test_output_times_and_memory_change_nothing():
    H, space = bose_hubbard(5, 6, 2.0)
    start, jumps = space.basis_state([1, 1, 1, 1, 1, 0]), [0.4 * space.species[0].number(k) for k in range(6)]
    runs = []
    for times, options in ([0, 5], {}), (np.linspace(0, 5, 38), {}), ([0, 5], {"memory": 12 * 16 * space.dimension}):
        course = fm.evolve(H, start, times, jumps=jumps, seed=1, **options)
        runs.append((list(course)[-1][1], course.jumps))
    for state, record in runs[1:]:
        assert_same_jumps(record, runs[0][1], 1e-9)
        assert len(record) > 2 and (state - runs[0][0]).norm() < 1e-9


@pytest.mark.ranks
def test_groups_of_ranks_share_operators_and_get_the_same_trajectories():
    H, space = bose_hubbard(3, 3, 2.0)
    jumps, team = [space.species[0].annihilate(k) for k in range(3)], space.team
    part = team.comm.Split(team.rank % 2) if team.size > 1 else None

    def record(comm, index):
        start = fm.Space(*space.species, comm=comm).basis_state([1, 1, 1])
        course = fm.evolve(H, start, [0, 20], jumps=jumps, seed=(1, index))
        list(course)
        return course.jumps

    own = record(part, team.rank % 2)
    expected = [record(None, index) for index in range(2)]
    assert len(own) == 3 and expected[0] != expected[1]
    assert_same_jumps(own, expected[team.rank % 2])


def test_a_weak_loss_takes_about_as_many_applications_as_none():
    H, space = bose_hubbard(6, 6, 2.0)
    start, counts = space.random_state(1), []
    for jumps in [], [0.03 * space.species[0].annihilate(0)]:
        propagator = Propagator(H, start, [0, 10], jumps=jumps, method="lanczos")
        list(visits(propagator, propagator.times))
        counts.append(propagator.applications)
    assert counts[1] < 1.25 * counts[0]


def test_plans_are_kept_within_their_share_and_for_as_long_as_H(monkeypatch):
    H, space = bose_hubbard(3, 2, 1.0)
    jumps, made = [space.species[0].annihilate(0)], []
    original = lindblad.Surroundings

    def counted(*arguments):
        made.append(weakref.ref(around := original(*arguments)))
        return around

    monkeypatch.setattr(lindblad, "Surroundings", counted)
    for seed in range(3):
        list(fm.evolve(H, space.basis_state([3, 0]), [0, 100], jumps=jumps, seed=seed))
    assert len(made) == 4 and all(one() for one in made)
    del H
    gc.collect()
    assert not any(one() for one in made)
    monkeypatch.setattr(lindblad, "KEPT_SHARE", 0.0)
    H = bose_hubbard(3, 2, 1.0)[0]
    list(fm.evolve(H, space.basis_state([3, 0]), [0, 100], jumps=jumps))
    assert [bool(one()) for one in made[4:]] == [False, False, False, True]


ATOMS = fm.Bosons("atoms", 1, 3)
LOSS = ATOMS.annihilate(0)
PAIRS = ATOMS.create(0) ** 2 * ATOMS.annihilate(1) ** 2


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jumps": LOSS}, "put a single one in a list"),
        ({"jumps": [LOSS, 1.0]}, r"jumps\[1\] must be an Operator"),
        ({"jumps": {"noise": LOSS + ATOMS.create(0)}}, "the jump 'noise' leads to no one space"),
        ({"jumps": [fm.Bosons("other", 1, 3).annihilate(0)]}, r"jumps\[0\] acts on"),
        ({"symmetries": [fm.Symmetry([1, 2, 0])]}, r"jumps\[0\] leads to no one sector"),
        ({"H": 1j * ATOMS.number(0)}, "not Hermitian"),
        ({"H": fm.driven(ATOMS.number(0), lambda t: 1j * t)}, "not Hermitian near t"),
        ({"H": PAIRS, "jumps": [9 * ATOMS.create(0)]}, "not Hermitian"),
        ({"seed": -1}, "the seed must be at least 0"),
        ({"imaginary": True}, "jumps need real time"),
        ({"hermitian": False}, "jumps need real time and a Hermitian H"),
        ({"times": [0, -1]}, "cannot run backwards"),
        ({"method": "chebyshev"}, "with no jumps"),
    ],
)
def test_refusals(options, message):
    options = {"H": fm.one_body(hopping(3), ATOMS), "times": [0, 1], "jumps": [LOSS]} | options
    start = fm.Space(ATOMS, symmetries=options.pop("symmetries", [])).random_state(1)
    with pytest.raises(fm.InputError, match=message):
        list(fm.evolve(state=start, **options))
