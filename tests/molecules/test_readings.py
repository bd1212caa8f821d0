"""Files that can be taken in more than one way are read rightly, or the doubt is named."""

import random
import warnings
from itertools import product

import numpy as np
import oracle
import pytest
from dumps import doubled, listed, plane_waves, real_orbitals, rotated, spin_orbitals, text

import fockmpi as fm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWO_COLUMNS, BRACKETS = "{0.real:.16e} {0.imag:.16e}", "({0.real:.16e}, {0.imag:.16e})"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "FCIDUMP").write_text(content)
        return fm.read_fcidump(tmp_path / "FCIDUMP", **options)

    return read


def matrix(molecule):
    space = fm.Space(*molecule.species)
    return fm.linear_operator(molecule.hamiltonian, space) @ np.eye(space.dimension)


def lowest(molecule):
    return np.linalg.eigvals(matrix(molecule)).real.min()


def exact_matrix(h, eri, *particles):
    species = [fm.Fermions(f"spin {a}", count, len(h)) for a, count in enumerate(particles)]
    dense, W = oracle.Dense(*species), eri.transpose(0, 2, 1, 3)
    between = dense.two_body(W, *species) if len(species) == 2 else 0
    return between + sum(dense.one_body(h, a) + dense.two_body(W, a) for a in species)


def exact(h, eri, *particles):
    return pytest.approx(np.linalg.eigvalsh(exact_matrix(h, eri, *particles))[0], abs=1e-10)


H, ERI = real_orbitals(3)


def test_fragments_that_do_not_overlap(read):
    rows = [(0.1, [3, 1, 3, 1]), (0.1, [4, 2, 4, 2]), (-1, [1, 1]), (-1, [2, 2])]
    molecule = read(text("NORB=4,NELEC=4,MS2=0", rows, 0.5))
    assert fm.Space(*molecule.species).dimension == 36
    assert lowest(molecule) == pytest.approx(-3.509975, abs=1e-6)


@pytest.mark.parametrize("order", ["interleaved", "stacked"])
def test_fragments_that_repel_each_other(read, order):
    h, eri = real_orbitals(2)
    distant = 0.05 * np.einsum("ij,kl->ijkl", np.eye(2), np.eye(2))
    h, eri = spin_orbitals([h, h], [[eri, distant], [distant, eri]], order)
    content = text("NORB=4,NELEC=4,MS2=0", listed(eri, 8) + listed(h, 2))
    with pytest.warns(UserWarning, match=f'read with layout="restricted".*also fits layout="{order}"'):
        assert lowest(read(content)) == exact(h, eri, 2, 2)
    assert read(content, layout="restricted").layout == "restricted"


@pytest.mark.parametrize(("sites", "potential"), [(3, [2, 0]), (4, [4, 0, 0]), (5, [3, 1, 0.5])])
def test_real_integrals_of_plane_waves(read, sites, potential):
    in_sites, (h, eri) = plane_waves(sites, potential)
    keys, energy = f"NORB={sites},NELEC=3,MS2=1", exact(*in_sites, 2, 1)
    for fold in 1, 2:
        assert lowest(read(text(keys, listed(eri, fold) + listed(h, 2)))) == energy
    content = text(keys, listed(eri, 4) + listed(h, 2))
    with pytest.warns(UserWarning, match="read with symmetry=4.*also fits symmetry=8"):
        assert lowest(read(content)) == energy
    assert lowest(read(content, symmetry=4)) == energy


def test_real_orbitals_in_any_order_raise_no_doubt(read):
    renumbered = [(value, [[2, 3, 1][k - 1] for k in indices]) for value, indices in listed(ERI, 8) + listed(H, 2)]
    packed_by_pairs = listed(ERI, 8, exchange=False) + listed(H, 2)
    lists = [listed(ERI, fold, pick=pick) + listed(H, 2) for fold in (8, 4, 2, 1) for pick in (min, max)]
    for rows in renumbered, packed_by_pairs, *lists:
        assert lowest(read(text("NORB=3,NELEC=3", rows))) == exact(H, ERI, 2, 1)


def test_real_interaction_beside_a_complex_h(read):
    h = H + 0.3j * (np.eye(3, k=1) - np.eye(3, k=-1))
    assert lowest(read(text("NORB=3,NELEC=3", listed(ERI, 8) + listed(h, 2), number=BRACKETS))) == exact(h, ERI, 2, 1)


def test_one_stray_line_does_not_turn_real_orbitals_complex(read):
    with pytest.warns(UserWarning, match=r"symmetry=4.*\(ij\|ij\) without \(ij\|ji\)"):
        read(text("NORB=3,NELEC=3", [*listed(ERI, 8), (9.0, [2, 1, 1, 2]), *listed(H, 2)]))


def test_igeneral_does_not_speak_of_h(read):
    def found(keys, h_rows, **options):
        return matrix(read(text(f"NORB=3,NELEC=3,{keys}", listed(ERI, 1) + h_rows), **options))

    hermitian, lower, upper = (exact_matrix(h, ERI, 2, 1) for h in (H, np.tril(H), np.triu(H)))
    assert np.allclose(found("IGENERAL=1", listed(H, 2)), hermitian)
    assert np.allclose(found("IGENERAL=1", listed(H, 1)), hermitian)
    assert np.allclose(found("IGENERAL=1,ITGENERAL=1", listed(H, 2)), lower)
    assert np.allclose(found("ITGENERAL=1", listed(H, 2)), lower)
    assert np.allclose(found("IGENERAL=1", listed(H + np.tril(H), 1)), exact_matrix(H + np.tril(H), ERI, 2, 1))
    with pytest.warns(UserWarning, match="read with h_symmetry=2.*also fits h_symmetry=1"):
        assert np.allclose(found("IGENERAL=1", listed(H, 2, pick=min)), hermitian)
    assert np.allclose(found("IGENERAL=1", listed(H, 2, pick=min), h_symmetry=1), upper)


@pytest.mark.parametrize("order", ["interleaved", "stacked"])
def test_spin_orbitals_marked_by_ms2_equal_to_nelec(read, order):
    h, eri = doubled(H, ERI, order)
    content = text("NORB=6,NELEC=4,MS2=4,IGENERAL=1,ITGENERAL=1", listed(eri, 1) + listed(h, 1))
    assert lowest(read(content)) == exact(H, ERI, 2, 2)
    assert lowest(read(content.replace("MS2=4", "MS2=4,UHF=T"))) == exact(H, ERI, 2, 2)
    with pytest.warns(UserWarning, match=f'read with layout="{order}"'):
        assert lowest(read(content, particles=(2, 2))) == exact(H, ERI, 2, 2)
    # Two electrons would also fit into the up orbitals.
    content = content.replace("NELEC=4,MS2=4", "NELEC=2,MS2=2")
    with pytest.warns(UserWarning, match=f'read with layout="spinors".*also fits layout="{order}"'):
        assert lowest(read(content)) == exact(H, ERI, 1, 1)
    assert lowest(read(content.replace("MS2=2", "MS2=2,UHF=T"))) == exact(H, ERI, 2, 0)


def test_electrons_that_are_all_up_raise_no_doubt(read):
    molecule = read(text("NORB=3,NELEC=2,MS2=2", listed(ERI, 8) + listed(H, 2)))
    assert [a.particles for a in molecule.species] == [2, 0]


@pytest.mark.parametrize(("mixing", "keys"), [(1e-6, "ISYM=4"), (1e-6, "MS2=0"), (1e-10, ""), (0.5, "ISYM=2")])
def test_spinors_as_dirac_writes_them(read, mixing, keys):
    turn = np.array([[np.cos(mixing), 1j * np.sin(mixing)], [1j * np.sin(mixing), np.cos(mixing)]])
    h, eri = rotated(*doubled(H, ERI), np.kron(np.diag([0, 1, 1]), np.eye(2)) + np.kron(np.diag([1, 0, 0]), turn))
    molecule = read(text(f"NORB=6,NELEC=2,IUHF=1,{keys}", listed(eri, 1) + listed(h, 1), number=TWO_COLUMNS))
    assert molecule.species == (fm.Fermions("electrons", 2, 6),)
    assert lowest(molecule) == exact(H, ERI, 1, 1)


def test_real_spinors_as_dirac_writes_them(read):
    h, eri = rotated(*doubled(H, ERI), np.eye(6) + np.pad([[-0.4, 0.8], [-0.8, -0.4]], (0, 4)))
    with pytest.warns(UserWarning, match='read with layout="spinors".*also fits layout="restricted"'):
        assert lowest(read(text("NORB=6,NELEC=2,IUHF=1", listed(eri, 1) + listed(h, 1)))) == exact(H, ERI, 1, 1)


def test_no_integral_between_the_spins(read):
    rows = [(1, [1, 1, 1, 1]), (1, [2, 2, 2, 2]), (-1, [1, 1]), (-1, [2, 2])]
    content = text("NORB=2,NELEC=2,IUHF=1", rows)
    with pytest.warns(UserWarning, match='no integral between the spins.*layout="restricted"'):
        read(content)
    assert np.allclose(np.linalg.eigvalsh(matrix(read(content, layout="restricted"))), [-2, -2, -1, -1])
    end = (0, [])
    for keys, body in (
        ("NORB=1", rows),
        ("NORB=2,IUHF=1", [rows[0], end, rows[0], end, end, rows[2], end, rows[2], end]),
    ):
        with pytest.warns(UserWarning, match="no integral between the spins"):
            read(text(f"{keys},NELEC=2", body))


def test_a_transcorrelated_hamiltonian(read):
    h, eri = rotated(H, ERI, np.eye(3) + np.triu(H) / 2)
    content = text("NORB=3,NELEC=3,ST=1", listed(eri, 2) + listed(h, 1))
    with pytest.warns(UserWarning, match="not Hermitian.*linear_operator"):
        molecule = read(content)
    assert np.allclose(matrix(molecule), exact_matrix(h, eri, 2, 1))
    assert lowest(molecule) == exact(H, ERI, 2, 1)
    with pytest.raises(fm.InputError, match="not Hermitian"):
        fm.eigenstates(molecule.hamiltonian, fm.Space(*molecule.species))
    unflagged = content.replace("ST=1", "")
    with pytest.raises(fm.InputError, match="ST=1 or symmetry=2"):
        read(unflagged)
    assert lowest(read(unflagged, symmetry=2)) == exact(H, ERI, 2, 1)


@pytest.mark.ranks
def test_one_rank_shows_a_warning_and_all_raise(shared_path):
    team = fm.Space(fm.Fermions("any", 1, 2)).team
    team.on_root(lambda: (shared_path / "FCIDUMP").write_text(text("NORB=3,NELEC=2,ISYM=2", listed(H, 2))))
    with warnings.catch_warnings(record=True, action="always") as shown:
        fm.read_fcidump(shared_path / "FCIDUMP")
    assert team.sum(len(shown)) == 1
    with pytest.raises(UserWarning, match="ISYM"):
        fm.read_fcidump(shared_path / "FCIDUMP")
    with pytest.raises(fm.InputError, match="at most 3"):
        fm.read_fcidump(shared_path / "FCIDUMP", particles=(4, 0))


def random_integrals(rng, modes, kind, pattern, spins):
    """h[a] and eri[a][b] = sum_P L[a,P,i,j] L[b,P,k,l], where each L is Hermitian or is summed with its adjoint."""
    n = np.arange(modes)
    draws = rng.normal(size=(2, spins, 5, modes, modes))
    matrices = draws[0] + 1j * draws[1] if kind == "complex" else draws[0]
    groups = {"dense": 0 * n, "sparse": 0 * n, "alternating": n % 2, "halves": 2 * n // modes, "diagonal": n}[pattern]
    matrices = (
        matrices * (groups[:, None] == groups) * (rng.random(matrices.shape) < (0.3 if pattern == "sparse" else 1))
    )
    matrices[:, 0] += np.diag(rng.normal(size=modes))
    if kind == "plane waves":  # each L shifts the momentum by one amount
        matrices = matrices * ((n[:, None] - n) % modes == np.arange(-1, 4)[:, None, None].clip(0) % modes)
    elif pattern != "dense" and rng.random() < 0.5:  # fragments that do not even repel each other
        matrices[:, 1:] *= groups == np.arange(4)[:, None, None] % 2
    adjoints = matrices.conj().swapaxes(-1, -2)
    if kind in ("real", "complex"):
        matrices = adjoints = matrices + adjoints
    left, right = matrices[:, 1:], (matrices if kind == "not Hermitian" else adjoints)[:, 1:]
    eri = np.einsum("apij,bpkl->abijkl", left, right)
    return matrices[:, 0], eri + eri.transpose(1, 0, 4, 5, 2, 3)


def random_file(seed, layout, kind, fold, pattern):
    """The text, the options that describe it, and its species and Hamiltonian."""
    rng = np.random.default_rng(seed)
    modes = 4 if layout in ("restricted", "spinors") else int(rng.integers(2, 4))
    h, eri = random_integrals(rng, modes, kind, pattern, 1 if layout in ("restricted", "spinors") else 2)
    h_fold = 1 if kind == "not Hermitian" else int(rng.integers(1, 3))
    pick = [max, max, min, random.Random(seed).choice][rng.integers(4)]
    if layout == "blocks":
        parts = [listed(eri[a, b], fold, exchange=a == b, pick=pick) for a, b in ((0, 0), (1, 1), (0, 1))]
        rows = [row for part in (*parts, *(listed(one, h_fold) for one in h)) for row in (*part, (0, []))]
    else:
        one, two = (h[0], eri[0, 0]) if len(h) == 1 else spin_orbitals(h, eri, layout)
        rows = listed(two, fold, pick=pick) + listed(one, h_fold)
    flags = {
        "restricted": [f"NORB={modes}"],
        "blocks": [f"NORB={modes},IUHF=1", f"NORB={modes}"],
        "interleaved": [f"NORB={2 * modes},UHF=.TRUE.", f"NORB={modes},UHF=T"],
        "stacked": [f"NORB={modes}", f"NORB={2 * modes},IUHF=1"],
        "spinors": [f"NORB={modes},TREL=.TRUE."],
    }[layout]
    keys = f"{rng.choice(flags)},NELEC=3,MS2=1"
    if kind == "not Hermitian":
        keys += ",ST=1" if fold == 2 else ",IGENERAL=1,ITGENERAL=1"
    elif fold == 1 and rng.random() < 0.5:
        keys += ",IGENERAL=1"

    species = [fm.Fermions("up", 2, modes), fm.Fermions("down", 1, modes)]
    species = [fm.Fermions("electrons", 3, modes)] if layout == "spinors" else species
    H = 0.5 + sum(fm.one_body(h[a % len(h)], one) for a, one in enumerate(species))
    for (a, one), (b, other) in product(enumerate(species), repeat=2):
        if a <= b:
            H += fm.two_body(eri[a % len(h), b % len(h)].transpose(0, 2, 1, 3), one, other)
    content = text(keys, rows, 0.5, rng.choice([TWO_COLUMNS, BRACKETS]) if kind == "complex" else "{0.real:.16e}")
    symmetry = 1 if "IGENERAL" in keys else {"real": 8, "not Hermitian": 2}.get(kind, 4)
    return content, {"layout": layout, "symmetry": symmetry}, tuple(species), H


FORMS = {"real": (8, 4, 1), "complex": (4, 2, 1), "plane waves": (4, 2, 1), "not Hermitian": (2, 1)}
PATTERNS = "dense", "sparse", "alternating", "halves", "diagonal"


@pytest.mark.parametrize("layout", ["restricted", "blocks", "interleaved", "stacked", "spinors"])
def test_a_random_file_is_read_rightly_or_the_right_reading_is_named(read, layout):
    def is_right(molecule):
        difference = (molecule.hamiltonian - H).parts if molecule.species == species else None
        return difference is not None and all(abs(b.coefficients).max() < 1e-10 for _, bs in difference for b in bs)

    forms = [(kind, fold) for kind, folds in FORMS.items() for fold in folds]
    for seed, ((kind, fold), pattern) in enumerate(product(forms, PATTERNS)):
        content, truth, species, H = random_file(seed, layout, kind, fold, pattern)
        case, options = (seed, kind, fold, pattern), {}
        # A user who knows how the file was made takes the advice, one warning at a time.
        while True:
            with warnings.catch_warnings(record=True, action="always") as shown:
                molecule = read(content, **options)
            said = " ".join(str(warning.message) for warning in shown).replace('"', "")
            if is_right(molecule):
                break
            named = {key: value for key, value in truth.items() if f" {key}={value} (" in said and key not in options}
            assert named, (*case, said)
            options |= named
        if pattern == "dense" and kind == "complex":
            assert not said, case
