"""Moments, levels and correlations against closed forms and dense wave functions."""

import numpy as np
import pytest
from first_quantised import random_orbitals, wave_function
from scipy.special import erf

import fockmpi as fm


def gaussian(*r):
    return np.exp(-sum(x**2 for x in r) / 2)


def condensate(grid, function, particles=5, **options):
    a = fm.Bosons("a", particles, 1)
    orbitals = fm.Orbitals.from_functions(grid, {a: [function]}, masses={a: 2}, **options)
    return orbitals, fm.Space(a).basis_state([particles]), a


def test_moments_of_a_moving_cloud_in_three_dimensions():
    grid = fm.Grid((32, 30, 28), ((-6, 8), (-7, 7), (-6.5, 6.5)), periodic=(False, True, False))
    orbitals, state, a = condensate(grid, lambda x, y, z: gaussian(x - 1, y, z) * np.exp(0.5j * y))
    state = 0.5 * state  # totals are not normalised, but means and variances are
    for axis, (centre, kick, turning, spread) in enumerate([(1, 0, 0, 0.125), (0, 0.5, 0, 0.5), (0, 0, 0.5, 0.625)]):
        assert orbitals.mean_position(state, a, axis) == pytest.approx(centre, abs=1e-9)
        assert orbitals.mean_momentum(state, a, axis) == pytest.approx(kick, abs=1e-9)
        assert orbitals.position_variance(state, a, axis) == pytest.approx(2.5)
        assert orbitals.momentum_variance(state, a, axis) == pytest.approx(2.5)
        assert orbitals.angular_momentum(state, a, axis) == pytest.approx(5 / 4 * turning, abs=1e-9)
        assert orbitals.angular_momentum_variance(state, a, axis) == pytest.approx(5 * spread)
    assert orbitals.kinetic_energy(state, a) == pytest.approx(5 / 4 * (1.5 + 0.25) / 4)
    region = (-np.inf, 1.3), (0, np.inf), (-0.2, 0.2)
    assert orbitals.probability(state, a, region) == pytest.approx((1 + erf(0.3)) / 4 * erf(0.2))
    kx, ky, kz = np.meshgrid(*grid.momenta, indexing="ij")
    assert np.allclose(orbitals.momentum_distribution(state, a), 5 / 4 * gaussian(kx, ky - 0.5, kz) ** 2 / np.pi**1.5)
    assert orbitals.g2(state / 0.5, a, reference=(0.1, 0, 0), momentum=True)[32, 15, 28] == pytest.approx(0.8)
    with pytest.raises(fm.InputError, match="give a reference"):
        orbitals.g1(state, a, momentum=True)


@pytest.mark.ranks
def test_the_angular_momentum_of_vortices(scheme):
    grid, a = fm.Grid(36, ((-7, 7), (-7, 7))), fm.Bosons("a", 4, 2)
    vortices = [lambda x, y, m=m: (x + 1j * y) ** m * gaussian(x, y) for m in (1, 3)]
    orbitals, space = fm.Orbitals.from_functions(grid, {a: vortices}), fm.Space(a, scheme=scheme)
    state = 0.6 * space.basis_state([4, 0]) + 0.8 * space.basis_state([1, 3])
    assert orbitals.angular_momentum(state, a) == pytest.approx(0.36 * 4 + 0.64 * 10)
    assert orbitals.angular_momentum_variance(state, a) == pytest.approx(0.36 * 0.64 * 36)
    assert orbitals.angular_momentum_variance(space.basis_state([2, 2]), a) == pytest.approx(0, abs=1e-9)


def test_momenta_between_walls_are_exact_although_a_slope_leaves_the_grid():
    """On four points, sums over the grid would be far off."""
    grid = fm.Grid(4, (0, np.pi))
    orbitals, state, a = condensate(grid, lambda x: np.sin(x) + 1j * np.sin(2 * x))
    mean = -8 / (3 * np.pi)
    assert orbitals.mean_momentum(state, a) == pytest.approx(mean)
    assert orbitals.momentum_variance(state, a) == pytest.approx(5 * (2.5 - mean**2))
    orbitals, state, a = condensate(grid, lambda x: np.sin(4 * x))
    assert orbitals.momentum_variance(state, a) == pytest.approx(5 * 16)


def test_the_centre_of_mass_of_the_harmonic_interaction_model_feels_no_interaction():
    grid, particles, strength = fm.Grid(40, (-7, 7)), 3, 0.2
    found = []
    for modes in 1, 8:
        a = fm.Bosons("a", particles, modes)
        system = fm.RealSpace(grid, fm.Trap(a, lambda x: x**2 / 2), fm.Pair(a, potential=np.square, strength=strength))
        frequency = np.sqrt(1 + 2 * (particles - 1) * strength)
        orbitals = fm.Orbitals.from_functions(grid, {a: [lambda x, w=frequency: gaussian(x) ** w]}, masses={a: 1})
        ground = fm.eigenstates(system.hamiltonian(orbitals), fm.Space(a))
        state = ground.states[0]
        found.append([orbitals.position_variance(state, a), orbitals.momentum_variance(state, a)])
        assert orbitals.kinetic_energy(state, a) == pytest.approx(ground.energies[0] / 2, rel=1e-5)  # virial theorem
    assert np.allclose(found, [[1.5 / frequency, 1.5 * frequency], [1.5, 1.5]], rtol=1e-4)


def test_flux_enters_current_and_kinetic_energy_but_not_the_momentum():
    grid = fm.Grid(8, (0, 2 * np.pi), periodic=True)
    orbitals, state, a = condensate(grid, lambda x: np.exp(2j * x), vector_potentials={"a": 0.5})
    assert np.allclose(orbitals.current(state, a), 5 * 1.5 / 2 / (2 * np.pi))
    assert orbitals.kinetic_energy(state, a) == pytest.approx(5 * 1.5**2 / 4)
    assert orbitals.mean_momentum(state, a) == pytest.approx(2)
    assert orbitals.kicked(-1).kinetic_energy(state, a) == pytest.approx(5 * 0.5**2 / 4)


@pytest.mark.ranks
@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize("kind, periodic", [(fm.Bosons, False), (fm.Fermions, True)])
def test_correlations_of_spinors_match_the_wave_function(kind, periodic, momentum):
    grid, a, b = fm.Grid(5, (1, 3), periodic), kind("a", 2, 3), fm.Bosons("b", 1, 2)
    state, orbitals = fm.Space(a, b).random_state(1), random_orbitals(grid, [a, b], levels=2)
    axis = (grid.momenta if momentum else grid.axes)[0]
    psi = wave_function(state, orbitals, momentum).reshape((2, len(axis)) * 3)
    coherence = 2 * np.einsum("axmycz,bwmycz->abxw", psi.conj(), psi)
    own, cross = (2 * np.einsum(f"axbycz->{kept}", abs(psi) ** 2) for kept in ("abxy", "acxz"))
    n, m = np.einsum("aaxx->ax", coherence).real, cross.sum((0, 2)) / 2
    density = orbitals.momentum_distribution if momentum else orbitals.density
    assert np.allclose(density(state, a, level=1) * (axis[1] - axis[0]), n[1])
    for method, partners, level, expected in [
        (orbitals.g1, [a], None, np.trace(coherence) / np.sqrt(np.outer(n.sum(0), n.sum(0)))),
        (orbitals.g1, [a], (0, 1), coherence[0, 1] / np.sqrt(np.outer(n[0], n[1]))),
        (orbitals.g2, [a], None, own.sum((0, 1)) / np.outer(n.sum(0), n.sum(0))),
        (orbitals.g2, [a], 1, own[1, 1] / np.outer(n[1], n[1])),
        (orbitals.g2, [a, b], (0, None), cross[0].sum(0) / np.outer(n[0], m.sum(0))),
    ]:
        assert np.allclose(method(state, *partners, level=level, momentum=momentum), expected)
        if periodic or momentum:  # between walls, interpolation keeps the norm of the shortest wave, not its values
            column = method(state, *partners, level=level, momentum=momentum, reference=axis[3])
            assert np.allclose(column, expected[:, 3])


def test_levels_of_a_mixture_match_the_wave_function():
    grid, a, b = fm.Grid(5, (1, 3), True), fm.Bosons("a", 2, 3), fm.Fermions("b", 1, 2)
    state, orbitals = fm.Space(a, b).random_state(1), random_orbitals(grid, [a, b], levels=2, masses={a: 1})
    psi = wave_function(state, orbitals).reshape(2, 5, -1)
    local = 2 * np.einsum("axr,bxr->abx", psi.conj(), psi)
    assert np.allclose(orbitals.level_matrix(state, a, local=True) * grid.cell, local)
    assert np.allclose(orbitals.level_matrix(state, a), local.sum(2))
    assert np.allclose(orbitals.populations(state, a), np.einsum("aax->a", local))
    assert orbitals.probability(state, a, (0, 9), level=1) == pytest.approx(local[1, 1].sum().real / 2)
    assert np.allclose(sum(orbitals.current(state, a, level=l) for l in (0, 1)), orbitals.current(state, a))
    assert orbitals.natural_orbitals(state, a)[1].shape == (3, 2, 5)
    for momentum, mean, variance in [
        (False, orbitals.mean_position, orbitals.position_variance),
        (True, orbitals.mean_momentum, orbitals.momentum_variance),
    ]:
        weights = (abs(wave_function(state, orbitals, momentum)) ** 2).sum(2)
        values = np.outer([0, 1], (grid.momenta if momentum else grid.axes)[0]).ravel()
        sums = values[:, None] + values
        assert mean(state, a, level=1) == pytest.approx((weights * sums).sum() / local[1, 1].sum().real)
        assert variance(state, a, level=1) == pytest.approx((weights * sums**2).sum() - (weights * sums).sum() ** 2)


def test_what_cannot_be_measured_is_refused():
    orbitals, state, a = condensate(fm.Grid(8, (0, 2 * np.pi), True), (1, 1j))
    plane = condensate(fm.Grid((4, 4), (0, 1)), 1)[0]
    for message, call in {
        "from 0 to 1": lambda: orbitals.density(state, a, level=2),
        "both points or for neither": lambda: orbitals.g1(state, a, level=(0, None)),
        "or a pair": lambda: orbitals.g2(state, a, level=(0, 0, 0)),
        "the nearest is 1": lambda: orbitals.g1(state, a, reference=0.8, momentum=True),
        "outside the grid": lambda: orbitals.g1(state, a, reference=5, momentum=True),
        "two or three axes": lambda: orbitals.angular_momentum(state, a),
        "along the axis 2": lambda: plane.angular_momentum(state, a, 0),
        "the axis must be": lambda: orbitals.momentum_variance(state, a, 1),
        "same internal levels": lambda: orbitals.inner(state, state, condensate(orbitals.grid, 1)[0]),
    }.items():
        with pytest.raises(fm.InputError, match=message):
            call()
    state.space.memory = 1000
    with pytest.raises(fm.InputError, match="the transform to 64 momenta"):
        plane.momentum_distribution(state, a)


def test_pair_correlations_of_spinors_keep_their_digits_where_the_orbitals_cancel():
    grid, a = fm.Grid(32, (-6, 6)), fm.Bosons("a", 2, 2)
    functions = [(lambda x, s=s: gaussian(x) + s * gaussian(x - 3),) * 2 for s in (1, -1)]
    orbitals = fm.Orbitals.from_functions(grid, {a: functions})
    c = grid.overlaps(orbitals[a], np.array([[gaussian(grid.axes[0])] * 2]))[:, 0]
    state = fm.Space(a).state(np.array([c[0] ** 2, np.sqrt(2) * c[0] * c[1], c[1] ** 2]) / (c @ c))
    inside = abs(grid.axes[0]) < 3.1
    assert np.allclose(orbitals.g2(state, a)[np.ix_(inside, inside)], 0.5, rtol=1e-6)
