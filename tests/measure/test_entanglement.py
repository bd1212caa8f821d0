from itertools import combinations

import numpy as np
import oracle
import pytest

import fockmpi as fm
from fockmpi.errors import InputError
from fockmpi.measure import entanglement

pytestmark = pytest.mark.ranks


def shannon(weights):
    weights = weights[weights > 1e-300]
    return -weights @ np.log(weights)


def dense_entropy(dense, vector, kept):
    """One matrix over all occupations of both sets, with the sign of sorting each determinant's creators."""
    rows, columns, matrix = {}, {}, np.zeros((dense.dimension,) * 2, complex)
    for numbers, amplitude in zip(dense.configurations, vector):
        creators = [k for k, n in enumerate(numbers) if n and dense.fermionic[k]]
        swaps = sum(k not in kept and q in kept for k, q in combinations(creators, 2))
        inside, outside = (tuple(n for k, n in enumerate(numbers) if (k in kept) == side) for side in (True, False))
        matrix[rows.setdefault(inside, len(rows)), columns.setdefault(outside, len(columns))] = (
            -1
        ) ** swaps * amplitude
    return shannon(np.linalg.svd(matrix[: len(rows), : len(columns)], compute_uv=False) ** 2)


@pytest.mark.parametrize(
    "species",
    [
        [fm.Bosons("a", 1, 2)],
        [fm.Bosons("a", 4, 5, max_occupation=[2, 1, 0, 3, 2])],
        [fm.Fermions("a", 4, 9, bounds={4: (2, 4), 7: (3, 3)})],
        [fm.Fermions("a", 2, 4), fm.Bosons("b", 2, 2), fm.Fermions("c", 2, 4, bounds={2: (1, 2)})],
    ],
)
def test_random_states_and_sets(species, scheme, monkeypatch):
    monkeypatch.setattr(entanglement, "BATCH", 20)
    dense, generator = oracle.Dense(*species), np.random.default_rng(3)
    for seed, dtype in enumerate([float, complex, complex]):
        state = fm.Space(*species, scheme=scheme).random_state(seed, dtype)
        modes = {one: generator.permutation(one.modes)[: one.modes // 2 + seed // 2] for one in species}
        kept = {dense.first[one.name] + k for one in species for k in modes[one]}
        expected = dense_entropy(dense, state.to_numpy(), kept)
        assert fm.entanglement_entropy(2 * state, modes) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kept", [[0, 1, 2], [0, 2, 5, 6], [7], [], range(8)])
def test_free_fermions_follow_their_correlation_matrix(kept, scheme):
    atoms = fm.Fermions("atoms", 4, 8)
    orbitals = np.linalg.qr(np.random.default_rng(1).normal(size=(8, 4, 2)) @ [1, 1j])[0]
    amplitudes = [np.linalg.det(orbitals[np.flatnonzero(numbers)]) for numbers in oracle.basis(atoms)]
    state = fm.Space(atoms, scheme=scheme).state(amplitudes)
    filling = np.linalg.eigvalsh(orbitals[list(kept)] @ orbitals[list(kept)].conj().T)
    expected = shannon(filling) + shannon(1 - filling)
    assert fm.entanglement_entropy(state, {atoms: kept}) == pytest.approx(expected, abs=1e-12)


def test_a_product_of_interleaved_pairs_has_no_entropy(scheme):
    atoms = fm.Fermions("atoms", 2, 4)
    state = fm.Space(atoms, scheme=scheme).state([0.5, 0, 0.5, -0.5, 0, 0.5])  # (c+_0 + c+_2)(c+_1 + c+_3)/2
    assert fm.entanglement_entropy(state, {atoms: [0, 2]}) == pytest.approx(0, abs=1e-13)
    assert fm.entanglement_entropy(state, {atoms: [0, 1]}) == pytest.approx(2 * np.log(2))


def test_between_species(scheme):
    space = fm.Space(fm.Bosons("a", 3, 3), fm.Fermions("b", 2, 4), scheme=scheme)
    state = space.random_state(4)
    expected = shannon(np.linalg.svd(state.to_numpy().reshape(space.shape), compute_uv=False) ** 2)
    assert fm.entanglement_entropy(state, {"a": "all"}) == pytest.approx(expected)
    assert fm.entanglement_entropy(state, {"b": range(4)}) == pytest.approx(expected)


def test_few_excitations_among_many_modes_stay_small(scheme):
    atoms = fm.Fermions("atoms", 40, 80, bounds={40: (39, 40)})
    space = fm.Space(atoms, scheme=scheme)
    state = space.basis_state([1] * 40 + [0] * 40) + space.basis_state([0] + [1] * 39 + [0, 1] + [0] * 38)
    assert fm.entanglement_entropy(state, {atoms: range(0, 80, 2)}) == pytest.approx(np.log(2))


@pytest.mark.parametrize("modes", [[0, 1], {"a": [3]}, {"a": [-1]}, {"a": 1}, {"a": "01"}, {"a": [True]}, {"b": [0]}])
def test_refusals(modes):
    with pytest.raises(InputError):
        fm.entanglement_entropy(fm.Space(fm.Bosons("a", 2, 3)).random_state(0), modes)


def test_the_spectrum_and_renyi_entropies_of_a_condensate():
    """Each of 6 bosons is in the kept half with the chance 1/2. The other eigenvalues are zero."""
    atoms, ring = fm.Bosons("atoms", 6, 4), fm.Lattice(4, periodic=True)
    binomial = np.array([20, 15, 15, 6, 6, 1, 1]) / 64
    for symmetries in [], ring.translations([0]):
        state = (
            3 * fm.eigenstates(ring.hopping(atoms), fm.Space(atoms, symmetries=symmetries), tolerance=1e-12).states[0]
        )
        spectrum = fm.entanglement_spectrum(state, {atoms: [0, 2]})
        assert len(spectrum) == 16 and np.allclose(spectrum[:7], binomial, atol=1e-11) and not spectrum[7:].any()
    expected = {q: np.log((binomial**q).sum()) / (1 - q) for q in (0, 0.1, 0.7, 2, 30)}
    expected |= {1: shannon(binomial), 1 + 1e-12: shannon(binomial), 1.7e308: np.log(3.2), np.inf: np.log(3.2)}
    for order, entropy in expected.items():
        assert fm.entanglement_entropy(state, {atoms: [0, 2]}, order=order) == pytest.approx(entropy, abs=1e-10)
    for order in -1, np.nan, "2":
        with pytest.raises(InputError, match="order"):
            fm.entanglement_entropy(state, {atoms: [0]}, order=order)
    for other, message in (1e-160 * state, "cannot be normalised"), (spectrum, "the state must be a State"):
        with pytest.raises(InputError, match=message):
            fm.entanglement_spectrum(other, {atoms: [0]})
