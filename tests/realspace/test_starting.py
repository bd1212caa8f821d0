"""Orbitals from functions, phases written on them, and states that are carried to other modes and grids."""

import numpy as np
import pytest
from first_quantised import random_orbitals, wave_function
from scipy.special import erfc, eval_hermite

import fockmpi as fm
from fockmpi.realspace.starting.continuation import extended

pytestmark = pytest.mark.filterwarnings("error")
GRID, RING = fm.Grid(48, (-8, 8)), fm.Grid(64, (-4 * np.pi, 4 * np.pi), periodic=True)
A = fm.Bosons("a", 3, 3)


def gaussian(*r):
    return np.exp(-sum(x**2 for x in r) / 2)


def test_powers_times_a_gaussian_become_hermite_functions():
    x, powers = GRID.axes[0], [lambda x, n=n: 1e-200 * x**n * gaussian(x) for n in range(9)]
    expected = np.array([eval_hermite(n, x) * gaussian(x) for n in range(9)])
    expected /= np.linalg.norm(expected, axis=1, keepdims=True) * np.sqrt(GRID.cell)
    found = fm.Orbitals.from_functions(GRID, {"a": powers})["a"]
    assert found.dtype == float and np.allclose(found, expected, atol=1e-9)


def test_every_way_to_give_levels_means_the_same():
    x = GRID.axes[0]
    values = np.array([gaussian(x), 1j * x * gaussian(x)])
    for given in values, values.tolist(), (gaussian, values[1]), [gaussian, lambda x: 1j * x * gaussian(x)]:
        found = fm.Orbitals.from_functions(GRID, {A: [given]})[A]
        assert found.shape == (3, 2, 48) and np.allclose(found[0], values / np.sqrt(1.5 * np.sqrt(np.pi)))


@pytest.mark.parametrize(
    "grid, function, energies, tolerance",
    [
        (fm.Grid(16, (0, np.pi)), np.sin, [0.5, 2, 4.5, 8], 1e-9),
        (fm.Grid(16, (0, 2 * np.pi), True), 1, [0, 0.5, 0.5, 2, 2], 1e-9),
        (fm.Grid(16, (0, np.pi)), (np.sin, 0), [0.5, 0.5, 2, 2], 1e-9),
        (RING, gaussian, [0.25, 0.75, 1.25, 1.75], 0.1),
        (fm.Grid((32, 32), (-8, 8)), gaussian, [0.5, 1, 1, 1.5, 1.5, 1.5], 0.1),
    ],
)
def test_missing_orbitals_are_the_next_levels(grid, function, energies, tolerance):
    a = fm.Bosons("a", 1, len(energies))
    found = fm.Orbitals.from_functions(grid, {a: [function]})[a]
    assert np.allclose(grid.overlaps(found, grid.kinetic(found)).diagonal(), energies, rtol=tolerance)


@pytest.mark.parametrize("function", [gaussian, lambda x: x > 3, (gaussian, 0, 0)])
@pytest.mark.parametrize("periodic", [False, True])
def test_filling_can_exhaust_the_grid(function, periodic):
    a = fm.Bosons("a", 1, 12 * np.size(function))
    assert len(fm.Orbitals.from_functions(fm.Grid(12, (-8, 8), periodic), {a: [function]})[a]) == a.modes


@pytest.mark.parametrize(
    "functions, message",
    [
        ([gaussian, lambda x: 2j * gaussian(x)], "function 1 .* sum of the functions before"),
        ([lambda x: gaussian(x - 100)], "vanishes"),
        ([gaussian] * 4, "3 modes, but there are 4"),
        (gaussian, "must be a list"),
        ([], "must be a list"),
        ([lambda x, y: x], "must take 1 coordinate"),
        ([np.log], "is nan at"),
        (["x"], "must be a function"),
        ([np.ones(5)], r"shape \(5,\)"),
        ([gaussian, (gaussian, 0)], "2 level"),
    ],
)
def test_bad_functions_are_refused(functions, message):
    with pytest.raises(fm.InputError, match=message):
        fm.Orbitals.from_functions(GRID, {A: functions})


def test_a_kick_moves_one_species_or_level():
    b = fm.Fermions("b", 2, 2)
    orbitals = fm.Orbitals.from_functions(RING, {A: [(gaussian, gaussian)], b: [gaussian]})
    state = fm.Space(A, b).basis_state([3, 0, 0], [1, 1])

    def momenta(orbitals):
        return [orbitals.mean_momentum(state, a, level=level) for a, level in ((A, 0), (A, 1), (b, 0))]

    assert np.allclose(momenta(orbitals.kicked(0.3)), 0.3)
    assert np.allclose(momenta(orbitals.kicked(0.3, "b")), [0, 0, 0.3])
    assert np.allclose(momenta(orbitals.imprinted(lambda x: -0.4 * x, A, level=1)), [0, -0.4, 0])
    with pytest.raises(fm.InputError, match="past the grid's largest momentum"):
        orbitals.kicked(8)


def test_a_phase_must_close_where_orbitals_cross_the_ends_of_a_ring():
    orbitals, x = fm.Orbitals.from_functions(RING, {A: [1]}), RING.axes[0]
    for closing in 0.75 * x, np.sin(x / 4 + 1), np.cos(x), x**2 / 50, np.pi * np.tanh(x):
        assert np.allclose(orbitals.imprinted(closing)[A], orbitals[A] * np.exp(1j * closing))
    for open_ in 0.7501 * x, np.pi / 2 * np.tanh(x), 0.3 * x + np.sin(x / 4):
        with pytest.warns(UserWarning, match="does not close"):
            orbitals.imprinted(open_)


def trap(grid, a):
    return fm.RealSpace(grid, fm.Trap(a, lambda x: x**2 / 2), fm.Pair(a, potential=gaussian))


@pytest.mark.ranks
@pytest.mark.parametrize("kind", [fm.Bosons, fm.Fermions])
@pytest.mark.parametrize("grid", [fm.Grid(70, (-9, 11)), fm.Grid(45, (-7.5, 7.5), True)])
def test_more_modes_on_another_grid_keep_density_energy_and_overlap(kind, grid, scheme):
    a, more = kind("a", 2, 3), kind("a", 2, 5)
    orbitals, state = trap(GRID, a).orbitals().kicked(0.3), 0.7 * fm.Space(a, scheme=scheme).random_state(0)
    new_state, new = orbitals.continued(state, fm.Space(more, scheme=scheme), grid)
    before = fm.expectation(trap(GRID, a).hamiltonian(orbitals), state)
    assert fm.expectation(trap(grid, more).hamiltonian(new), new_state) == pytest.approx(before, abs=1e-9)
    direct = trap(grid, a).orbitals().kicked(0.3)
    assert np.allclose(new.density(new_state, more), direct.density(state, a))
    assert np.allclose(new.current(new_state, more), direct.current(state, a))
    assert abs(new[more][3:, abs(grid.axes[0]) > 6]).max() < 1e-3
    back_state, back = new.continued(new_state, state.space, GRID)
    assert orbitals.inner(state, back_state, back) == pytest.approx(0.49, abs=1e-9)


@pytest.mark.ranks
@pytest.mark.parametrize("kind, options", [(fm.Fermions, {}), (fm.Bosons, {"max_occupation": 1})])
def test_fewer_modes_project_on_the_most_occupied_natural_orbitals(kind, options):
    grid, a, b = fm.Grid(3, (0, 1)), kind("a", 2, 5, **options), fm.Bosons("b", 1, 2)
    state, orbitals = fm.Space(a, b).random_state(0), random_orbitals(grid, [a, b], levels=2)
    psi = wave_function(state, orbitals)
    natural = np.linalg.svd(psi.reshape(6, -1))[0][:, :3]
    projected = np.einsum("xa,yb,abz->xyz", *[natural @ natural.conj().T] * 2, psi)
    kept = np.linalg.norm(projected)
    with pytest.warns(UserWarning, match=f"lacks {1 - kept**2:.2g} of"):
        result = orbitals.continued(state, fm.Space(kind("a", 2, 3), fm.Bosons("b", 1, 4)))
    assert np.allclose(wave_function(*result), projected / kept)


def test_the_signs_of_fermions_survive_another_order_of_the_modes():
    def space(modes):
        up, down = fm.Fermions("up", None, 3), fm.Fermions("down", None, modes)
        return fm.Space(up, down, constraints=[fm.Constraint(up.total() + down.total(), 3)])

    state, orbitals = space(3).random_state(0), random_orbitals(GRID, space(3).species)
    new_state, new = orbitals.continued(state, space(5))
    assert np.allclose(new.g2(new_state, "up", "down"), orbitals.g2(state, "up", "down"))


def test_a_grid_that_cuts_the_cloud_warns_or_is_refused():
    orbitals, state = fm.Orbitals.from_functions(GRID, {A: [gaussian]}), fm.Space(A).basis_state([3, 0, 0])
    with pytest.warns(UserWarning, match=f"loses {erfc(2):.2g} of the particles"):
        orbitals.continued(state, grid=fm.Grid(32, (-2, 2), True))
    with pytest.warns(UserWarning, match="waves that it lacks"):
        orbitals.continued(state, grid=fm.Grid(12, (-8, 8)))
    for message, options in {
        "wider extent": {"grid": fm.Grid(32, (20, 30))},
        "with 1 axes": {"grid": fm.Grid((8, 8), (0, 1))},
        "particle numbers": {"space": fm.Space(A.with_particles(4))},
        "species": {"space": fm.Space(fm.Fermions("a", 3, 3))},
        "holds only 48": {"space": fm.Space(fm.Bosons("a", 3, 49))},
        "nothing of the state": {"space": fm.Space(fm.Bosons("a", 3, 3, max_occupation=2))},
    }.items():
        with pytest.raises(fm.InputError, match=message):
            orbitals.continued(state, **options)


def test_an_empty_orbital_that_the_grid_loses_does_not_change_the_state():
    wide, state = fm.Grid(128, (-10, 30)), fm.Space(A).basis_state([0, 0, 3])
    orbitals = fm.Orbitals.from_functions(wide, {A: [lambda x: gaussian(x - 22), lambda x: gaussian(x - 11), gaussian]})
    new_state, new = orbitals.continued(state, grid=GRID)
    assert np.allclose(new.density(new_state, A), 3 * gaussian(GRID.axes[0]) ** 2 / np.sqrt(np.pi))


@pytest.mark.parametrize("modes", [2, 5])
def test_orbitals_alone_go_to_another_grid_in_their_order(modes):
    found = extended(GRID, trap(GRID, A).orbitals()[A], RING, modes)
    assert np.allclose(RING.overlaps(found, trap(RING, A).orbitals()[A]), np.eye(modes, 3))
