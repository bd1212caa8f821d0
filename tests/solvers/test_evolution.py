import numpy as np
import pytest
from rings import bose_hubbard, bose_hubbard_matrix, hopping, one_particle
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fockmpi as fm
from fockmpi.solvers.propagator import Propagator

every_method = pytest.mark.parametrize("method", ["auto", "lanczos", "chebyshev"])
DIMER = hopping(2, False)


def last(*arguments, **options):
    return list(fm.evolve(*arguments, **options))[-1][1]


@pytest.mark.ranks
@every_method
@pytest.mark.parametrize("phase", [1, np.exp(0.3j)])
def test_against_the_matrix_exponential(method, phase, scheme):
    H, space = bose_hubbard(4, 4, 2.0, scheme, phase)
    matrix, start = bose_hubbard_matrix(space, 2.0, phase), 3 * space.basis_state([2, 0, 2, 0])
    times = [1.0, 1.0, 1.25, 4.0, 4.0]
    # All states are collected first: a later step must not touch an earlier state, nor the given one.
    results = list(fm.evolve(H, start, times, tolerance=1e-11, method=method))
    assert [time for time, _ in results] == times
    for time, state in results:
        assert np.linalg.norm(state.to_numpy() - expm(-1j * (time - 1) * matrix) @ start.to_numpy()) < 3e-11


def test_changing_a_yielded_state_changes_nothing_else():
    H, space = one_particle(DIMER)
    for time, state in fm.evolve(H, space.basis_state([1, 0]), range(4)):
        np.testing.assert_allclose(state.to_numpy(), [np.cos(time), 1j * np.sin(time)], atol=1e-12)
        state.local[:] = 7


@every_method
def test_bose_hubbard_quench(method):
    H, space = bose_hubbard(8, 8, 2.0)
    states = fm.evolve(H, space.basis_state([2, 0] * 4), [0, 1, 5], tolerance=1e-11, method=method)
    densities = [fm.expectation(space.species[0].number(0), state).real for _, state in states]
    np.testing.assert_allclose(densities, [2, 0.8540709407, 1.0055954584], rtol=0, atol=1e-10)


@pytest.mark.ranks
def test_imaginary_time(scheme):
    H, space = one_particle(DIMER, scheme)
    state = last(H, space.basis_state([1, 0]), [0, 1000], imaginary=True)
    assert state.local.dtype == float
    assert (state.norm(), fm.expectation(H, state)) == pytest.approx((1, -1), abs=1e-12)

    H, space = bose_hubbard(4, 4, 2.0, scheme)
    start = 2 * space.random_state(1)
    for time, state in fm.evolve(H, start, [0, 0.3, 2], imaginary=True):
        expected = expm(-time * bose_hubbard_matrix(space, 2.0)) @ start.to_numpy()
        assert np.linalg.norm(state.to_numpy() - expected / np.linalg.norm(expected)) < 1e-9


def driven_ring(scheme="terms"):
    """A ring with a pulsating interaction and a rotating hopping phase, and its matrix at a time."""
    _, space = bose_hubbard(2, 3, 0.0, scheme)
    (atoms,) = space.species
    forward = sum(-atoms.create((k + 1) % 3) * atoms.annihilate(k) for k in range(3))
    forward = fm.driven(forward, lambda t: np.exp(0.5j * t))
    onsite = sum(atoms.number(k) * (atoms.number(k) - 1) for k in range(3)) / 2
    H = forward + forward.adjoint() + fm.driven(onsite, lambda t: 2 + np.sin(3 * t))
    still, turned, pulse = (bose_hubbard_matrix(space, U, phase) for U, phase in [(0, 1), (0, 1j), (1, 0)])
    return H, space, lambda t: np.cos(t / 2) * still + np.sin(t / 2) * turned + (2 + np.sin(3 * t)) * pulse


@pytest.mark.ranks
@pytest.mark.parametrize("imaginary", [False, True])
def test_a_driven_ring_against_an_ode_solver(imaginary, scheme):
    H, space, matrix = driven_ring(scheme)
    start, unit = space.basis_state([2, 0, 0]), -1 if imaginary else -1j
    solution = solve_ivp(lambda t, y: unit * matrix(t) @ y, (0, 1), start.to_numpy() + 0j, rtol=1e-11, atol=1e-13)
    expected = solution.y[:, -1] / np.linalg.norm(solution.y[:, -1])
    state = last(H, start, [0, 0.4, 1], tolerance=1e-6, imaginary=imaginary, max_step=1)
    assert np.linalg.norm(state.to_numpy() - expected) < 1e-6


@pytest.mark.parametrize(
    ("breakpoints", "times", "options"),
    [((50, 50.1), [0, 100], {}), ((50, 50.1), [100, 50.1, 0], {}), ((), [0, 100], {"max_step": 0.25})],
    ids=["breakpoints", "backwards", "max_step"],
)
def test_a_short_pulse_moves_the_particle(breakpoints, times, options):
    hop, space = one_particle(DIMER)
    H = fm.driven(hop, lambda t: 5 * np.pi * (50 <= t < 50.1), breakpoints=breakpoints)
    state = last(H, space.basis_state([1, 0]), times, **options)
    np.testing.assert_allclose(abs(state.to_numpy()), [0, 1], atol=1e-9)


@pytest.mark.parametrize("method", ["lanczos", "chebyshev", "driven"])
def test_a_propagator_restored_after_every_step(method):
    atoms = fm.Bosons("atoms", 3, 2)
    H, times = fm.one_body(DIMER, atoms), np.linspace(0, 3, 4)
    if method == "driven":
        H, method = fm.driven(H, lambda t: 1.0), "auto"
    state, snapshot = fm.Space(atoms).basis_state([3, 0]), None
    for until in times[1:]:
        while not snapshot or snapshot["time"] != until:
            propagator = Propagator(H, state, times, method=method, max_step=0.4)
            if snapshot:
                propagator.restore(snapshot)
            before = propagator.time
            propagator.step(until)
            assert before < propagator.time <= min(until, before + 0.4)
            state, snapshot = propagator.state, propagator.snapshot()
        assert fm.expectation(atoms.number(0), state).real == pytest.approx(3 * np.cos(until) ** 2, abs=1e-8)
    assert snapshot["steps"] == 9
    assert snapshot["error"] <= 1.001e-9


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize(("method", "steps"), [("lanczos", 100_000), ("chebyshev", 100_000), ("driven", 10_000)])
def test_drift_over_many_steps(method, steps):
    still, space = bose_hubbard(5, 5, 2.0)
    H, start = still, space.basis_state([2, 0, 2, 0, 1])
    if method == "driven":  # its H at all times commute, so the energy under one of them is conserved
        H, method = fm.driven(still, lambda t: 1 + 0.5 * np.sin(t / 50)), "auto"
    propagator = Propagator(H, start, np.arange(steps + 1) * 0.1, tolerance=1e-9, method=method)
    for until in propagator.times:
        while propagator.time != until:
            propagator.step(until)
    drifts = propagator.state.norm() - 1, fm.expectation(still, propagator.state) - fm.expectation(still, start)
    print(propagator.steps, propagator.applications, drifts)
    assert propagator.steps >= steps
    assert np.abs(drifts).max() < 1e-9


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        ([], {}, "list of real"),
        (5.0, {}, "list of real"),
        ([0, 1j], {}, "list of real"),
        ([0, np.nan], {}, "finite"),
        ([0, 2, 1], {}, "one way"),
        ([1, 0], {"imaginary": True}, "backwards"),
        ([0, 1], {"imaginary": "no"}, "True or False"),
        ([0, 1], {"imaginary": True, "method": "chebyshev"}, "real time"),
        ([0, 1], {"tolerance": -1}, "tolerance"),
        ([0, 1], {"max_step": 1e-30}, "too small"),
        ([0, 1], {"method": "euler"}, "lanczos"),
    ],
)
def test_bad_input_is_refused_at_the_call(times, options, cause):
    H, space = one_particle(DIMER)
    with pytest.raises(fm.InputError, match=cause):
        fm.evolve(H, space.basis_state([1, 0]), times, **options)


@pytest.mark.ranks
def test_bad_operators_and_states_are_refused():
    H, space = one_particle([[0, 1], [4, 0]])
    start, (atom,) = space.basis_state([1, 0]), space.species
    with pytest.raises(fm.InputError, match="Hermitian"):
        fm.evolve(H, start, [0, 1])
    with pytest.raises(fm.InputError, match="norm"):
        fm.evolve(atom.number(0), 0 * start, [0, 1])
    with pytest.raises(fm.InputError, match="Hermitian"):
        last(fm.driven(atom.number(0), lambda t: 1j * (t > 0.02)), start, [0, 1])
    with pytest.raises(fm.InputError, match="finite"):
        last(fm.driven(atom.number(0), lambda t: np.nan if t > 0.02 else 1), start, [0, 1])
