"""Evolution with loss that is kept in a folder."""

from contextlib import closing

import h5py
import numpy as np
import pytest
from kept_dimer import ATOMS, HOPPING, evolve
from lindblad import assert_same_jumps

import fockmpi as fm
from fockmpi.parallel.team import Team, world
from fockmpi.solvers.propagator import Propagator

JUMPS = [0.7 * ATOMS.annihilate(0), 0.8 * ATOMS.number(1)]
LOSSY = HOPPING - 0.4j * ATOMS.number(0)
TIMES = [0, 0.5, 2]
KINDS = {
    "jumps": {"jumps": JUMPS, "seed": 12},
    "driven jumps": {"jumps": [fm.driven(JUMPS[0], np.cos), JUMPS[1]], "seed": 12},
    "not Hermitian": {"H": LOSSY, "hermitian": False},
    "normalized": {"H": fm.driven(LOSSY, np.cos), "hermitian": False, "normalize": True},
    "imaginary": {"imaginary": True},
}
ON_RANKS = {"driven jumps": "rows", "not Hermitian": "terms"}


@pytest.mark.parametrize("kind", [pytest.param(k, marks=[pytest.mark.ranks] * (k in ON_RANKS)) for k in KINDS])
def test_stopping_after_every_step_changes_nothing(shared_path, kind):
    options = KINDS[kind] | {"times": TIMES, "scheme": ON_RANKS.get(kind, "terms"), "max_step": 0.7}
    whole = evolve(None, measure=None, **options)
    logs, states = zip(*((whole.log_norm, state) for _, state in whole))
    stops = 0
    while True:
        course = evolve(shared_path, measure=lambda *_: {"log": course.log_norm}, wall_time=0, **options)  # noqa: B023
        try:
            *_, (_, last) = course
            break
        except SystemExit:
            stops += 1
    assert stops >= 4 and (last - states[-1]).norm() < 1e-9
    assert_same_jumps(course.jumps, whole.jumps)
    assert ("jumps" in options) == (last.space.species[0].particles < 3)
    assert np.array_equal(fm.load(shared_path).to_numpy(), last.to_numpy())
    with h5py.File(shared_path / "results.h5") as file:
        np.testing.assert_allclose(file["log"], logs, rtol=0, atol=1e-9)


@pytest.mark.ranks
def test_a_finished_trajectory_gives_its_record_again_and_can_be_extended(shared_path):
    def jumps(folder, times):
        course = evolve(folder, times, measure=None, **KINDS["jumps"])
        list(course)
        return course.jumps

    first = jumps(shared_path, [0, 1])
    assert first and jumps(shared_path, [0, 1]) == first
    assert_same_jumps(jumps(shared_path, [0, 1, 3]), jumps(None, [0, 3]))


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("jumps", {"seed": 3}, "the seed was"),
        pytest.param("jumps", {"jumps": JUMPS[::-1]}, "jump 0 has changed", marks=pytest.mark.ranks),
        ("jumps", {"jumps": []}, "the number of jumps was 2"),
        ("jumps", {"H": HOPPING + ATOMS.create(0) ** 4 * ATOMS.annihilate(0) ** 4}, "the Hamiltonian has changed"),
        ("driven jumps", {"jumps": [fm.driven(JUMPS[0], np.cosh), JUMPS[1]]}, "jump 0 at t = "),
        ("not Hermitian", {"H": LOSSY.adjoint()}, "the Hamiltonian has changed"),
        ("not Hermitian", {"normalize": True}, "normalize was"),
    ],
)
def test_other_physics_is_refused(shared_path, kind, change, message):
    list(evolve(shared_path, [0, 0.1], measure=None, **KINDS[kind]))
    with pytest.raises(fm.InputError, match=message):
        list(evolve(shared_path, [0, 0.1], measure=None, **KINDS[kind] | change))


def test_a_snapshot_without_the_discarded_norm_gives_no_number_for_it():
    propagator = Propagator(HOPPING, fm.Space(ATOMS).basis_state([3, 0]), [0, 2], imaginary=True)
    propagator.step(1)
    propagator.restore({name: value for name, value in propagator.snapshot().items() if name != "log_norm"})
    propagator.step(2)
    assert np.isnan(propagator.log_norm) and np.isclose(propagator.state.norm(), 1)


@pytest.mark.ranks
def test_a_trajectory_goes_on_with_other_ranks_and_another_scheme(shared_path):
    """Its first space is too large for the whole exponential."""
    atoms, ring = fm.Bosons("atoms", 5, 6), fm.Lattice(6, periodic=True)
    H, jumps = ring.hopping(atoms) + 2 * ring.onsite(atoms), [0.5 * atoms.annihilate(k) for k in range(6)]

    def run(folder, last, **where):
        start = fm.Space(atoms, **where).basis_state([1, 1, 1, 1, 1, 0])
        keeping = {"checkpoint": folder, "checkpoint_every": 0} if folder else {}
        course = fm.evolve(H, start, [0, 1, 5], jumps=jumps, seed=13, **keeping)
        with closing(course):
            amplitudes = next(state for time, state in course if time == last).to_numpy()
        return course.jumps, amplitudes

    early, _ = run(shared_path, 1, scheme="rows")
    (record, amplitudes), expected = world().on_root(lambda: [run(f, 5, comm=Team(None)) for f in (shared_path, None)])
    assert 0 < len(early) < len(record)
    assert_same_jumps(record, expected[0])
    np.testing.assert_allclose(amplitudes, expected[1], rtol=0, atol=1e-9)
