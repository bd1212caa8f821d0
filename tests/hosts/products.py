"""A script for several hosts. Rank 0 prints, as JSON, where the ranks are and the error of each result.

Any operator's product with a condensate has a closed form, so the vectors can have more pages than a matrix allows.
"""

import json
import socket

import numpy as np
import oracle
from scipy.special import factorial

import fockmpi as fm
from fockmpi.parallel.library import mpi
from fockmpi.space.space import SCHEMES


class Case:
    """Bosons with the one- and two-body tensors h and W, in a sum of condensates: one for each orbital."""

    def __init__(self, particles, h, W, orbitals):
        self.atoms = fm.Bosons("atoms", particles, len(h))
        self.H = fm.one_body(h, self.atoms) + fm.two_body(W, self.atoms)
        n = np.array(oracle.basis(self.atoms))
        weights = 1 / np.sqrt(factorial(n).prod(axis=1))
        self.vector = self.product = 0
        for orbital in orbitals:
            condensate = weights * np.exp(n @ np.log(orbital))
            singles, pairs = h @ orbital / orbital, W @ orbital @ orbital / np.outer(orbital, orbital)
            self.vector += condensate
            self.product += condensate * (n @ singles + (((n @ pairs) * n).sum(axis=1) - n @ pairs.diagonal()) / 2)

    def error(self, scheme, symmetries=()):
        whole, space = (fm.Space(self.atoms, scheme=scheme, symmetries=chosen) for chosen in ((), symmetries))
        assert space.dimension > 3000
        found = fm.embed(fm.apply(self.H, fm.embed(whole.state(self.vector), space)), whole).to_numpy()
        return np.linalg.norm(found - self.product) / np.linalg.norm(self.product)


def ground_state_error(scheme):
    """Seven free fermions on a ring of 15 fill the momenta from -3 to 3."""
    electrons = fm.Fermions("electrons", 7, 15)
    found = fm.eigenstates(fm.Lattice(15, periodic=True).hopping(electrons), fm.Space(electrons, scheme=scheme))
    return abs(found.energies[0] + 2 * np.cos(2 * np.pi * np.arange(-3, 4) / 15).sum())


def random_orbital(modes):
    return rng.uniform(0.8, 1.2, modes) * np.exp(2j * np.pi * rng.random(modes))


rng = np.random.default_rng(0)
shift, onsite, orbital = np.roll(np.eye(10), 1, axis=0), np.zeros([10] * 4), random_orbital(10)
np.fill_diagonal(onsite, 3.0)
ring = Case(9, -shift - shift.T, onsite, [np.roll(orbital, step) for step in range(10)])
dense = Case(7, rng.normal(size=[8] * 2), rng.normal(size=[8] * 4), [random_orbital(8), random_orbital(8)])
translations = fm.Lattice(10, periodic=True).translations(0)

errors = {
    scheme: {
        "lattice": ring.error(scheme),
        "sector": ring.error(scheme, translations),
        "dense": dense.error(scheme),
        "ground state": ground_state_error(scheme),
    }
    for scheme in SCHEMES
}
ranks = mpi().COMM_WORLD
hosts, sizes = ranks.gather(socket.gethostname()), ranks.gather(ranks.Split_type(mpi().COMM_TYPE_SHARED).size)
if ranks.rank == 0:
    print(json.dumps({"library": mpi().get_vendor()[0], "hosts": hosts, "ranks on the node": sizes, "errors": errors}))
