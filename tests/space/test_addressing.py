from math import comb

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import SPECIES

import fockmpi as fm


def test_the_papers_worked_address():
    fermions = fm.Fermions("f", 7, 10)
    assert fermions.address([1, 0, 1, 1, 1, 0, 1, 0, 1, 1]) + 1 == 65
    assert fermions.occupations(64) == (1, 0, 1, 1, 1, 0, 1, 0, 1, 1)


@pytest.mark.parametrize(("particles", "modes"), [(4, 4), (7, 3), (1, 5), (3, 1)])
def test_table_one_bosons_are_fermions_parted_by_holes(particles, modes):
    bosons, fermions = fm.Bosons("b", particles, modes), fm.Fermions("f", particles, particles + modes - 1)
    assert bosons.dimension == fermions.dimension == comb(particles + modes - 1, particles)
    for address in range(bosons.dimension):
        runs = "".join(map(str, fermions.occupations(address))).split("0")
        assert bosons.occupations(address) == tuple(map(len, runs))


def test_table_one_first_and_last_rows():
    bosons, fermions = fm.Bosons("b", 4, 3), fm.Fermions("f", 4, 6)
    rows = {0: ("111100", (4, 0, 0)), 1: ("111010", (3, 1, 0)), 13: ("010111", (0, 1, 3)), 14: ("001111", (0, 0, 4))}
    for address, (determinant, permanent) in rows.items():
        assert fermions.address(list(map(int, determinant))) == bosons.address(permanent) == address
    long = [int(bit) for bit in "0".join("1" * n for n in (5, 3, 4, 3, 0, 6))]
    assert fm.Fermions("f", 21, 26).address(long) == fm.Bosons("b", 21, 6).address([5, 3, 4, 3, 0, 6])


def check_against_enumeration(species):
    basis = oracle.basis(species)
    assert species.dimension == len(basis)
    assert [species.occupations(address) for address in range(len(basis))] == basis
    assert [species.address(occupations) for occupations in basis] == list(range(len(basis)))
    assert species.configurations(0, len(basis)).tolist() == list(map(list, basis))
    assert species.configurations(len(basis) // 2, len(basis)).tolist() == list(map(list, basis[len(basis) // 2 :]))
    assert species.addresses(np.array(basis)).tolist() == list(range(len(basis)))


@pytest.mark.parametrize("species", [one for mixture in SPECIES.values() for one in mixture], ids=repr)
def test_descending_lexicographic_order(species):
    check_against_enumeration(species)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_caps_and_bounds(data):
    caps = data.draw(st.lists(st.integers(0, 3), min_size=1, max_size=6))
    particles, limit = data.draw(st.integers(0, sum(caps))), st.none() | st.integers(0, 6)
    bounds = data.draw(st.dictionaries(st.integers(1, len(caps)), st.tuples(limit, limit), max_size=2))
    expected = [
        numbers
        for numbers in oracle.basis(fm.Bosons("b", particles, len(caps), max_occupation=caps))
        if all((a or 0) <= sum(numbers[:k]) <= (particles if b is None else b) for k, (a, b) in bounds.items())
    ]
    if expected:
        check_against_enumeration(fm.Bosons("b", particles, len(caps), max_occupation=caps, bounds=bounds))
    else:
        with pytest.raises(fm.InputError, match="no configuration"):
            fm.Bosons("b", particles, len(caps), max_occupation=caps, bounds=bounds)


@pytest.mark.parametrize(
    ("species", "dimension"),
    [
        (fm.Fermions("f", 18, 36), 9_075_135_300),
        (fm.Fermions("f", 33, 67), comb(67, 33)),
        (fm.Bosons("b", 1000, 80), comb(1079, 79)),
        (fm.Bosons("b", 20, 22, max_occupation=1), 231),
        (fm.Bosons("b", 50, 100, max_occupation=1), comb(100, 50)),
    ],
)
def test_large_spaces_are_exact(species, dimension):
    assert species.dimension == fm.Space(species).dimension == dimension
    for address in 0, dimension // 3, dimension - 2, dimension - 1:
        assert species.address(species.occupations(address)) == address


def test_a_state_that_cannot_fit_is_refused():
    space = fm.Space(fm.Fermions("f", 33, 67))
    with pytest.raises(fm.InputError, match="one state of this space needs"):
        space.basis_state([1] * 33 + [0] * 34)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fm.Fermions("f", 3, 2), "hold at most 2"),
        (lambda: fm.Bosons("b", 5, 2, max_occupation=2), "hold at most 4"),
        (lambda: fm.Bosons("b", -1, 2), "particles"),
        (lambda: fm.Bosons("b", 1.5, 2), "whole number"),
        (lambda: fm.Bosons("b", 1, 10**9), "from 1 to 100000"),
        (lambda: fm.Bosons("", 1, 2), "needs a name"),
        (lambda: fm.Bosons("b", 1, 2, max_occupation=[1, 1, 1]), "one for each of 2 modes"),
        (lambda: fm.Bosons("b", 1, 2, bounds={1: 3}), r"\(least, most\)"),
        (lambda: fm.Bosons("b", 2, 2).address([1, 0]), "add up to 1"),
        (lambda: fm.Bosons("b", 2, 2).address([3, -1]), "entry 1"),
        (lambda: fm.Bosons("b", 2, 2).address([2]), "shape"),
        (lambda: fm.Fermions("f", 2, 3).address([2, 0, 0]), "from 0 to 1"),
        (lambda: fm.Fermions("f", 1, 3, bounds={1: (1, 1)}).address([0, 1, 0]), "first 1"),
        (lambda: fm.Bosons("b", 2, 4).addresses(np.ones((4, 3), int)), "rows of 4 integers"),
        (lambda: fm.Bosons("b", 2, 2).addresses([[1.9, 1]]), "rows of 2 integers"),
        (lambda: fm.Bosons("b", 2, 2).occupations(3), "from 0 to 2"),
        (lambda: fm.Bosons("b", 2, 2).create(-1), "a mode"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(fm.InputError, match=message):
        make()
