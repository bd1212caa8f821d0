import codecs
import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from jobfiles import RING, plan, write

from fockmpi.errors import InputError
from fockmpi.job.preparation import PreparedJob
from fockmpi.job.syntax.source import read_job


def meaning(made):
    """Everything that decides a job's results."""
    task = made.calculation.task
    return made.calculation.physics, made.space, task.hamiltonian.fingerprint(), task.times.tolist()


def changed(*pairs):
    text = RING
    for old, new in zip(pairs[::2], pairs[1::2]):
        assert old in text
        text = text.replace(old, new)
    return text


COMMENTED = "# Gr\u00f6\u00dfe in \u00b5m \u2013 \u201cring\u201d\n" + RING

SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + COMMENTED.encode(),
    "utf-16": COMMENTED.encode("utf-16"),
    "utf-16 without a mark": COMMENTED.encode("utf-16-be"),
    "code page": COMMENTED.encode("cp1252"),
    "crlf": RING.replace("\n", "\r\n").encode(),
    "cr": RING.replace("\n", "\r").encode(),
    "no-break spaces": RING.replace(" ", "\u00a0").encode(),
    "gzip": gzip.compress(RING.encode()),
    "choices": changed('"boson"', '"Bosons"', '"onsite"', '"On-Site"', '"density"', '"DENSITIES"').encode(),
    "full-width letters": changed('"boson"', '"\uff42oson."').encode(),
    "numbers": changed("particles = 3", "particles = 3.0", "[4]", "4e0", "2.0", "2", "[2, 0,", "[2.0, 0,").encode(),
    "quoted": changed("particles = 3", 'particles = "3"', "2.0", '"4/2"', "true", '"True"').encode(),
    "one for a list": changed('["density"]', '"density"').encode(),
    "default left out": changed("strength = 1.0\n", "").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_job_means_the_same_however_it_is_saved(form, tmp_path):
    (tmp_path / "my job.toml").write_bytes(SAVED[form])
    assert meaning(PreparedJob(tmp_path / "my job.toml")) == meaning(plan(tmp_path, RING))


FAULTS = [
    (("particles", "partcles"), r"line 3: species.atoms.partcles: unknown key.*nearest valid key is 'particles'"),
    (("[propagate]", "[propogate]"), r"line 22: propogate: .*nearest valid key is 'propagate'"),
    (("strength = 2.0", "strenght = 2.0"), r"line 17: hamiltonian.1.strenght: .*'strength'"),
    (('kind = "onsite"', 'knid = "onsite"'), r"line 15: hamiltonian.1.knid: .*'kind'"),
    (('kind = "onsite"', ""), r"line 14: hamiltonian.1.kind: this key is required"),
    (('"onsite"', '"onsight"'), r"line 15: .*unknown kind 'onsight'; the nearest is 'onsite'"),
    (("strength = 2.0", "flux = 2.0"), r"hamiltonian.1.flux: unknown key"),
    (('"density"', '"densty"'), r"line 27: measure.observables.0: .*nearest is 'density'"),
    (("2.0", "nan"), r"line 17: hamiltonian.1.strength: expected a finite number"),
    (("2.0", "true"), r"line 17: .*expected a number"),
    (("2.0", '"2 + x"'), r"line 17: .*x"),
    (("2.0", "\"__import__('os').getcwd()\""), r"line 17: .*not valid"),
    (("2.0", '"2j"'), r"not Hermitian"),
    (("particles = 3", "particles = 3.5"), r"line 3: .*whole number"),
    (("[2, 0, 1, 0]", "[2, 0, 2, 0]"), r"line 20: initial.occupations.atoms: .*add up to 4: expected its 3"),
    (("[2, 0, 1, 0]", "[2, 0, 1]"), r"line 20: .*each of 4 modes"),
    (("[2, 0, 1, 0]", "[[2, 0], [1]]"), r"line 20: .*differ in length"),
    (("[2, 0, 1, 0]", "[2, 0, nan, 0]"), r"line 20: .*finite"),
    (("[2, 0, 1, 0]", '"lost.npy"'), r"line 20: .*lost.npy.* does not exist"),
    (("[2, 0, 1, 0]", r'"data\new.npy"'), r"line 20: .*forward slashes"),
    (('species = "atoms"\nstrength = 2', 'species = "ions"\nstrength = 2'), r"line 14: .*unknown species 'ions'"),
    (('"boson"\nparticles = 3', '"fermion"\nparticles = 5'), r"line 1: species.atoms: .*hold at most 4"),
    (("[species.atoms]", '[species."a/b"]'), r"line 1: .*is not one"),
    (("every = 0.5", "every = 0"), r"line 24: .*above zero"),
    (("until = 1.0", "until = -1.0\nimaginary = true"), r"line 23: propagate.until"),
    (("[measure]", "[eigenstates]\n[measure]"), r"exactly one of \[propagate\], \[eigenstates\] and \[thermal\]"),
    (("[initial]", "[initial]\nseed = 1"), r"line 19: initial: expected exactly one"),
    (('"density"', '"total_spin"'), r"line 27: .*two species"),
    (('"density"', '"leakage"'), r"line 27: .*restricted"),
    (("[measure]", '[checkpoint]\nevery = "soon"\n[measure]'), r"line 27: checkpoint.every: .*duration"),
    (("true", "True"), r"line 7.*\n.*periodic = True\n.*lower case"),
    (("2.0", "2,5"), r"line 17.*\n.*\n.*with a point"),
    (("2.0", "2."), r"line 17.*\n.*\n.*both sides"),
    (('"boson"', "\u201cboson\u201d"), r"line 2.*\n.*\n.*plain quotes"),
    (('"boson"', "boson"), r"line 2.*\n.*\n.*in quotes"),
    (("[[hamiltonian]]", "[hamiltonian]"), r"double brackets"),
    # Limits
    (("every = 0.5", "every = 1e-9"), r"line 24: .*1e\+09 output rows, past the limit"),
    (("[4]", "[1000, 1000]"), r"line 5: lattice: .*100000"),
    (("[4]", "[" * 5000 + "]" * 5000), r"line 6: nested more deeply"),
    (("occupations.atoms", "a." * 50_000 + "b"), r"line 20: nested more deeply"),
    (("particles = 3", "particles = " + "9" * 5000), r"not valid TOML"),
    (("particles = 3", "particles = " + "9" * 400), r"line 3: .*finite"),
    (("[measure]", "#" * 3_000_000), r"larger than the limit of 2 MB"),
    (("[4]", "[200]", "[2, 0, 1, 0]", str([3] + [0] * 199), "density", "two_body_density_matrix"), "a row of results"),
]


@pytest.mark.parametrize(("pairs", "message"), FAULTS, ids=[message[:50] for _, message in FAULTS])
def test_a_fault_is_named_with_its_place(pairs, message, tmp_path):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, changed(*pairs))


def test_set_changes_keys_as_an_editor_would(tmp_path):
    edited = plan(tmp_path, changed("2.0", '"3 + sin(t)"', "0.5", "0.25") + '[parallel]\nscheme = "rows"')
    made = plan(tmp_path, RING, "hamiltonian[1].strength=3+sin(t)", "propagate.every = 0.25", "parallel.scheme=rows")
    assert meaning(made) == meaning(edited)
    assert made.calculation.job_text.endswith("# --set parallel.scheme=rows")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("propagate.untl=3", "--set propagate.untl=3: unknown key 'untl'; the nearest valid key is 'until'"),
        ("propogate.until=3", "--set propogate.until=3: unknown key 'propogate'"),
        ("hamiltonian.2.strength=3", "a number from 0 to 1"),
        ("hamiltonian.strength=3", "a number from 0 to 1"),
        ("propagate.until.x=3", "single value"),
        ("propagate.until", "expected key=value"),
        ("propagate.until=1,5", "--set propagate.until=1,5"),
    ],
)
def test_a_bad_setting_is_named(setting, message, tmp_path):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, RING, setting)


@pytest.mark.parametrize(
    ("start", "until", "every", "times"),
    [
        (0, 0.3, 0.1, [0, 0.1, 0.2, 0.3]),
        (0, 2.1, 0.7, [0, 0.7, 1.4, 2.1]),
        (-1, 1.5, 1, [-1, 0, 1, 1.5]),
        (0, 0, 1, [0]),
    ],
)
def test_output_times_end_at_until_once(start, until, every, times, tmp_path):
    job, _ = read_job(write(tmp_path, RING), [f"propagate={{start={start}, until={until}, every={every}}}"])
    np.testing.assert_allclose(job.propagate.times(), times, atol=1e-15)


def test_physics_follows_the_contents_of_files_and_not_their_names(tmp_path):
    (tmp_path / "my data").mkdir()
    text = RING + '[[hamiltonian]]\nkind = "potential"\nvalues = "my data/v.npy"\n'
    np.save(tmp_path / "my data/v.npy", np.arange(4, dtype=np.float32))
    np.savez(tmp_path / "v.npz", first=np.arange(4), second=np.ones(4))
    physics = plan(tmp_path, text).calculation.physics
    same = ["hamiltonian.2.values=v.npz:first", r"hamiltonian.2.values=my data\v.npy", "hamiltonian.2.values=[0,1,2,3]"]
    for setting in *same, "propagate.until=9", "parallel.scheme=rows", "checkpoint.every=1h":
        assert plan(tmp_path, text, setting).calculation.physics == physics
    np.save(tmp_path / "my data/v.npy", np.ones(4))
    other = plan(tmp_path, text).calculation.physics
    assert [line.split()[0] for line in other.differences(physics.stored())] == ["hamiltonian.2.values"]


KEYS = [
    *(f"species.atoms.{key}" for key in ("statistics", "particles", "modes", "max_occupation", "bounds", "mass")),
    *(
        f"hamiltonian.0.{key}"
        for key in ("kind", "species", "strength", "flux", "twist", "axis", "offset", "amplitudes")
    ),
    *(f"measure.{key}" for key in ("observables", "operators", "entropy.a", "entropy.a.atoms", "regions.a")),
    *(f"initial.{key}" for key in ("occupations", "occupations.atoms", "apply", "hamiltonian", "level")),
    *(f"propagate.{key}" for key in ("until", "every", "start", "imaginary", "method")),
    *("lattice", "lattice.shape", "lattice.periodic", "species", "hamiltonian", "operators.a", "checkpoint.every"),
]
ATOMS = st.sampled_from(
    ["0", "1", "-1", "2.5", "1e300", "inf", "true", '""', '"atoms"', '"t"', '"1j"', "2020-01-01", "{}"]
)
VALUES = st.recursive(
    ATOMS,
    lambda inner: (
        st.lists(inner, max_size=4).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(st.sampled_from(["1", "atoms", "kind"]), inner).map(lambda pair: f"{{{pair[0]} = {pair[1]}}}")
    ),
    max_leaves=5,
)


@settings(max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), database=None)
@given(st.sampled_from(KEYS), VALUES)
@pytest.mark.filterwarnings("ignore")
def test_any_value_at_any_key_gives_a_job_or_a_message(tmp_path, key, value):
    try:
        assert plan(tmp_path, RING, f"{key}={value}").space.dimension > 0
    except InputError as error:
        assert "job.toml" in str(error) or "--set" in str(error)
