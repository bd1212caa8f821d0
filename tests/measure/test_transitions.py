from itertools import product

import numpy as np
import pytest
from constrained import Case, Rule, other_case, random_case
from oracle import ANNIHILATE, CREATE
from symmetric import family
from systems import assert_close

import fockmpi as fm


def transition(bras, bra, kets, ket, *species):
    """From the oracle's ladder operators, for vectors on its configurations."""
    chosen = species + species[::-1]
    changes = [CREATE] * len(species) + [ANNIHILATE] * len(species)
    rho = np.zeros([one.modes for one in chosen], complex)
    for modes in product(*map(range, rho.shape)):
        rho[modes] = bra.conj() @ kets.ladder(*zip(chosen, modes, changes), target=bras) @ ket
    return rho


def check(first, second, species, scheme="terms", types=(complex, complex)):
    bra, ket = (
        1e-9 * first.space(scheme).random_state(1, types[0]),
        1e9 * second.space(scheme).random_state(2, types[1]),
    )
    vectors = first.rotation.T @ bra.to_numpy(), second.rotation.T @ ket.to_numpy()
    found = fm.density_matrix(ket, *species, bra=bra)
    assert found.dtype == np.result_type(*types)
    assert_close(found, transition(first.dense, vectors[0], second.dense, vectors[1], *species))
    return found


@pytest.mark.ranks
@pytest.mark.parametrize("types", [(float, float), (float, complex), (complex, complex)])
def test_within_one_space(types, scheme):
    a, b = fm.Fermions("a", 2, 4), fm.Bosons("b", 2, 2)
    case = Case([a, b], [])
    for species in [a], [a, a], [b, a], [b, b, b]:
        check(case, case, species, scheme, types)


@pytest.mark.ranks
@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_amplitudes_whose_squares_leave_the_floats(scale):
    atoms = fm.Bosons("atoms", 2, 3)
    bra, ket = (fm.Space(atoms).random_state(seed) for seed in (1, 2))
    assert np.isclose((scale * ket).norm() / scale, 1)
    assert_close(fm.density_matrix(scale * ket, atoms, bra=bra) / scale, fm.density_matrix(ket, atoms, bra=bra))


@pytest.mark.parametrize("seed", range(6))
def test_between_random_spaces(seed):
    case = random_case(seed, (6, 60))
    check(other_case(case, np.random.default_rng(seed)), case, case.species[-1:])


@pytest.mark.ranks
def test_between_two_values_of_a_law():
    up, down = fm.Fermions("up", 2, 4), fm.Fermions("down", 1, 4)
    first, second = (Case([up, down], [Rule([np.arange(4.0)] * 2, k, k, 4, True)]) for k in (0, 1))
    assert abs(check(first, second, [up, down])).max() > 0.01


@pytest.mark.parametrize(
    ("name", "tail", "bodies"),
    [("bosons", None, 1), ("twisted", 0, 2), pytest.param("spin one", None, 1, marks=pytest.mark.ranks)],
)
def test_between_sectors(name, tail, bodies):
    own = family(name)
    sectors, dense, species = list(own.sectors), own.case.dense, own.case.species[:bodies]
    ket = own.space(sectors[0], tail=tail).random_state(0)
    for space in ket.space, own.space(sectors[-1]), *[own.case.space()] * (bodies == 1):
        bra = space.random_state(1, float)
        expected = transition(dense, own.whole_vector(bra), dense, own.whole_vector(ket), *species)
        assert_close(fm.density_matrix(ket, *species, bra=bra), expected)


@pytest.mark.ranks
def test_zeros_and_refusals():
    atoms = fm.Bosons("atoms", 2, 3)
    ket = fm.Space(atoms).random_state(0)
    for bra in 0 * ket, fm.Space(atoms.with_particles(3)).random_state(0):
        assert np.array_equal(fm.density_matrix(ket, atoms, bra=bra), np.zeros((3, 3)))
    with pytest.raises(fm.InputError, match="the bra must be a State"):
        fm.density_matrix(ket, atoms, bra=ket.to_numpy())
    with pytest.raises(fm.InputError, match="the bra's space must be"):
        fm.density_matrix(ket, atoms, bra=fm.Space(fm.Bosons("atoms", 2, 4)).random_state(0))
