import numpy as np
import pytest
from constrained import random_case
from scipy.stats import chi2
from symmetric import family

import fockmpi as fm
from fockmpi.parallel.team import Team

pytestmark = pytest.mark.ranks


def assert_drawn_from(dense, vector, shots):
    """Pearson's test. A shot that is no configuration has no address."""
    rows, counts = np.unique(np.hstack(shots), axis=0, return_counts=True)
    seen, expected = np.zeros(len(vector)), abs(vector) ** 2 / np.vdot(vector, vector).real * counts.sum()
    seen[[dense.address[tuple(row)] for row in rows.tolist()]] = counts
    assert not seen[expected < 1e-15].any()
    common = expected > 5
    assert 1e-4 < chi2.sf(((seen - expected)[common] ** 2 / expected[common]).sum(), common.sum() - 1) < 1 - 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_random_spaces(seed, monkeypatch):
    monkeypatch.setattr("fockmpi.measure.sampling._CHUNK", 7)
    case = random_case(seed)
    state = 1e-30 * case.space().random_state(seed, [float, complex][seed % 2])
    shots = fm.sample(state, 20_000, seed)
    assert [own.shape for own in shots] == [(20_000, one.modes) for one in case.species]
    assert_drawn_from(case.dense, case.rotation.T @ state.to_numpy(), shots)


@pytest.mark.parametrize(("name", "tail"), [("bosons", None), ("twisted", 0), ("spin one", 0), ("kondo", None)])
def test_a_sector_gives_the_shots_of_the_whole_space(name, tail):
    own = family(name)
    state = own.space(list(own.sectors)[-1], tail=tail).random_state(1)
    assert_drawn_from(own.case.dense, own.whole_vector(state), fm.sample(state, 20_000, 5))


def test_the_shots_depend_on_the_seed_and_not_on_the_ranks():
    spins = fm.Spins("s", 16, magnetization=0)
    symmetries = fm.Lattice(16, periodic=True).translations([3])
    state = fm.Space(spins, symmetries=symmetries).random_state(0)
    alone = fm.Space(spins, symmetries=symmetries, comm=Team(None)).state(state.to_numpy())
    assert np.array_equal(fm.sample(state, 500, 1)[0], fm.sample(alone, 500, 1)[0])
    assert not np.array_equal(fm.sample(state, 500, 1)[0], fm.sample(state, 500, 2)[0])


def test_one_configuration_and_refusals():
    space = fm.Space(fm.Bosons("a", 2, 2))
    state = space.basis_state([0, 2])
    assert fm.sample(state, 3, 0)[0].tolist() == [[0, 2]] * 3 and fm.sample(state, 0, 0)[0].shape == (0, 2)
    for arguments, words in [
        ((state, 2.5, 0), "shots"),
        ((state, 1, -1), "seed"),
        ((state, 10**15, 0), "several samples"),
        ((0 * state, 1, 0), "cannot be normalised"),
        ((space, 1, 0), "must be a State"),
    ]:
        with pytest.raises(fm.InputError, match=words):
            fm.sample(*arguments)
