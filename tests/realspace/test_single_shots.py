"""Single shots against dense wave functions, densities and pair correlations."""

import numpy as np
import pytest
from first_quantised import random_orbitals, wave_function
from scipy.stats import chi2

import fockmpi as fm
from fockmpi.parallel.team import Team

RING, BOX = fm.Grid(5, (0, 2), periodic=True), fm.Grid(3, (-1, 2))


def places(shots, a):
    """Each particle's index into (level, point)."""
    found = shots.levels(a)
    for axis, values in zip(shots.axes, np.moveaxis(shots.coordinates(a), -1, 0)):
        found = found * len(axis) + np.searchsorted(axis, values)
    return found


def assert_drawn_from(columns, probabilities):
    counts = np.zeros(probabilities.shape)
    np.add.at(counts, tuple(columns.T), 1)
    expected = probabilities / probabilities.sum() * len(columns)
    assert not counts[expected < 1e-20].any()
    often = expected > 5
    misfit = ((counts - expected)[often] ** 2 / expected[often]).sum()
    assert expected[often].sum() > 0.7 * len(columns) and misfit < chi2.isf(1e-4, often.sum())


@pytest.mark.parametrize(
    "species, grid, levels, momentum",
    [
        ([fm.Bosons("a", 4, 2)], BOX, 1, False),
        ([fm.Bosons("a", 3, 5)], RING, 1, False),
        ([fm.Bosons("a", 3, 3)], BOX, 1, True),
        ([fm.Fermions("a", 3, 5)], BOX, 2, False),
        ([fm.Fermions("a", 2, 4)], fm.Grid((2, 3), (0, 1), periodic=(False, True)), 1, True),
        ([fm.Bosons("a", 2, 2), fm.Fermions("b", 2, 3)], BOX, 1, False),
        ([fm.Fermions("a", 1, 2), fm.Bosons("b", 2, 3), fm.Bosons("c", 1, 1)], BOX, 1, False),
        ([fm.Bosons("a", 1, 3)], fm.Grid((4, 5, 6), (0, 1)), 1, False),
    ],
)
def test_all_particles_together_follow_the_wave_function(species, grid, levels, momentum):
    state, orbitals = 0.5 * fm.Space(*species).random_state(1), random_orbitals(grid, species, levels)
    shots = orbitals.single_shots(state, 4000, momentum=momentum)
    psi = wave_function(state, orbitals, momentum)
    assert_drawn_from(np.hstack([places(shots, a) for a in species]), abs(psi) ** 2)


@pytest.mark.parametrize(
    "species",
    [[fm.Bosons("a", 12, 4)], [fm.Fermions("a", 5, 8)], [fm.Bosons("a", 6, 3), fm.Fermions("b", 3, 4)]],
    ids=["bosons", "fermions", "mixture"],
)
def test_the_mean_image_is_the_density_and_pairs_give_g2(species):
    grid, a, b = fm.Grid(10, (0, 3)), species[0], species[-1]
    space, orbitals = fm.Space(*species), random_orbitals(grid, species)
    state = space.random_state(2)
    state = fm.State(space, state.local * abs(state.local) ** 6)  # a few configurations stand out
    state = state / state.norm()
    shots = orbitals.single_shots(state, 3000, seed=5)
    first, second = shots.images(a), shots.images(b)
    pairs = first[:, :, None] * second[:, None] - (a == b) * first[:, None] * np.eye(10) / grid.cell
    densities = orbitals.density(state, a), orbitals.density(state, b)
    for samples, expected in (first, densities[0]), (pairs, orbitals.g2(state, a, b) * np.outer(*densities)):
        errors = samples.std(0) / np.sqrt(len(samples))
        assert (abs(samples.mean(0) - expected) <= 4.5 * errors + 1e-9).all()
        assert errors.mean() < 0.08 * expected.mean()


def test_two_independent_condensates_show_fringes_in_each_shot_only():
    grid, a = fm.Grid(64, (0, 2 * np.pi), periodic=True), fm.Bosons("a", 2000, 2)
    orbitals = fm.Orbitals.from_functions(grid, {a: [lambda x: np.exp(1j * x), lambda x: np.exp(-1j * x)]})
    x = orbitals.single_shots(fm.Space(a).basis_state([1000, 1000]), 20).coordinates(a)[..., 0]
    fringes = np.exp(2j * x).mean(1)
    assert np.allclose(abs(fringes), 0.5, atol=0.05) and abs(fringes.mean()) < 0.3


def test_many_fermions_in_few_more_modes_never_share_a_point():
    a, grid = fm.Fermions("a", 60, 61), fm.Grid(64, (0, 1))
    x = random_orbitals(grid, [a]).single_shots(fm.Space(a).random_state(0), 3).coordinates(a)[..., 0]
    assert [len(set(row)) for row in x] == [60] * 3


def test_free_numbers_restrictions_and_unobserved_species():
    a, b, spin = fm.Fermions("a", None, 3), fm.Fermions("b", None, 3), fm.Spins("s", 1)
    space = fm.Space(a, b, spin, constraints=[fm.Constraint(a.total() + b.total(), 3)])
    state, orbitals = space.random_state(0), random_orbitals(RING, [a, b])
    shots = orbitals.single_shots(state, 3000)
    first, second = shots.images(a), shots.images(b)
    assert np.allclose((first + second).sum(1) * RING.cell, 3)
    assert (np.isnan(shots.coordinates(a)[..., 0]) == (shots.levels(a) < 0)).all()
    pairs = first[:, :, None] * second[:, None]
    expected = orbitals.g2(state, a, b) * np.outer(orbitals.density(state, a), orbitals.density(state, b))
    assert (abs(pairs.mean(0) - expected) < 4.5 * pairs.std(0) / np.sqrt(3000)).all()
    with pytest.raises(fm.InputError, match="has no orbitals"):
        shots.images(spin)


@pytest.mark.ranks
def test_a_seed_gives_the_same_shots_on_any_ranks_and_in_a_longer_series(scheme):
    species = fm.Bosons("a", 5, 3, max_occupation=3), fm.Fermions("b", 2, 4)
    space, orbitals = fm.Space(*species, scheme=scheme), random_orbitals(RING, species, 2)
    together = orbitals.single_shots(space.random_state(3), 7, seed=4)
    alone = orbitals.single_shots(space.with_team(Team(None)).random_state(3), 9, seed=4)
    other = orbitals.single_shots(space.random_state(3), 7, seed=5)
    for a in species:
        assert np.array_equal(places(together, a), places(alone[:7], a))
        assert not np.array_equal(places(together, a), places(other, a))


def test_images_spread_each_particle_by_the_width_and_keep_the_number():
    grid, a = fm.Grid((40, 32), ((-5, 5), (0, 4)), periodic=(False, True)), fm.Bosons("a", 3, 1)
    point = np.zeros(grid.shape)
    point[20, 0] = 1
    shots = fm.Orbitals.from_functions(grid, {a: [(0, point)]}).single_shots(fm.Space(a).basis_state([3]), 2)
    x, y = grid.coordinates
    squares = (x - grid.axes[0][20]) ** 2 + ((y - grid.axes[1][0] + 2) % 4 - 2) ** 2
    images = shots.images(a, width=0.3)
    assert np.allclose(images, 3 * np.exp(-squares / 0.18) / (0.18 * np.pi))
    assert np.allclose(shots.images(a, width=0.3, axes=[1], level=1), images.sum(1) * 0.25)
    assert np.allclose(shots.images(a, width=4).sum((1, 2)) * grid.cell, 3) and not shots.images(a, level=0).any()
    for message, options in {"width": {"width": -1}, "level": {"level": 2}, "different axes": {"axes": [0, 0]}}.items():
        with pytest.raises(fm.InputError, match=message):
            shots.images(a, **options)


def test_shots_that_cannot_be_drawn_are_refused():
    a = fm.Bosons("a", 200, 20, bounds={1: (199, None)})
    state, orbitals = fm.Space(a).random_state(0), random_orbitals(fm.Grid(20, (0, 1)), [a])
    for message, arguments in {
        "all configurations": (state, 1),
        "fewer at a time": (state, 10**12),
        "shots must be": (state, -1),
        "norm above zero": (0 * state, 1),
    }.items():
        with pytest.raises(fm.InputError, match=message):
            orbitals.single_shots(*arguments)
