"""Few moving orbitals under all terms at once, against the variational principle for a dense wave function."""

from itertools import combinations, product

import numpy as np
import pytest
from first_quantised import random_orbitals, wave_function

import fockmpi as fm

pytestmark = pytest.mark.filterwarnings(
    "ignore:the least occupied", "ignore:the orbitals are too few", "ignore:the grid"
)

GRID, SIZE = fm.Grid(3, (0, 3), periodic=True), 6
X = GRID.axes[0]


def field(x, t):
    return np.exp(1j * x * (1 + t)) * (1 + x / 3)


def loss(x, t):
    return 0.1 * x * (1 + t)


def skewed(d):
    return np.exp(-((d - 0.4) ** 2))


def system_of(a, b):
    terms = [fm.Contact(a, strength=lambda t: 0.8 + t, profile=np.cos, levels=(0, 1))]
    terms += [fm.Pair(a, potential=skewed, vector=True, levels=(1, 0), strength=0.7)]
    terms += [fm.Pair(a, potential=np.cos, strength=0.3, levels=(1, 1))]
    terms += [fm.Pair(b, a, potential=skewed, vector=True), fm.Contact(a, b, profile=np.sin, levels=(1, 0))]
    for one, mass in (a, 1), (b, 2):
        terms += [fm.Trap(one, np.sin, level=1, mass=mass), fm.Flux(one, lambda t: 0.3 + t)]
        terms += [fm.Absorber(one, loss, level=0), fm.Rabi(one, field, strength=0.5, levels=(1, 0))]
    return fm.RealSpace(GRID, *terms, levels={a: 2, b: 2})


def on_axis(matrix, psi, axis):
    return np.moveaxis(np.tensordot(matrix, psi, (1, axis)), 0, axis)


def image(psi, time, absorbs=True):
    """H psi, where the last axis is the particle of the second species."""
    k, rabi = 2 * np.pi * (np.fft.fftfreq(3) - (0.3 + time) / 3), np.diag(0.5 * field(X, time))
    kinetic = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(3), axis=0), axis=0)
    rest = np.block([[-1j * absorbs * np.diag(loss(X, time)), rabi.conj()], [rabi, np.diag(np.sin(X))]])
    d, up, last = (X[:, None] - X + 1) % 3 - 1, np.array([[0, 1], [0, 0]]), psi.ndim - 1
    within = np.kron(up, (0.8 + time) * np.diag(np.cos(X))) + np.kron(up.T, 0.7 * skewed(d))
    within += within.T + np.kron(np.diag([0, 0.3]), np.cos(d))
    between = np.tile(skewed(d).T, (2, 2)) + np.kron(up.T, np.diag(np.sin(X)))
    total = sum(on_axis(np.kron(np.eye(2), kinetic / (1 + (i == last))) + rest, psi, i) for i in range(psi.ndim))
    places = np.indices(psi.shape)
    for i, j in combinations(range(psi.ndim), 2):
        total += (between if j == last else within)[places[i], places[j]] * psi
    return total


def tangent_part(vector, state, orbitals):
    """The projection on all changes of the wave function that its coefficients and orbitals can make."""
    space, psi = state.space, wave_function(state, orbitals)
    changes = [wave_function(space.state(row), orbitals) for row in np.eye(space.dimension)]
    for a, axes in zip(space.species, (range(psi.ndim - 1), [psi.ndim - 1])):
        for target, orbital in product(np.eye(SIZE), orbitals[a]):
            changes.append(sum(on_axis(np.outer(target, orbital.conj()), psi, axis) for axis in axes))
    columns = np.reshape(changes, (len(changes), -1)).T
    return (columns @ np.linalg.lstsq(columns, vector.ravel(), 1e-10)[0]).reshape(psi.shape)


MIXTURES = [(fm.Bosons("a", 3, 2), fm.Bosons("b", 1, 2)), (fm.Fermions("a", 2, 4), fm.Fermions("b", 1, 2))]


@pytest.mark.parametrize("a, b", MIXTURES)
@pytest.mark.parametrize("step", [1e-4, -1e-4])
def test_the_motion_is_the_part_of_the_exact_one_that_the_orbitals_allow(a, b, step):
    system = system_of(a, b) if step > 0 else system_of(a, b).without_absorbers()
    start = fm.Space(a, b).random_state(1), random_orbitals(GRID, (a, b), 2)
    times = 0.2 + step * np.array([0, 199, 200, 201])
    _, before, (time, *now), after = fm.evolve_orbitals(system, *start, times, tolerance=1e-10)
    rate = (wave_function(*after[1:]) - wave_function(*before[1:])) / (2 * step)
    exact = -1j * image(wave_function(*now), time, step > 0)
    assert np.linalg.norm(rate - tangent_part(exact, *now)) < 1e-5
    assert np.linalg.norm(rate - exact) > 0.1


@pytest.mark.parametrize("a, b", MIXTURES)
def test_no_change_of_the_orbitals_lowers_a_relaxed_state(a, b):
    ground = fm.relax(system_of(a, b), fm.Space(a, b), time=0.4, starts=1)
    psi = wave_function(ground.states[0], ground.orbitals)
    residual = image(psi, 0.4, False) - ground.energies[0] * psi
    assert np.linalg.norm(tangent_part(residual, ground.states[0], ground.orbitals)) < 1e-7
    assert np.linalg.norm(residual) > 0.01
