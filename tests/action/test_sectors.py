"""Symmetry sectors against dense unitaries and their eigenspaces."""

import numpy as np
import pytest
from constrained import Case
from symmetric import FAMILIES, family
from systems import pretend_hosts

import fockmpi as fm
from fockmpi.action import Action, executor
from fockmpi.action.paging import pages
from fockmpi.action.sectors import planning
from fockmpi.parallel.team import world
from fockmpi.space import tail_choice

pytestmark = pytest.mark.ranks


def some_sectors(group, seed, count):
    """Some of the sectors, each with a scheme and a tail or none."""
    rng, sectors = np.random.default_rng(seed), list(group.sectors)
    for number, index in enumerate(rng.permutation(len(sectors))[:count]):
        tail = None if (number + seed) % 3 == 0 else int(rng.integers(100))
        yield sectors[index], group.space(sectors[index], ["terms", "rows"][rng.integers(2)], tail)


def variants(quick):
    return [
        pytest.param(name, seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(6) for name in FAMILIES
    ]


def sector_matrix(H, space):
    return fm.linear_operator(H, space) @ np.eye(space.dimension)


@pytest.mark.parametrize(("name", "seed"), variants(1))
def test_the_spectra_of_the_sectors_are_those_of_the_eigenspaces(name, seed):
    group = family(name)
    H, matrix = group.invariant(np.random.default_rng(seed), [complex, float][seed % 2])
    shift = 1 + abs(matrix).sum(axis=0).max()  # a surplus state would show as a level at zero
    for values, space in some_sectors(group, seed, 3 if seed == 0 else 100):
        basis = group.sectors[values]
        assert space.dimension == basis.shape[1]
        expected = np.linalg.eigvalsh(basis.conj().T @ matrix @ basis) + shift
        found = sector_matrix(H + shift, space)
        np.testing.assert_allclose(found, found.conj().T, rtol=0, atol=1e-12 * shift)
        np.testing.assert_allclose(np.linalg.eigvalsh(found), expected, rtol=1e-12)


@pytest.mark.parametrize(("name", "seed"), variants(1))
def test_embedding_is_an_isometry_onto_the_eigenspace(name, seed):
    group = family(name)
    whole = group.case.space().random_state(seed)
    for values, space in some_sectors(group, seed + 1, 2):
        basis, state = group.sectors[values], space.random_state(seed)
        vector = group.whole_vector(state)
        assert np.linalg.norm(basis.conj().T @ vector) == pytest.approx(1, abs=1e-10) == np.linalg.norm(vector)
        np.testing.assert_allclose(fm.embed(fm.embed(state, group.case.space()), space).local, state.local, atol=1e-13)
        expected = basis @ (basis.conj().T @ group.whole_vector(whole))
        np.testing.assert_allclose(group.whole_vector(fm.embed(whole, space)), expected, atol=1e-10)


@pytest.mark.parametrize(("name", "seed"), variants(1))
def test_any_operator_from_sector_to_sector(name, seed):
    group, rng = family(name), np.random.default_rng(seed)
    operator, matrix = group.case.combination({tuple(term): rng.normal() + 1j for term in group.case.terms(rng, 4)})
    (_, space), (values, target) = some_sectors(group, seed + 2, 2)
    state, basis = space.random_state(seed), group.sectors[values]
    vector = group.whole_vector(state)
    assert fm.expectation(operator, state) == pytest.approx(np.vdot(vector, matrix @ vector), abs=1e-11)
    np.testing.assert_allclose(group.whole_vector(fm.apply(operator, state)), matrix @ vector, atol=1e-11)
    projected = group.whole_vector(fm.apply(operator, state, space=target))
    np.testing.assert_allclose(projected, basis @ (basis.conj().T @ matrix @ vector), atol=1e-9)


@pytest.mark.parametrize(("name", "seed"), [case for case in variants(1) if case.values[0] != "dilute"])
def test_observables_are_those_of_the_whole_state(name, seed):
    group = family(name)
    [(_, space)] = some_sectors(group, seed + 1, 1)
    state, dense = space.random_state(seed, [complex, float][seed % 2]), group.case.dense
    vector, (a, b) = group.whole_vector(state), (dense.species[0], dense.species[-1])
    for species in [(a,), (b, a)][: 2 if a.modes <= 4 or seed else 1]:
        np.testing.assert_allclose(
            fm.density_matrix(state, *species), dense.density_matrix(vector, *species), atol=1e-12
        )
    first, last = (np.array([parts[i] for parts in dense.parts]) for i in (0, -1))
    np.testing.assert_allclose(fm.densities(state, a), abs(vector) ** 2 @ first, atol=1e-12)
    np.testing.assert_allclose(fm.density_correlations(state, a, b), (first.T * abs(vector) ** 2) @ last, atol=1e-12)


@pytest.mark.parametrize("tail", [None, 1])
@pytest.mark.parametrize("name", ["bosons", "fermions", "hubbard", "spin half"])
def test_an_operator_with_a_momentum_leads_to_its_sector(name, tail, scheme):
    group = family(name)
    one, others = group.case.species[0], group.case.species[1:]
    values = next(values for values in group.sectors if np.allclose(values[0], -1))
    state, phases = (
        group.space(values, scheme, tail).random_state(1),
        np.exp(2j * np.pi * np.arange(one.modes) / one.modes),
    )
    lowering = one.minus if one.spin else one.annihilate
    result = fm.apply(sum(phase * lowering(k) for k, phase in enumerate(phases)), state)
    fewer = Case([one.with_particles(one.particles - 1), *others], [])
    matrix = sum(phase * group.case.dense.ladder((one, k, -1), target=fewer.dense) for k, phase in enumerate(phases))
    found = fewer.rotation.T @ fm.embed(result, fewer.space(scheme)).to_numpy()
    np.testing.assert_allclose(found, matrix @ group.whole_vector(state), atol=1e-12)
    assert len(result.space.basis.group) == one.modes  # the translations are left


@pytest.mark.parametrize("case", ["hubbard", "heisenberg", "bosons", "prime", "prime, made anew"])
def test_many_tiles_small_buffers_and_threads(case, scheme, monkeypatch):
    monkeypatch.setattr(pages, "BUFFER_LIMITS", (1 << 12, 1 << 12))
    monkeypatch.setattr(executor, "threads_for", lambda seconds: 2)
    pretend_hosts(monkeypatch, "two to a host" if world().size > 2 else "a host each")
    monkeypatch.setattr(tail_choice, "SMALLEST_FOR_SUBLATTICES", 0)
    monkeypatch.setattr(planning, "KEPT_SHARE", 0.0 if "anew" in case else 0.25)
    sites = {"hubbard": 10, "heisenberg": 22, "bosons": 12}.get(case, 11)
    ring = fm.Lattice(sites, periodic=True)
    if case == "heisenberg":
        species = [fm.Spins("s", sites, magnetization=0)]
        H = ring.exchange(*species) + ring.exchange(*species, 0.3, offset=2)
    else:
        species = (
            [fm.Fermions(name, 5, sites) for name in ("up", "down")]
            if case == "hubbard"
            else [fm.Bosons("b", 10, sites)]
        )
        H = sum(ring.hopping(one, 1 + 0.5j) for one in species) + 3 * ring.onsite(species[0], species[-1])
    shift = fm.Symmetry(np.roll(np.arange(sites), 1), np.exp(4j * np.pi / sites) if case != "heisenberg" else -1)
    extra = [fm.Symmetry(swap=species)] if case == "hubbard" else []
    sector, whole = fm.Space(*species, symmetries=[shift, *extra], scheme=scheme), fm.Space(*species, scheme=scheme)
    if case == "hubbard":
        sector = sector.with_basis(sector.basis.with_tail(np.arange(2 * sites) >= sites))
    assert sector.basis.has_tail == ("prime" not in case)
    state = sector.random_state(0, float if case == "heisenberg" else complex)
    result = np.ones_like(state.local)
    Action(H, sector).apply(state.local, result, scale=2.0, shift=0.5, keep=-1.0)
    monkeypatch.undo()
    expected = 2 * fm.embed(fm.apply(H, fm.embed(state, whole)), sector).local + 0.5 * state.local - 1
    np.testing.assert_allclose(result, expected, atol=1e-12)
