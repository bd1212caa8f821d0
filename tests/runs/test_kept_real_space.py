"""A script's checkpoint tells every term and every start in real space from any other."""

import numpy as np
import pytest

import fockmpi as fm

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ATOMS, GRID = fm.Bosons("atoms", 2, 1), fm.Grid([8, 8], (-4, 4), periodic=True)
TERMS = {
    "rotation": lambda v: fm.Rotation(ATOMS, v),
    "flux": lambda v: fm.Flux(ATOMS, 0.3, axis=int(v > 0)),
    "absorber": lambda v: fm.Absorber(ATOMS, lambda x, y: (x - v) ** 2),
    "field": lambda v: fm.Rabi(ATOMS, 1 + 1j * v),
    "level": lambda v: fm.Trap(ATOMS, 1.0, level=int(v > 0)),
    "profile": lambda v: fm.Contact(ATOMS, profile=lambda x, y: 1 + v * x),
    "levels": lambda v: fm.Contact(ATOMS, levels=(0, int(v > 0))),
    "vector": lambda v: fm.Pair(ATOMS, potential=lambda x, y: np.exp(-(x**2) - y**2 - v * x * y), vector=True),
}


def vortex(sense=1, phase=1):
    def function(x, y):
        return (x + 1j * sense * y) * np.exp(-(x**2) - y**2)

    return fm.Orbitals.from_functions(GRID, {ATOMS: [[function, lambda x, y: phase * function(x, y)]]})


def evolve(folder, orbitals, *terms):
    system = fm.RealSpace(GRID, fm.Trap(ATOMS), *terms, levels={ATOMS: 2})
    return list(fm.evolve_orbitals(system, fm.Space(ATOMS).basis_state([2]), orbitals, [0.0], checkpoint=folder))


@pytest.mark.parametrize("name", TERMS)
def test_a_term_that_is_changed_or_left_out(name, tmp_path):
    for _ in range(2):
        assert len(evolve(tmp_path, vortex(), TERMS[name](0.5))) == 1
    for terms in [TERMS[name](-0.5)], [fm.Contact(ATOMS)] * (name in ("profile", "levels")):
        with pytest.raises(fm.InputError, match="different physics"):
            evolve(tmp_path, vortex(), *terms)


@pytest.mark.parametrize("change", [{"sense": -1}, {"phase": 1j}])
def test_starts_with_the_same_densities(change, tmp_path):
    evolve(tmp_path, vortex())
    with pytest.raises(fm.InputError, match="initial coherence"):
        evolve(tmp_path, vortex(**change))


def test_the_start_of_a_relaxation_counts_with_its_phases(tmp_path):
    system = fm.RealSpace(GRID, fm.Trap(ATOMS), levels={ATOMS: 2})
    fm.relax(system, fm.Space(ATOMS), orbitals=vortex(), tolerance=0.05, checkpoint=tmp_path)
    with pytest.raises(fm.InputError, match="phases of the start"):
        fm.relax(system, fm.Space(ATOMS), orbitals=vortex(-1), tolerance=0.05, checkpoint=tmp_path)
