"""A grid that is cut among ranks and threads gives what one core gives."""

import numpy as np
import pytest

import fockmpi as fm
from fockmpi.parallel import threads
from fockmpi.parallel.team import Team
from fockmpi.realspace import slabs


def relaxed_and_moved(points, periodic, comm):
    bosons, atom = fm.Bosons("bosons", 3, 2), fm.Fermions("atom", 1, 1)
    grid = fm.Grid(points, (-3, 3), periodic=periodic)
    terms = [
        fm.Trap(a, lambda *r: sum((1 + n / 3) * x**2 for n, x in enumerate(r)) + r[0] * r[1] / 2)
        for a in (bosons, atom)
    ]
    terms += [fm.Contact(bosons, strength=0.5), fm.Rabi(atom, lambda *r: 1 + r[0] / 9)]
    terms += [fm.Pair(bosons, atom, potential=lambda *r: np.exp(-sum((x - 0.3) ** 2 for x in r)), vector=True)]
    space = fm.Space(bosons, atom, comm=comm)
    ground = fm.relax(fm.RealSpace(grid, *terms, levels={atom: 2}), space, starts=1, tolerance=1e-7)
    stirred = fm.RealSpace(grid, *terms, fm.Rotation(bosons, np.sin), fm.Absorber(atom, 0.1), levels={atom: 2})
    *_, (_, state, orbitals) = fm.evolve_orbitals(stirred, ground.states[0], ground.orbitals, [0, 0.1], tolerance=1e-6)
    return np.concatenate([ground.energies, *(orbitals.density(state, a).ravel() for a in (bosons, atom))])


@pytest.mark.ranks
@pytest.mark.filterwarnings("ignore:the grid", "ignore:the least occupied")
@pytest.mark.parametrize("points, periodic", [((2, 9), False), ((7, 5, 6), (True, False, False))])
def test_cutting_the_grid_changes_nothing(points, periodic, monkeypatch):
    alone = relaxed_and_moved(points, periodic, Team(None))
    monkeypatch.setattr(slabs, "LEAST_POINTS", 4)
    monkeypatch.setattr(threads, "VALUES_PER_THREAD", 64)
    assert np.allclose(relaxed_and_moved(points, periodic, None), alone, rtol=0, atol=1e-6)
