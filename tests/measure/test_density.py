import numpy as np
import oracle
import pytest
from systems import SPECIES, assert_close, combinations, pretend_hosts, random_array

import fockmpi as fm
from fockmpi.action import overlaps
from fockmpi.action.paging import pages

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize("name", SPECIES)
def test_against_the_oracle(name, scheme):
    space, dense = fm.Space(*SPECIES[name], scheme=scheme), oracle.Dense(*SPECIES[name])
    for dtype in float, complex:
        state = space.random_state(1, dtype)
        for chosen in combinations(SPECIES[name]):
            rho = fm.density_matrix(state, *chosen)
            assert rho.dtype == dtype
            assert_close(rho, dense.density_matrix(state.to_numpy(), *chosen))


def test_many_blocks_batches_and_threads(scheme, monkeypatch):
    monkeypatch.setattr(pages, "BUFFER_LIMITS", (64, 64))
    monkeypatch.setattr(pages, "PAGE_BITS", (2, 3))
    pretend_hosts(monkeypatch, "two to a host")
    monkeypatch.setattr(overlaps, "_BLOCK_NUMBERS", 1)
    monkeypatch.setattr(overlaps, "threads_for", lambda _: 2)
    atoms = fm.Bosons("atoms", 45, 3)
    state = fm.Space(atoms, scheme=scheme).random_state(2)
    assert_close(fm.density_matrix(state, atoms), oracle.Dense(atoms).density_matrix(state.to_numpy(), atoms))


def test_energy_from_density_matrices():
    atoms, rng = fm.Bosons("atoms", 4, 3), np.random.default_rng(0)
    h, W = random_array(rng, (3, 3)), random_array(rng, (3,) * 4)
    state = fm.Space(atoms).random_state(3)
    one, two = fm.density_matrix(state, atoms), fm.density_matrix(state, atoms, atoms)
    energy = np.einsum("kq,kq", h, one) + np.einsum("ksql,kslq", W, two) / 2
    assert_close(fm.expectation(fm.one_body(h, atoms) + fm.two_body(W, atoms), state), energy)


def test_rank_shares_are_disjoint_entries_under_the_terms_scheme():
    atoms = fm.Fermions("atoms", 2, 5)
    state = fm.Space(atoms).random_state(4)
    shares = state.space.team.collect(overlaps.Overlaps(state.space, np.arange(5)[:, None]).share(state.local))
    assert (np.count_nonzero(shares, axis=0) == 1).all()
    assert_close(sum(shares), oracle.Dense(atoms).density_matrix(state.to_numpy(), atoms))


def test_bad_requests():
    atoms = fm.Fermions("atoms", 1, 500)
    state = fm.Space(atoms).random_state(0)
    for species, message in ((), "one, two or three"), (("other",), "no species"), ((atoms,) * 3, "needs"):
        with pytest.raises(fm.InputError, match=message):
            fm.density_matrix(state, *species)
