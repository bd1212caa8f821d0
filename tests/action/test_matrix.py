import numpy as np
import pytest
from constrained import random_case
from symmetric import family
from systems import assert_close

import fockmpi as fm

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize("seed", range(12))
def test_random_spaces_against_the_oracle(seed, scheme):
    case, rng = random_case(seed), np.random.default_rng(seed)
    operator, expected = case.operator(rng, case.terms(rng, 20), [float, complex][seed % 2])
    found = fm.matrix(operator + 0.5, case.space(scheme))
    assert found.format == "csr" and found.has_canonical_format and found.indices.dtype == np.int32
    assert found.dtype == float or seed % 2
    assert_close(found.toarray(), expected + 0.5 * np.eye(len(expected)))


@pytest.mark.parametrize("name", ["bosons", "prime", "fermions", "twisted", "mixture", "spin one", "kondo"])
def test_sectors_against_the_oracle(name):
    own, rng = family(name), np.random.default_rng(3)
    operator, expected = own.invariant(rng)
    sectors = list(own.sectors)
    for eigenvalues, tail in (sectors[0], None), (sectors[-1], 0):
        space = own.space(eigenvalues, tail=tail)
        state = space.random_state(0)
        image = space.state(fm.matrix(operator, space) @ state.to_numpy())
        assert_close(own.whole_vector(image), expected @ own.whole_vector(state))


@pytest.mark.parametrize("tail", [None, 0])
def test_operators_that_lead_to_another_space(tail):
    own = family("hubbard")
    up, down = own.case.species
    wave = sum(1j**k * up.annihilate(k) for k in range(4))
    for space in own.space(next(iter(own.sectors)), tail=tail), fm.Space(up, down):
        state = space.random_state(1)
        for operator in wave, down.create(1), up.create(0) * up.annihilate(1) + down.number(2), up.number(0) * 0:
            assert_close(fm.matrix(operator, space) @ state.to_numpy(), fm.apply(operator, state).to_numpy())


def test_many_rows():
    spins = fm.Spins("s", 17, magnetization=0.5)
    H, space = fm.Lattice(17, periodic=True).exchange(spins), fm.Space(spins)
    state = space.random_state(0, float)
    assert_close(fm.matrix(H, space) @ state.to_numpy(), fm.apply(H, state).to_numpy())


def test_refusals():
    spins, ring = fm.Spins("s", 40, magnetization=0), fm.Lattice(40, periodic=True)
    for symmetries in [], ring.translations([0]):
        with pytest.raises(fm.InputError, match=r"sparse matrix of [\d,]+ rows.*linear_operator"):
            fm.matrix(ring.exchange(spins), fm.Space(spins, symmetries=symmetries))
    small = fm.Spins("s", 4, magnetization=0)
    with pytest.raises(fm.InputError, match="depends on time"):
        fm.matrix(fm.driven(small.z(0), np.cos), fm.Space(small))
    with pytest.raises(fm.InputError, match="expected a Space"):
        fm.matrix(small.z(0), small)
    with pytest.raises(fm.InputError, match="different amounts"):
        fm.matrix(small.x(0), fm.Space(small))
