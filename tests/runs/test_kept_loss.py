"""Evolution with loss that is kept in a folder."""

import json

import h5py
import numpy as np
import pytest
from kept_dimer import ATOMS, HOPPING, evolve
from lindblad import assert_same_jumps

import fockmpi as fm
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


@pytest.mark.ranks
@pytest.mark.parametrize("kind", KINDS)
def test_stopping_after_every_step_changes_nothing(shared_path, scheme, kind):
    options = KINDS[kind] | {"times": TIMES, "scheme": scheme, "max_step": 0.7}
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


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("jumps", {"seed": 3}, "the seed was"),
        ("jumps", {"jumps": JUMPS[::-1]}, "jump 0 has changed"),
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


SCRIPT = """
import json, sys
import numpy as np
import fockmpi as fm

atoms = fm.Bosons("atoms", 6, 6)
h = -np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0)
H = fm.one_body(h, atoms) + sum(atoms.number(k) ** 2 for k in range(6))
start = fm.Space(atoms, scheme=sys.argv[3]).basis_state([1] * 6)
jumps = [0.5 * atoms.annihilate(k) for k in range(6)]
course = fm.evolve(H, start, [0, 1, 2, 3], jumps=jumps, seed=13, checkpoint=sys.argv[1], checkpoint_every=0)
for time, state in course:
    if time == float(sys.argv[2]):
        break
amplitudes = state.to_numpy().view(float).tolist()
if state.space.team.rank == 0:
    print(json.dumps([course.jumps, amplitudes]))
"""


def test_a_trajectory_goes_on_with_other_ranks_and_another_scheme(tmp_path, launch):
    (tmp_path / "script.py").write_text(SCRIPT)

    def run(folder, last, ranks, scheme):
        result = launch("script.py", folder, last, scheme, ranks=ranks, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    expected, early = run("whole", 3, 1, "terms"), run("parts", 2, 2, "rows")
    record, amplitudes = run("parts", 3, 3, "terms")
    assert early[0][0][0] < 1 and len(early[0]) < len(record)
    assert_same_jumps(record, expected[0])
    np.testing.assert_allclose(amplitudes, expected[1], rtol=0, atol=1e-9)
