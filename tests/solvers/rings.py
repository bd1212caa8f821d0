"""Small lattice models, written with the basic operators alone."""

import numpy as np
import oracle

import fockmpi as fm


def hopping(sites, periodic=True, phase=1):
    forward = -phase * (np.roll(np.eye(sites), 1, 0) if periodic else np.eye(sites, k=-1))
    return forward + forward.conj().T


def onsite(sites, strength):
    W = np.zeros((sites,) * 4)
    W[(np.arange(sites),) * 4] = strength
    return W


def bose_hubbard(particles, sites, U, scheme="terms", phase=1):
    atoms = fm.Bosons("atoms", particles, sites)
    H = fm.one_body(hopping(sites, phase=phase), atoms) + fm.two_body(onsite(sites, U), atoms)
    return H, fm.Space(atoms, scheme=scheme)


def bose_hubbard_matrix(space, U, phase=1):
    dense, (atoms,) = oracle.Dense(*space.species), space.species
    return dense.one_body(hopping(atoms.modes, phase=phase), atoms) + dense.two_body(onsite(atoms.modes, U), atoms)


def one_particle(h, scheme="terms"):
    atom = fm.Bosons("atom", 1, len(h))
    return fm.one_body(h, atom), fm.Space(atom, scheme=scheme)
