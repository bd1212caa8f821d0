"""What is said of jobs with spins, free numbers and constraints: refusals, warnings, `check`, and resuming."""

import re
import warnings

import pytest
from jobfiles import CONFIGS, plan
from spin_jobs import heisenberg_quench

from fockmpi.errors import InputError
from fockmpi.job.report import report

SPINS = heisenberg_quench(6, until=1)
BLOCKADE, CONVERSION, LANDAU, T_J = (
    (CONFIGS / f"{name}.toml").read_text()
    for name in ("blockaded_chain", "atom_molecule", "lowest_landau_level", "t_j")
)
XX, YY = (f'[[hamiltonian]]\nkind = "product"\nfactors = "{c}(i) {c}(j)"\n' for c in "xy")
SQUEEZE = '[[hamiltonian]]\nkind = "product"\nfactors = "plus(0) plus(3)"\nadd_adjoint = true\n'
TOTAL = '[[constraints]]\nkind = "total"\n'

FAULTS = [
    (SPINS + '[[hamiltonian]]\nkind = "field"\nx = 1', [], r'line 17: hamiltonian.1: .*s.minus\(0\).*zation = "free"'),
    (SPINS + XX + YY + SQUEEZE, [], r"line 23: hamiltonian.3: .*does not conserve the magnetization"),
    (CONVERSION.replace("molecules = 2", "molecules = 3"), [], r"hamiltonian.3: .*3 \* molecules.total"),
    (LANDAU.replace("conserving = true", ""), [], "hamiltonian.0: .*conserving = true"),
    (LANDAU, ["species.atoms.modes=400"], "hamiltonian.0: .* entries, past the limit"),
    (LANDAU, ["constraints.0.value=101"], "constraints.0: the space is empty"),
    (T_J + TOTAL + 'weights = "i"\nat_most = 20\n' + TOTAL + "value = 8", [], "constraints.1: the space is empty"),
    (CONVERSION.replace(", molecules = 2", ""), [], "line 7: species.molecules: the space is unbounded"),
    (BLOCKADE, ["lattice.shape=[4, 40]"], "constraints.0: the table of addresses"),
    (BLOCKADE, ["lattice.shape=[20000]"], "constraints.0: .*20,000 constraints, past the limit"),
    (LANDAU, ["constraints.0.weights=i/3"], "whole or half"),
    (LANDAU, ["constraints.0.weights=[1, 2]"], "each of 21 modes"),
    (LANDAU, ["constraints.0.weights=y"], "uses y, but here it may use i, x"),
    (LANDAU, ["constraints.0.value=[0, 2]"], "at_least and at_most"),
    (LANDAU, ["constraints.0.at_most=3"], "either value"),
    (LANDAU, ["hamiltonian.0.formula=p"], "uses p, but here it may use k, s, q, l"),
    (CONVERSION, ["constraints.0.weights.atom_s=1"], "named twice"),
    (CONVERSION, ["constraints.0.weights=[1, 2]"], "by species or by mode"),
    (SPINS, ["species.s.Sz=0"], "nearest valid key is 'magnetization'"),
    (SPINS, ["hamiltonian.0.kind=Heisenberg"], "the nearest is 'exchange'"),
    (SPINS, ["initial.z=neel"], "name the species"),
    (CONVERSION, ["species.atoms.particles=many"], 'a number, or "free"'),
    (CONVERSION, ["initial.occupations.atoms=1"], r"line \d+: initial.occupations: .*its quantity is 2"),
    (CONVERSION, ["hamiltonian.0.kind=exchange"], '"atoms" has no spin by itself'),
    (CONVERSION, ["hamiltonian.3.factors=atoms.x(i)"], "are particles, whose factors are create"),
    (BLOCKADE, ["initial.z.atoms=up"], "not in the space"),
    (BLOCKADE, ["constraints.0.kind=no_double_occupancy"], "is for particles"),
    (SPINS, ["species.s.spin=0.3"], "must be 0.5, 1, 1.5"),
    (SPINS, ["species.s.magnetization=0.5"], "from -3 to 3 in steps of 1"),
    (SPINS, ["species.s.statistics=fermion"], "a species for each component"),
    (SPINS, ["species.s.sites=4"], 'runs over 6 sites, but "s" has 4'),
    (SPINS, ["hamiltonian.0.kind=hopping"], 'are spins; they take the kinds "exchange"'),
    (SPINS, ["hamiltonian.0.kind=field"], "at least one of its components"),
    (SPINS, ["hamiltonian.0.anisotropy=[1, 2]"], "three factors"),
    (SPINS, ["hamiltonian.0.neighbors=2", "hamiltonian.0.potential=1/r"], "both say which sites"),
    (SPINS, ["initial.z.s=neal"], "the nearest is 'neel'"),
    (SPINS, ["initial.z.s=up"], "add up to 3, but .* magnetization 0"),
    (SPINS, ["initial.z.s=(-1)^i"], "from -0.5 to 0.5 in steps of 1, but is 1 on site 0"),
    (SPINS, ["initial={occupations.s=[1, 0, 1, 0, 1, 0]}"], "give their state as z.s"),
    (SPINS, ["lattice={name='triangular', torus=[2, 3]}"], "no Neel state"),
    (SPINS, ["lattice.name=kagome"], "takes name and torus in place of shape"),
    (SPINS, ["lattice={bonds=[[0, 1], [1, 0]]}"], "more than once"),
    (SPINS, ["measure.observables=g1"], "g1 is for particles"),
    (SPINS, ["measure.observables=leakage"], "needs a restricted species"),
    (SPINS, ['operators.x=[{kind="field", x=1}]', "measure.operators=x"], "changes the magnetization"),
    (SPINS, ['operators.x=[{kind="field", x=1}]', "correlations.x={later='x', earlier='x'}"], "by different amounts"),
    (SPINS, ["measure.components=z"], 'as in "zz"'),
    (LANDAU, ["measure.observables=local_moments"], "needs spins, or two species"),
]


@pytest.mark.parametrize(("job", "settings", "message"), FAULTS, ids=[fault[2][-30:] for fault in FAULTS])
def test_a_fault_is_named(job, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, job, *settings)


@pytest.mark.parametrize(
    ("job", "settings", "message"),
    [
        (SPINS + XX + YY, [], None),
        (CONVERSION, ["species.atoms.max_occupation=5", "initial.occupations.atoms=3"], None),
        (CONVERSION, ["species.molecules.max_occupation=3"], "excludes no configuration"),
        (T_J + TOTAL + "value = 8", [], "constraints.1: this excludes no configuration"),
        (BLOCKADE, ["constraints.0.distance=0.5"], "constraints.0: this excludes no configuration"),
        (LANDAU, ["constraints=[]", "hamiltonian.0.formula=1", "species.atoms.modes=4"], "taken everywhere"),
        (SPINS, ["measure.components=zz"], "serves only spin_correlations"),
        (SPINS, ["hamiltonian.0.anisotropy=[0, 0, 0]"], "this term is zero"),
    ],
)
def test_only_idle_settings_warn(job, settings, message, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        plan(tmp_path, job, *settings)
    assert [bool(re.search(message or "", str(one.message))) for one in caught] == [True] * bool(message)


@pytest.mark.parametrize(
    ("job", "settings", "expected"),
    [
        (SPINS, [], r"s: spin 1/2 on 6 sites, magnetization 0\nDimension +20\n"),
        (BLOCKADE, [], r"any magnetization\nConstraints +blockade: .* and 17 more like it\nDimension +5,778\n"),
        (CONVERSION, [], r"any number of bosons.*\n.*atoms.total\(\) \+ 2 \* molecules.total\(\) = 6\nDimension +30\n"),
        (BLOCKADE, ["lattice.shape=100"], "Dimension +792,070,839,848,372,253,127\n(.*\n)*No computer"),  # Lucas
        (SPINS, ["lattice.shape=600", "hamiltonian.0.potential=1/r"], "No computer"),
    ],
)
def test_check_describes_the_space(job, settings, expected, tmp_path):
    assert re.search(expected, "\n".join(report(plan(tmp_path, job, *settings), 1, None)))


@pytest.mark.parametrize(
    ("job", "same", "other"),
    [
        (SPINS, "species.s={statistics='Spin', sites=6, magnetization=0.0}", "species.s.magnetization=free"),
        (SPINS, "hamiltonian.0.anisotropy=[1, 1, 1]", "hamiltonian.0.anisotropy=[1, 1, 2]"),
        (SPINS, "hamiltonian.0.neighbors=1", "hamiltonian.0.neighbors=2"),
        (SPINS, "initial.z.s=N\u00e9el", "initial.z.s=domain_wall"),
        (SPINS + XX + YY, "hamiltonian.1.factors=s.X(i) * s.X(j)", "hamiltonian.0={kind='product', factors='z(i+1)'}"),
        (BLOCKADE, "species.atoms.magnetization=free", "hamiltonian.0.x=2 + x/10"),
        (BLOCKADE, "constraints.0.species=atoms", "constraints.0.offset=3"),
        (LANDAU, "constraints.0.weights= i ", "constraints.0.value=19"),
        (CONVERSION, "species.atoms.particles=Any", "species.atoms.max_occupation=9"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_run_resumes_only_in_the_same_space(job, same, other, tmp_path):
    stored = plan(tmp_path, job).calculation.physics.stored()
    assert not plan(tmp_path, job, same).calculation.physics.differences(stored)
    assert plan(tmp_path, job, other).calculation.physics.differences(stored)
