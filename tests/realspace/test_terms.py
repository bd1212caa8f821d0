"""Rotation, flux, absorbers, internal levels and dipoles, against closed forms and first-quantised wave functions."""

import numpy as np
import pytest
from scipy.linalg import expm

import fockmpi as fm
from fockmpi.realspace import separable, slabs

pytestmark = pytest.mark.filterwarnings("ignore:the least occupied", "ignore:the orbitals are too few")


def harmonic(*x):
    return sum(c**2 for c in x) / 2


def condensed(atoms):
    return fm.Space(atoms).basis_state([atoms.particles] + [0] * (atoms.modes - 1))


def last(*arguments, **options):
    *_, (_, state, orbitals) = fm.evolve_orbitals(*arguments, **options)
    return state, orbitals


@pytest.fixture
def thin_slabs(monkeypatch):
    monkeypatch.setattr(slabs, "LEAST_POINTS", 8)


def springs(ndim, modes, points, particles=4, strength=0.02):
    atoms = fm.Bosons("atoms", particles, modes)
    pair = fm.Pair(atoms, potential=np.square, strength=strength)
    system = fm.RealSpace(fm.Grid([points] * ndim, (-5, 5)), fm.Trap(atoms, harmonic), pair)
    return fm.relax(system, fm.Space(atoms), starts=1).energies[0]


@pytest.mark.filterwarnings("ignore:the grid")
@pytest.mark.parametrize("ndim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_harmonic_interaction_model(ndim):
    mean_field, exact = 2 * ndim * np.sqrt(1 + 6 * 0.02), ndim / 2 * (3 * np.sqrt(1 + 8 * 0.02) + 1)
    assert springs(ndim, 1, 20) == pytest.approx(mean_field, abs=1e-8)
    errors = [springs(ndim, modes, 20) - exact for modes in (2, 1 + ndim)]
    assert mean_field - exact > errors[0] > errors[1] > 0
    assert errors[1] < 3e-3 * (mean_field - exact)


@pytest.mark.ranks
@pytest.mark.filterwarnings("ignore:the grid")
def test_one_orbital_of_the_harmonic_interaction_model_in_three_dimensions(thin_slabs):
    assert springs(3, 1, 18) == pytest.approx(6 * np.sqrt(1 + 6 * 0.02), abs=1e-7)


def test_free_particles_in_a_rotating_anisotropic_trap():
    wx, wy, frequency = 1.0, 1.3, 0.6
    root = np.sqrt((wx**2 - wy**2) ** 2 / 4 + 2 * frequency**2 * (wx**2 + wy**2))
    slow, fast = (np.sqrt((wx**2 + wy**2) / 2 + frequency**2 + sign * root) for sign in (-1, 1))
    levels = sorted((n + 0.5) * slow + (m + 0.5) * fast for n in range(3) for m in range(3))
    atoms, grid = fm.Fermions("atoms", 2, 3), fm.Grid((32, 32), (-6.5, 6.5))
    system = fm.RealSpace(grid, fm.Trap(atoms, lambda x, y: harmonic(wx * x, wy * y)), fm.Rotation(atoms, frequency))
    sums = [levels[0] + levels[1], levels[0] + levels[2], levels[1] + levels[2]]
    assert np.allclose(fm.eigenvalues(system.hamiltonian(), fm.Space(atoms)), sums, rtol=0, atol=1e-8)
    assert fm.relax(system, fm.Space(atoms)).energies[0] == pytest.approx(sums[0], abs=1e-8)


@pytest.mark.ranks
def test_a_cloud_in_a_rotating_trap_follows_the_classical_orbit(thin_slabs):
    atoms, grid, squares = fm.Bosons("atoms", 3, 1), fm.Grid((30, 32), (-6, 6)), np.array([1.0, 1.44])
    trap, contact = fm.Trap(atoms, lambda x, y: (x**2 + 1.44 * y**2) / 2), fm.Contact(atoms, strength=0.3)
    x, y = grid.coordinates
    start = fm.Orbitals(grid, {atoms: np.exp(-harmonic(x - 0.5, y))[None] / np.pi**0.5})
    system = fm.RealSpace(grid, trap, contact, fm.Rotation(atoms, 0.5))
    state, orbitals = last(system, condensed(atoms), start, [0, 0.5], tolerance=1e-7)
    turn = 0.5 * np.array([[0, 1], [-1, 0]])
    expected = expm(0.5 * np.block([[turn, np.eye(2)], [-np.diag(squares), turn]])) @ [0.5, 0, 0, 0]
    centre = [(orbitals.density(state, atoms) * c).sum() * grid.cell / 3 for c in (x, y)]
    assert np.allclose(centre, expected[:2], rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:the starts", "ignore:the grid")
@pytest.mark.parametrize("frequency, turns", [(0.3, 0), (-0.55, -1)])
def test_a_relaxation_finds_the_vortex_that_rotation_favours(frequency, turns):
    atoms, grid = fm.Bosons("atoms", 11, 1), fm.Grid((24, 24), (-6, 6))
    terms = fm.Trap(atoms, harmonic), fm.Contact(atoms, strength=5.0)
    ground = fm.relax(fm.RealSpace(grid, *terms, fm.Rotation(atoms, frequency)), fm.Space(atoms), starts=3)
    at_rest = sum(fm.RealSpace(grid, *terms).energies(ground.states[0], ground.orbitals))
    assert (at_rest - ground.energies[0]) / frequency == pytest.approx(11 * turns, abs=1e-3)


@pytest.mark.parametrize("points", [15, 256])
def test_flux_through_a_ring(points):
    atoms, grid = fm.Bosons("atoms", 4, 1), fm.Grid(points, (0, 2 * np.pi), periodic=True)
    terms = fm.Trap(atoms, mass=2), fm.Contact(atoms, strength=0.5)
    ground = fm.relax(fm.RealSpace(grid, *terms, fm.Flux(atoms, 1.8)), fm.Space(atoms), starts=1)
    assert ground.energies[0] == pytest.approx(4 * 0.2**2 / 4 + 3 / (2 * np.pi), abs=1e-9)
    assert np.allclose(ground.orbitals.current(ground.states[0], atoms), 4 / (2 * np.pi) * 0.2 / 2, atol=1e-7)

    ramp = fm.RealSpace(grid, *terms, fm.Flux(atoms, lambda t: 1.8 + t))
    state, orbitals = last(ramp, ground.states[0], ground.orbitals, [0, 2])
    *_, (_, fixed) = fm.evolve(ramp.hamiltonian(ground.orbitals), ground.states[0], [0, 2])
    phase = np.exp(-1j * ((1.8**3 + 0.2**3) / 3 + 3 / np.pi))
    assert ground.orbitals.inner(ground.states[0], state, orbitals) == pytest.approx(phase, abs=1e-6)
    assert fm.inner(ground.states[0], fixed) == pytest.approx(phase, abs=1e-6)
    assert np.allclose(orbitals.current(state, atoms), 4 / (2 * np.pi) * -1.8 / 2, atol=1e-6)


def test_rabi_oscillation():
    atoms, grid, coupling, detuning = fm.Bosons("atoms", 5, 1), fm.Grid(40, (-6, 6)), 0.7, 0.9
    terms = fm.Trap(atoms, harmonic), fm.Contact(atoms, strength=0.3), fm.Trap(atoms, detuning, level=1)
    ground = fm.relax(fm.RealSpace(grid, *terms, levels={atoms: 2}), fm.Space(atoms), starts=1)
    system = fm.RealSpace(grid, *terms, fm.Rabi(atoms, 1j, strength=coupling), levels={atoms: 2})
    rate = np.hypot(2 * coupling, detuning)
    for time, state, orbitals in fm.evolve_orbitals(system, ground.states[0], ground.orbitals, [0, 0.8, 2.5]):
        excited = (2 * coupling / rate * np.sin(rate * time / 2)) ** 2
        assert np.allclose(orbitals.populations(state, atoms), [5 - 5 * excited, 5 * excited], rtol=0, atol=1e-6)


def ring_kinetic(points, flux=0.0):
    k = 2 * np.pi * np.fft.fftfreq(points)
    return np.fft.ifft((k[:, None] - 2 * np.pi * flux / points) ** 2 / 2 * np.fft.fft(np.eye(points), axis=0), axis=0)


def wave_function(state, orbitals, a, b):
    """Of two particles, up to a phase: the one eigenvector of their density matrix."""
    first, second = (orbitals[one].reshape(one.modes, -1) for one in (a, b))
    rho = fm.density_matrix(state, a, b)
    return np.einsum("kslq,kx,sy,lv,qu->uvxy", rho, first.conj(), second.conj(), second, first, optimize=True)


@pytest.mark.ranks
@pytest.mark.filterwarnings("ignore:the grid")
@pytest.mark.parametrize("kind", [fm.Bosons, fm.Fermions, None])
def test_all_terms_together_on_two_particles(kind):
    """With every orbital there is, and with one particle of each of two species where there is no kind."""
    grid, size = fm.Grid(3, (0, 3), periodic=True), 6
    a, b = (kind("a", 2, size),) * 2 if kind else (fm.Bosons(name, 1, size) for name in "ab")
    x, unit = grid.axes[0], np.eye(size)
    skew = 0.0 if kind else 0.4
    terms = [fm.Contact(a, b, strength=0.8, profile=np.cos, levels=(0, 1))]
    terms += [fm.Pair(a, b, potential=lambda d: np.exp(-((d - skew) ** 2)), vector=True)]
    terms += [fm.Pair(a, b, potential=np.cos, strength=0.3, levels=(1, 1))]
    for one in {a, b}:
        terms += [fm.Trap(one, np.sin, level=1), fm.Flux(one, 0.3), fm.Absorber(one, lambda x: 0.2 * x, level=0)]
        terms += [fm.Rabi(one, lambda x: np.exp(1j * x), strength=0.5, levels=(1, 0))]
    system = fm.RealSpace(grid, *sorted(terms, key=lambda term: term.label), levels={a: 2, b: 2})

    field, kinetic = np.diag(0.5 * np.exp(1j * x)), ring_kinetic(3, 0.3)
    h = np.block([[kinetic - 0.2j * np.diag(x), field.conj()], [field, kinetic + np.diag(np.sin(x))]])
    d, zero = (x[:, None] - x + 1) % 3 - 1, np.zeros((3, 3))
    contact = np.block([[zero, np.diag(0.8 * np.cos(x))], [zero, zero]])
    W = np.tile(np.exp(-((d - skew) ** 2)), (2, 2)) + np.kron(np.diag([0, 0.3]), np.cos(d)) + contact
    H = np.kron(h, unit) + np.kron(unit, h) + np.diag((W + contact.T if kind else W).ravel())
    sites, space = fm.Orbitals(grid, dict.fromkeys((a, b), unit.reshape(size, 2, 3))), fm.Space(*system.species)
    start, step = space.random_state(1), expm(-0.6j * H)
    expected = step @ wave_function(start, sites, a, b).reshape(size**2, -1) @ step.conj().T

    state, orbitals = last(system, start, sites, [0, 0.6])
    *_, (_, fixed) = fm.evolve(system.hamiltonian(sites), start, [0, 0.6], hermitian=False)
    assert state.norm() < 0.95
    for found in wave_function(state, orbitals, a, b), wave_function(fixed, sites, a, b):
        assert np.allclose(found.reshape(size**2, -1), expected, rtol=0, atol=1e-7)


@pytest.mark.filterwarnings("ignore:the grid")
def test_an_absorber_on_moving_orbitals_leaves_the_probability_that_none_is_lost():
    atoms, grid = fm.Bosons("atoms", 3, 2), fm.Grid(31, (0, 31), periodic=True)
    x, loss = grid.axes[0], np.clip(grid.axes[0] - 18, 0, None) / 10
    system = fm.RealSpace(grid, fm.Trap(atoms), fm.Absorber(atoms, loss, strength=lambda t: 1.0))
    packets = np.linalg.qr(np.exp(-((x - 15) ** 2) / 8 + 1j * x)[:, None] * x[:, None] ** [0, 1])[0].T
    state, orbitals = last(system, condensed(atoms), fm.Orbitals(grid, {atoms: packets}), [0, 6])
    alone = abs(expm(-6j * (ring_kinetic(31) - 1j * np.diag(loss))) @ packets[0]) ** 2
    assert state.norm() ** 2 == pytest.approx(alone.sum() ** 3, rel=1e-6)
    assert np.allclose(orbitals.density(state, atoms) / state.norm() ** 2, 3 * alone / alone.sum(), atol=1e-6)


def dipolar_energy(radial, axial):
    """Of two dipoles along z in one Gaussian, whose density has these standard deviations."""
    from scipy.integrate import quad

    def integrand(c):
        return (3 * c**2 - 1) / (radial**2 * (1 - c**2) + axial**2 * c**2) ** 1.5

    return quad(integrand, 0, 1, epsabs=1e-13)[0] / (6 * np.pi**0.5)


@pytest.mark.ranks
@pytest.mark.parametrize(
    "axial, reach, direction, factor", [(1.3, 9.5, (0, 0, 2), 1), (0.1, 0.75, (0, 0, 1), 1), (0.5, 4, (1, 1, 0), -0.5)]
)
def test_the_dipolar_energy_of_a_gaussian(axial, reach, direction, factor, thin_slabs):
    atoms, grid = fm.Bosons("atoms", 2, 1), fm.Grid([24] * 3, ((-7, 7), (-7, 7), (-reach, reach)))
    x, y, z = grid.coordinates
    cloud = np.exp(-(x**2 + y**2 + (z / axial) ** 2) / 4)
    orbitals = fm.Orbitals(grid, {atoms: cloud[None] / np.sqrt((cloud**2).sum() * grid.cell)})
    system = fm.RealSpace(grid, fm.Trap(atoms), fm.Dipoles(atoms, direction=direction))
    found = system.energies(condensed(atoms), orbitals).interaction
    assert found == pytest.approx(factor * dipolar_energy(1, axial), rel=1e-7)


@pytest.mark.parametrize("periodic", [False, True])
def test_fast_transforms_move_orbitals_as_matrices_do(periodic, monkeypatch):
    atoms, grid = fm.Bosons("atoms", 3, 2), fm.Grid(128, (-9, 9), periodic=periodic)
    contact = fm.Contact(atoms, strength=0.3)
    ground = fm.relax(fm.RealSpace(grid, fm.Trap(atoms, harmonic), contact), fm.Space(atoms), starts=1)
    system = fm.RealSpace(grid, fm.Trap(atoms, lambda x: -np.exp(-((x - 1) ** 2) / 8)), contact)
    by_matrix = last(system, ground.states[0], ground.orbitals, [0, 0.5])
    monkeypatch.setattr(separable, "LONG_POINTS", 128)
    assert separable.Waves.suit(grid.directions[0], 1.0, system.potential(atoms))
    state, orbitals = last(system, ground.states[0], ground.orbitals, [0, 0.5])
    assert orbitals.inner(state, *by_matrix) == pytest.approx(1, abs=1e-7)


A, F = fm.Bosons("a", 2, 2), fm.Fermions("f", 2, 2)
LINE = fm.Grid(8, (0, 1))


@pytest.mark.parametrize(
    "term, message",
    [
        (lambda: fm.Rotation(A, 0.5), "two or three axes"),
        (lambda: fm.Rotation(A, "fast"), "frequency"),
        (lambda: fm.Flux(A, 0.5), "periodic along x"),
        (lambda: fm.Flux(A, 0.5, axis=1), "periodic along y"),
        (lambda: fm.Rabi(A), "level 1, but its species has 1"),
        (lambda: fm.Rabi(A, levels=(1, 1)), "two different levels"),
        (lambda: fm.Trap(A, level=-1), "at least 0"),
        (lambda: fm.Contact(A, levels=(0, 2)), "level 2"),
        (lambda: fm.Contact(A, levels=1), "two numbers"),
        (lambda: fm.Contact(A, profile=lambda x, t: x), "cannot depend on time"),
        (lambda: fm.Absorber(A, lambda x: x - 0.5), "must not be negative"),
        (lambda: fm.Absorber(A, 1.0, strength=-1), "must not be negative"),
        (lambda: fm.Pair(A, potential=np.exp, vector=True), "at r and at -r"),
        (lambda: fm.Dipoles(A), "three axes"),
        (lambda: fm.Dipoles(A, direction=(0, 0, 0)), "not all zero"),
    ],
)
def test_bad_terms_are_refused(term, message):
    with pytest.raises(fm.InputError, match=message):
        fm.RealSpace(LINE, fm.Trap(A), term())


def test_levels_must_be_named_and_must_match():
    with pytest.warns(UserWarning, match="never meet"), pytest.raises(fm.InputError, match="name two"):
        fm.RealSpace(LINE, fm.Trap(F), fm.Contact(F), levels={F: 2})
    with pytest.raises(fm.InputError, match="1 internal level"):
        fm.RealSpace(LINE, fm.Trap(A), levels={"a": 2}).hamiltonian(fm.RealSpace(LINE, fm.Trap(A)).orbitals())
