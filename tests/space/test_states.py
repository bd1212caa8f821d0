import numpy as np
import pytest

import fockmpi as fm
from fockmpi.parallel.team import Team, world

pytestmark = pytest.mark.ranks
A, B = fm.Bosons("a", 2, 3), fm.Fermions("b", 1, 4)


def test_the_first_species_is_slowest():
    vector = fm.Space(A, B).basis_state([1, 0, 1], [0, 0, 0, 1]).to_numpy()
    assert vector.dtype == float
    assert vector.tolist() == np.kron(np.eye(6)[2], np.eye(4)[3]).tolist()


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_seed_gives_one_state_on_any_rank_count(dtype):
    species = fm.Bosons("a", 500, 3)
    state, alone = (fm.Space(species, comm=comm).random_state(7, dtype) for comm in (None, Team(None)))
    assert state.norm() == pytest.approx(1)
    np.testing.assert_allclose(state.to_numpy(), alone.local, rtol=1e-13)
    assert abs(fm.inner(state, state.space.random_state(8, dtype))) < 0.02


def test_arithmetic_and_inner_products():
    space = fm.Space(A, B)
    real, other = space.state(np.arange(24).reshape(6, 4)), space.random_state(1)
    a, b = real.to_numpy(), other.to_numpy()
    np.testing.assert_allclose((np.float64(2) * real - other / 1j + -other).to_numpy(), 2 * a - b / 1j - b)
    assert fm.inner(real, other) == pytest.approx(np.vdot(a, b))
    assert fm.inner(other, real) == pytest.approx(np.vdot(b, a))


def test_amplitudes_are_copied():
    amplitudes = np.ones(6)
    state = fm.Space(A).state(amplitudes)
    amplitudes[:] = 0
    state.to_numpy()[:] = 0
    assert state.norm() == pytest.approx(6**0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fm.Space(), "one or more species"),
        (lambda: fm.Space([A, B]), "each as an argument"),
        (lambda: fm.Space(A, A), "name of its own"),
        (lambda: fm.Space(A, scheme="columns"), '"terms", "rows" or "auto"'),
        (lambda: fm.Space(A, B).basis_state([2, 0, 0]), "each of the 2 species"),
        (lambda: fm.Space(A).state(np.ones(5)), r"expected \(6,\)"),
        (lambda: fm.Space(A).state([0, 0, np.nan, 0, 0, 0]), r"entry \[2\] is nan"),
        (lambda: fm.Space(A).random_state(None), "whole number"),
        (lambda: fm.inner(fm.Space(A).random_state(0), fm.Space(fm.Fermions("a", 2, 4)).random_state(0)), "one space"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(fm.InputError, match=message):
        make()


@pytest.mark.skipif(world().size == 1, reason="needs ranks that can differ")
def test_ranks_that_disagree_are_refused():
    rank = world().rank
    for make in (
        lambda: fm.Space(fm.Bosons("a", 2 + rank, 3)),
        lambda: fm.Space(A).state(np.arange(6) + rank),
        lambda: fm.Space(A).random_state(rank),
        lambda: fm.Space(B).basis_state(np.eye(4)[rank]),
    ):
        with pytest.raises(fm.InputError, match="disagree"):
            make()
