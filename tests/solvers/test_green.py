"""Spectra between two operators, and Green's functions, against dense resolvents."""

import numpy as np
import oracle
import pytest
from rings import bose_hubbard, bose_hubbard_matrix, hopping

import fockmpi as fm
from fockmpi.solvers import spectra

pytestmark = pytest.mark.ranks
POINTS = np.array([0.2j, -0.5j, 3 + 0.4j, 12 - 1j])


@pytest.mark.parametrize("phase", [1, np.exp(0.3j)])
@pytest.mark.parametrize("kept", [0, 1 << 21])
def test_two_operators_and_their_bounds(phase, kept, scheme, monkeypatch):
    monkeypatch.setattr(spectra, "KEPT_AMPLITUDES", kept)
    H, space = bose_hubbard(5, 5, 2.0, scheme, phase)
    (atoms,), dense = space.species, oracle.Dense(*space.species)
    energies, states = np.linalg.eigh(bose_hubbard_matrix(space, 2.0, phase))
    ground = states[:, 0]
    kets, bras = (states.conj().T @ dense.number(atoms, k) @ ground for k in (0, 2))
    weights, poles, total = bras.conj() * kets, energies - energies[0], np.linalg.norm(kets) * np.linalg.norm(bras)
    exact = (weights / (POINTS[:, None] - poles)).sum(axis=1)

    def found(**options):
        return fm.spectrum(H, space.state(2 * ground), atoms.number(0), other=atoms.number(2), **options)

    sharp = found(complex_frequencies=POINTS, tolerance=1e-9)
    assert sharp.weights.dtype == (float if phase == 1 else complex) and np.isclose(sharp.weights.sum(), weights.sum())
    assert (abs(sharp.green(POINTS) - exact) < 1e-9 * total / abs(POINTS.imag)).all()
    rough = found(steps=12)
    with pytest.warns(UserWarning, match="may not give the Green's function"):
        errors = abs(rough.green(POINTS) - exact) * abs(POINTS.imag) / total
    assert (errors <= rough.green_error(POINTS)).all() and errors.max() > 1e-5
    line = np.linspace(-2, 20, 50)
    curve = (weights * 0.5 / np.pi / ((line[:, None] - poles) ** 2 + 0.25)).sum(axis=1)
    assert abs(found(broadening=0.5).curve(line) - curve).max() < 1e-6 * total / (0.5 * np.pi)
    with pytest.raises(fm.ConvergenceError, match=r"Green's function at .*away from the real axis"):
        found(complex_frequencies=POINTS, steps=12)


@pytest.mark.parametrize("symmetric", [False, True])
def test_free_fermions_have_the_resolvent_of_one_particle(symmetric):
    fermions, h = fm.Fermions("f", 3, 7), hopping(7, phase=np.exp(0.2j))
    symmetries = fm.Lattice(7, periodic=True).translations([0]) * symmetric
    H = fm.one_body(h, fermions)
    ground = fm.eigenstates(H, fm.Space(fermions, symmetries=symmetries)).states[0]
    for other in None, 3:
        options = {"other": other and fermions.annihilate(other), "complex_frequencies": POINTS, "tolerance": 1e-9}
        found = fm.spectral_function(H, ground, fermions.annihilate(1), **options)
        exact = [np.linalg.inv(z * np.eye(7) - h)[1, other or 1] for z in [*POINTS, 5.0]]
        assert np.allclose(found.green([*POINTS, 5.0]), exact, rtol=0, atol=1e-8)


def test_the_bound_follows_the_removal_of_a_particle():
    """Only levels with a particle less lie near -10, and few steps do not resolve them."""
    H, space = bose_hubbard(5, 5, 2.0)
    found = fm.spectral_function(H, space.basis_state([1] * 5), space.species[0].annihilate(0), steps=8)
    removal = fm.spectrum(H, space.basis_state([1] * 5), space.species[0].annihilate(0), steps=8)
    point = -removal.poles[-1] + 1e-3j
    assert found.green_error(point) == pytest.approx(removal.green_error(-point)) and found.green_error(point) > 0.1


def test_operators_that_lead_apart_and_refusals():
    H, space = bose_hubbard(2, 3, 1.0)
    (atoms,), state = space.species, space.random_state(0)
    apart = fm.spectrum(H, state, atoms.create(0), other=atoms.annihilate(0), complex_frequencies=[1j])
    assert not len(apart.poles) and apart.green(1j) == 0
    with pytest.raises(fm.InputError, match="other"):
        fm.spectrum(H, state, atoms.create(0), other=state)
    with pytest.raises(fm.InputError, match="complex_frequencies must be finite"):
        fm.spectrum(H, state, atoms.create(0), complex_frequencies=[np.inf])
