import numpy as np
import oracle
import pytest
from rings import bose_hubbard, bose_hubbard_matrix, hopping, one_particle
from scipy.linalg import expm

import fockmpi as fm
from fockmpi.solvers import spectra


def exact_poles(H, space, state, operator, U):
    """Every level of the space that the operator leads to, with its weight."""
    target = fm.apply(operator, state)
    levels, basis = np.linalg.eigh(bose_hubbard_matrix(target.space, U))
    return levels - fm.expectation(H, state).real, abs(basis.conj().T @ target.to_numpy()) ** 2


def lorentzians(poles, weights, frequencies, width):
    return -(weights / (frequencies[:, None] + 1j * width - poles)).sum(1).imag / np.pi


@pytest.mark.ranks
@pytest.mark.parametrize("kind", ["create", "annihilate", "number"])
def test_poles_and_weights_match_full_diagonalisation(kind, scheme):
    H, space = bose_hubbard(3, 4, 2.5, scheme)
    state, operator = fm.eigenstates(H, space).states[0], getattr(space.species[0], kind)(1)
    poles, weights = exact_poles(H, space, state, operator, 2.5)
    result = fm.spectrum(H, 2 * state, operator)
    same = abs(result.poles[:, None] - poles) < 1e-9
    assert same.any(1).all()
    assert weights[~same.any(0)].sum() < 1e-14
    np.testing.assert_allclose(result.weights, same @ weights, atol=1e-12)
    assert np.diff(result.poles).min() > 1e-9


@pytest.mark.parametrize("kept", [0, spectra.KEPT_AMPLITUDES], ids=["two vectors", "orthogonal"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_the_curve_converges_to_its_tolerance(kept, tolerance, monkeypatch):
    monkeypatch.setattr(spectra, "KEPT_AMPLITUDES", kept)
    H, space = bose_hubbard(5, 6, 3.0)
    state, operator = fm.eigenstates(H, space).states[0], space.species[0].create(0)
    poles, weights = exact_poles(H, space, state, operator, 3.0)
    result, frequencies = fm.spectrum(H, state, operator, broadening=0.3, tolerance=tolerance), np.linspace(-5, 60, 900)
    error = abs(result.curve(frequencies) - lorentzians(poles, weights, frequencies, 0.3)).max()
    assert error * np.pi * 0.3 / weights.sum() <= max(result.error(), 1e-12) <= tolerance
    assert all(abs(poles - pole).min() <= bound + 1e-10 for pole, bound in zip(result.poles, result.residuals))


def test_sum_rules_of_a_hubbard_ring():
    up, down = fm.Fermions("up", 4, 9), fm.Fermions("down", 3, 9)
    kinetic = fm.one_body(hopping(9), up) + fm.one_body(hopping(9), down)
    H = kinetic + 4 * sum(up.number(k) * down.number(k) for k in range(9))
    state = fm.eigenstates(H, fm.Space(up, down)).states[0]
    whole = fm.spectral_function(H, state, down.annihilate(2))
    assert whole.weights.sum() == pytest.approx(1, abs=1e-10)
    assert whole.weights @ whole.poles == pytest.approx(4 * fm.expectation(up.number(2), state), abs=1e-9)
    removed = fm.spectrum(H, state, down.annihilate(2))
    assert removed.weights.sum() == pytest.approx(fm.expectation(down.number(2), state), abs=1e-10)
    # The f-sum rule.
    wave = sum(np.exp(2j * np.pi * k / 9) * (up.number(k) + down.number(k)) for k in range(9))
    moments = [part.weights @ part.poles for part in (fm.spectrum(H, state, op) for op in (wave, wave.adjoint()))]
    assert sum(moments) == pytest.approx(2 * (np.cos(2 * np.pi / 9) - 1) * fm.expectation(kinetic, state), abs=1e-8)


@pytest.mark.parametrize("particles", [0, 2, 5])
def test_free_fermions_show_their_orbitals(particles):
    fermions, h = fm.Fermions("a", particles, 5), hopping(5, False) + np.diag([0.3, 0, -0.2, 0.5, 0.1])
    H, (levels, orbitals) = fm.one_body(h, fermions), np.linalg.eigh(h)
    result = fm.spectral_function(H, fm.eigenstates(H, fm.Space(fermions)).states[0], fermions.annihilate(0))
    np.testing.assert_allclose(result.poles, levels, atol=1e-10)
    np.testing.assert_allclose(result.weights, orbitals[0] ** 2, atol=1e-10)


def test_hard_core_bosons_respond_like_free_fermions():
    h, curves = hopping(9, False), []
    for species in fm.Bosons("a", 4, 9, max_occupation=1), fm.Fermions("a", 4, 9):
        H = fm.one_body(h, species)
        state = fm.eigenstates(H, fm.Space(species)).states[0]
        curves.append(fm.spectrum(H, state, species.number(3), broadening=0.1).curve(np.linspace(-1, 5, 200)))
    levels, orbitals = np.linalg.eigh(h)
    density = orbitals[3] ** 2
    poles = np.append(0, np.subtract.outer(levels[4:], levels[:4]))
    weights = np.append(density[:4].sum() ** 2, np.outer(density[4:], density[:4]))
    np.testing.assert_allclose(curves, [lorentzians(poles, weights, np.linspace(-1, 5, 200), 0.1)] * 2, atol=1e-6)


def test_too_few_steps_are_reported():
    H, space = bose_hubbard(5, 6, 3.0)
    state, operator = space.random_state(1), space.species[0].number(0)
    with pytest.raises(fm.ConvergenceError, match="raise the broadening") as failure:
        fm.spectrum(H, state, operator, broadening=0.01, steps=10)
    assert failure.value.partial.steps == 10
    result = fm.spectrum(H, state, operator, steps=10)
    with pytest.warns(UserWarning, match="may not resolve"):
        result.curve([0.0], 0.01)
    with pytest.raises(fm.InputError, match="give a broadening"):
        result.curve([0.0])


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("function", "calls"), [(fm.spectrum, 7), (fm.spectral_function, 7), (fm.spectral_function, 25)]
)
def test_a_stopped_spectrum_resumes(function, calls, monkeypatch):
    monkeypatch.setattr(spectra, "KEPT_AMPLITUDES", 0)
    H, space = bose_hubbard(4, 5, 3.0)
    arguments = H, space.random_state(1), space.species[0].create(0)

    seen = []

    def monitor(progress):
        seen.append(progress.steps)
        if len(seen) == calls:
            raise InterruptedError(progress.snapshot())

    with pytest.raises(InterruptedError) as stop:
        function(*arguments, steps=20, monitor=monitor)
    resumed = function(*arguments, steps=20, monitor=monitor, resume=stop.value.args[0])
    calm = function(*arguments, steps=20)
    assert seen == list(range(1, 20)) * (1 if function is fm.spectrum else 2)
    assert resumed.error(3.0) == pytest.approx(calm.error(3.0))
    np.testing.assert_allclose([resumed.poles, resumed.weights], [calm.poles, calm.weights], atol=1e-12)


@pytest.mark.ranks
def test_two_time_correlations_of_a_state_that_moves(scheme):
    H, space = bose_hubbard(2, 3, 2.0, scheme)
    (atoms,), state, times = space.species, space.random_state(3), np.array([1.0, 1.5, 4.0])
    larger = fm.Space(atoms.with_particles(3))
    dense, more, vector = oracle.Dense(atoms), oracle.Dense(*larger.species), state.to_numpy()
    add = [dense.ladder((atoms, k, oracle.CREATE), target=more) for k in (0, 1)]
    here, there = bose_hubbard_matrix(space, 2.0), bose_hubbard_matrix(larger, 2.0)
    expected = [
        np.vdot(add[1] @ expm(-1j * t * here) @ vector, expm(-1j * t * there) @ add[0] @ vector) for t in times - 1
    ]
    np.testing.assert_allclose(
        fm.correlation(H, state, atoms.annihilate(1), atoms.create(0), times), expected, atol=1e-8
    )
    assert not fm.correlation(H, state, atoms.number(1), atoms.create(0), times).any()


def test_two_time_correlations_under_a_drive():
    hop, space = one_particle(hopping(2, False))
    (atom,), times = space.species, np.array([0, 0.5, 1.5])
    H, state = fm.driven(hop, lambda t: 2 * t), space.basis_state([1, 0])
    values = fm.correlation(H, state, atom.create(0), atom.annihilate(0), times)
    np.testing.assert_allclose(values, np.cos(times**2), atol=1e-8)
    assert not fm.correlation(H, state, atom.create(0), atom.annihilate(1), times).any()
