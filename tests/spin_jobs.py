"""Job files of spins that several tests vary, and dense matrices to compare them with."""

import numpy as np
from oracle import ANNIHILATE, CREATE, Z

BONDS = [(0, 1), (1, 2), (2, 3), (3, 0)]
SPINS = """
species.s.spin = 1
lattice = { shape = [4], periodic = true }
hamiltonian = [{ kind = "exchange" }]
eigenstates.count = 1
"""

# In tables, so that tests can add to them and name a line.
_RING = """\
[species.s]
spin = 0.5
magnetization = 0

[lattice]
shape = [{sites}]
periodic = true

[[hamiltonian]]
kind = "exchange"

"""


def heisenberg_levels(sites):
    return _RING.format(sites=sites) + "[eigenstates]\n"


def heisenberg_quench(sites, until):
    return _RING.format(sites=sites) + f'[initial]\nz.s = "neel"\n\n[propagate]\nuntil = {until}\n'


def components(dense, a):
    """[site][x, y, z]. The space must leave the magnetization free."""
    ladders = [[dense.ladder((a, i, kind)) for kind in (CREATE, ANNIHILATE, Z)] for i in range(a.modes)]
    return [((plus + minus) / 2, (plus - minus) / 2j, z) for plus, minus, z in ladders]


def coupling(S, pairs, factors=(1, 1, 1), weights=None):
    weights = np.ones(len(pairs)) if weights is None else weights
    return sum(w * f * S[i][c] @ S[j][c] for (i, j), w in zip(pairs, weights) for c, f in enumerate(factors))
