"""Small spaces and random operators, each with its matrix from the oracle."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import oracle

import fockmpi as fm
from fockmpi.parallel.nodes import Nodes
from fockmpi.parallel.team import world

SPECIES = {
    "bosons": [fm.Bosons("a", 5, 4)],
    "fermions": [fm.Fermions("a", 4, 7)],
    "FF": [fm.Fermions("up", 2, 5), fm.Fermions("down", 3, 4)],
    "BB": [fm.Bosons("a", 3, 3), fm.Bosons("b", 2, 4)],
    "BF": [fm.Bosons("b", 3, 3), fm.Fermions("a", 2, 4)],
    "FB": [fm.Fermions("f", 3, 5), fm.Bosons("b", 3, 2)],
    "FBF": [fm.Fermions("c", 1, 3), fm.Bosons("b", 3, 2), fm.Fermions("a", 2, 4)],
    "capped": [fm.Bosons("a", 5, 5, max_occupation=[2, 1, 3, 0, 2])],
    "bounded fermions": [fm.Fermions("a", 4, 8, bounds={4: (2, None), 6: (3, 3)})],
    "restricted mixture": [
        fm.Bosons("b", 3, 4, max_occupation=2, bounds={1: (1, None)}),
        fm.Fermions("a", 2, 4, bounds={2: (None, 1)}),
    ],
    "dimension two": [fm.Fermions("a", 1, 2)],
    "empty and full": [fm.Bosons("b", 0, 2), fm.Fermions("f", 3, 3), fm.Bosons("one", 4, 1)],
}
BODIES = {1: "one_body", 2: "two_body", 3: "three_body"}


def random_array(rng, shape, dtype=complex):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if dtype is complex else rng.normal(size=shape)


def combinations(species):
    """Every one-, two- and three-body combination of the species, some of them out of the space's order."""
    found = [chosen for r in BODIES for chosen in combinations_with_replacement(species, r)]
    return [chosen[i % 2 :] + chosen[: i % 2] for i, chosen in enumerate(found)]


def random_operator(species, seed, dtype=complex, fill=1.0, bodies=3):
    """An operator of random tensors without symmetry, and its dense matrix."""
    rng, dense = np.random.default_rng(seed), oracle.Dense(*species)
    shift = random_array(rng, (), dtype)[()]
    operator, matrix = shift, shift * np.eye(dense.dimension)
    for chosen in combinations(species):
        if len(chosen) <= bodies:
            shape = [one.modes for one in chosen] * 2
            tensor = random_array(rng, shape, dtype) * (rng.random(shape) < fill)
            operator = operator + getattr(fm, BODIES[len(chosen)])(tensor, *chosen)
            matrix = matrix + getattr(dense, BODIES[len(chosen)])(tensor, *chosen)
    return operator, matrix


def assert_close(found, expected):
    assert np.shape(found) == np.shape(expected)
    assert np.linalg.norm(found - expected) <= 1e-12 * max(np.linalg.norm(expected), 1e-3)


# For each arrangement of ranks on hosts: the host of a rank.
HOSTS = {"one host": lambda rank: 0, "a host each": lambda rank: rank, "two to a host": lambda rank: rank // 2}


@cache
def _nodes(hosts):
    return Nodes(world(), HOSTS[hosts](world().rank))


def pretend_hosts(monkeypatch, hosts):
    """Ranks that are taken to be on different hosts share no memory. A number picks the arrangements in turn."""
    monkeypatch.setitem(vars(world()), "nodes", _nodes(list(HOSTS)[hosts % 3] if isinstance(hosts, int) else hosts))
