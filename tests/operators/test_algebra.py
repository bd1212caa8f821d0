"""Products of ladder operators, as users write them, against the oracle's unordered products."""

from math import prod

import numpy as np
import oracle
import pytest
import scipy.sparse
from oracle import ANNIHILATE, CREATE
from systems import SPECIES, assert_close, random_array, random_operator

import fockmpi as fm


def matrix_of(operator, *species):
    space = fm.Space(*species)
    return fm.linear_operator(operator, space) @ np.eye(space.dimension)


def written(factors):
    return prod(one.create(k) if change == CREATE else one.annihilate(k) for one, k, change in factors)


@pytest.mark.ranks
@pytest.mark.parametrize("name", ["bosons", "FF", "FBF", "capped", "restricted mixture"])
def test_any_product_with_any_change_of_particle_numbers(name, scheme):
    species, rng, nonzero = SPECIES[name], np.random.default_rng(0), 0
    state, dense = fm.Space(*species, scheme=scheme).random_state(0), oracle.Dense(*species)
    for _ in range(25):
        chosen = [species[i] for i in rng.integers(len(species), size=rng.integers(1, 6))]
        factors = [(one, rng.integers(min(3, one.modes)), rng.choice([CREATE, ANNIHILATE])) for one in chosen]
        changes = [sum(change for other, _, change in factors if other is one) for one in species]
        try:
            target = [one.with_particles(one.particles + change) for one, change in zip(species, changes)]
        except fm.InputError:
            continue
        expected = dense.ladder(*factors, target=oracle.Dense(*target)) @ state.to_numpy()
        result = fm.apply(written(factors), state)
        assert result.space.species == tuple(target)
        assert_close(result.to_numpy(), expected)
        nonzero += expected.any()
    assert nonzero >= 8


def test_no_term_is_lost_outside_a_restricted_space():
    b = fm.Bosons("b", 3, 2, max_occupation=2)
    operator = b.create(1) * b.annihilate(0) * b.create(0) * b.annihilate(1)
    assert fm.expectation(operator, fm.Space(b).basis_state([2, 1])) == pytest.approx(3)


@pytest.mark.parametrize("name", ["bosons", "FB"])
def test_sums_products_and_adjoints(name):
    species = SPECIES[name]
    (A, a), (B, b) = (random_operator(species, seed, fill=0.2, bodies=2) for seed in (1, 2))
    assert_close(matrix_of(A * B.adjoint() - 2j * A + B / 3, *species), a @ b.conj().T - 2j * a + b / 3)
    assert_close(matrix_of(1 - sum([A, -B]) * np.float32(0.5), *species), np.eye(len(a)) - (a - b) / 2)


def test_powers_of_a_number_operator():
    b = fm.Bosons("b", 6, 2)
    assert_close(matrix_of(b.number(0) ** 5, b), np.diag(np.arange(6.0, -1, -1) ** 5))


def test_long_products():
    b, f = fm.Bosons("b", 2, 1), fm.Fermions("f", 1, 6)
    assert_close(matrix_of(b.annihilate(0) ** 12 * b.create(0) ** 12, b), [[float(prod(range(3, 15)))]])
    left, right = [(f, k, ANNIHILATE) for k in (0, 3, 1, 2, 4)], [(f, k, CREATE) for k in (2, 0, 5, 1, 3)]
    expected = oracle.Dense(f).ladder(*left, *right)
    assert expected.any()
    assert_close(matrix_of(written(left) * written(right), f), expected)


@pytest.mark.parametrize("seed", range(10))
def test_products_with_repeated_modes(seed):
    a, b = fm.Bosons("a", 3, 2), fm.Fermions("b", 1, 2)
    rng = np.random.default_rng(seed)
    left, right = (
        [(one, int(rng.integers(2)), kind) for one in rng.permutation([a, a, a, a, b])] for kind in (ANNIHILATE, CREATE)
    )
    assert_close(matrix_of(written(left) * written(right), a, b), oracle.Dense(a, b).ladder(*left, *right))


def test_a_long_sum():
    b = fm.Bosons("b", 1, 2)
    assert_close(matrix_of(sum([b.number(0), -b.number(1)] * 10_000), b), np.diag([1e4, -1e4]))


def test_density_terms():
    a, b = SPECIES["BF"]
    dense, rng = oracle.Dense(a, b), np.random.default_rng(0)
    for one, other in (a, a), (b, b), (b, a):
        V = rng.normal(size=(one.modes, other.modes))
        expected = sum(
            value * dense.ladder((one, k, CREATE), (other, s, CREATE), (other, s, ANNIHILATE), (one, k, ANNIHILATE))
            for (k, s), value in np.ndenumerate(V)
        )
        assert_close(matrix_of(fm.density_terms(V, one, other), a, b), expected / (2 if one is other else 1))


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda W: W.astype(np.int8),
        lambda W: W.astype(np.float32),
        lambda W: W.astype(">f8"),
        lambda W: W.astype(complex),
        lambda W: scipy.sparse.csr_matrix(W.reshape(round(W.size**0.5), -1)),
    ],
)
def test_tensors_in_any_form(convert):
    b, rng = fm.Bosons("b", 2, 3), np.random.default_rng(0)
    h, W = (rng.integers(-3, 4, (3,) * n).astype(float) for n in (2, 4))
    found, dense = matrix_of(fm.one_body(convert(h), b) + fm.two_body(convert(W), b), b), oracle.Dense(b)
    assert found.dtype == float
    assert_close(found, dense.one_body(h, b) + dense.two_body(W, b))


def test_an_operator_does_not_follow_its_tensor():
    b, h = fm.Bosons("b", 1, 2), random_array(np.random.default_rng(0), (2, 2))
    operator, expected = fm.one_body(h, b), h.copy()
    h[:] = 0
    assert_close(matrix_of(operator, b), expected)


def test_driven_operators():
    b = fm.Bosons("b", 1, 2)
    hop = fm.driven(b.create(0) * b.annihilate(1), lambda t: np.exp(1j * t), breakpoints=[2, 1])
    H = hop + hop.adjoint() + fm.driven(fm.driven(b.number(0), np.sin), np.cos)
    assert H.is_driven and H.breakpoints == (1, 2)
    assert_close(matrix_of(H.at(0.3), b), [[np.sin(0.3) * np.cos(0.3), np.exp(0.3j)], [np.exp(-0.3j), 0]])


B = fm.Bosons("atoms", 2, 4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fm.two_body(np.ones((4, 4, 4, 3)), B), r'"atoms" has 4 modes: expected \(4, 4, 4, 4\)'),
        (lambda: fm.one_body([[1, 2], [3]], B), "rectangular"),
        (lambda: fm.one_body(np.full((4, 4), np.inf), B), "finite"),
        (lambda: fm.one_body(np.full((4, 4), "1"), B), "must hold numbers"),
        (lambda: fm.one_body(np.eye(4), "atoms"), "expected a species"),
        (lambda: B.number(0) * np.nan, "finite"),
        (lambda: B.number(0) + fm.Fermions("atoms", 2, 4).number(0), "one name"),
        (lambda: fm.driven(B.number(0), 2.0), "function of time"),
        (lambda: fm.driven(B.number(0), lambda t: np.nan).at(1), "drive at t = 1"),
        (lambda: fm.three_body(np.ones((8,) * 6), fm.Bosons("b", 3, 8)) ** 2, "one after the other"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(fm.InputError, match=message):
        make()
