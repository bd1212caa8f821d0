"""Thermal averages from dense matrices, in the obvious way."""

import numpy as np
import oracle
from oracle import ANNIHILATE, CREATE, Z

import fockmpi as fm

THERMODYNAMIC = ("energy", "specific_heat", "entropy", "log_partition")


def dense_averages(H, temperatures, **operators):
    energies, vectors = np.linalg.eigh(H)
    T = np.asarray(temperatures, float)
    weights = np.exp(-np.outer(1 / T, energies - energies[0]))
    log_partition, weights = np.log(weights.sum(axis=1)) - energies[0] / T, weights / weights.sum(axis=1)[:, None]
    energy = weights @ energies
    heat = (weights * (energies - energy[:, None]) ** 2).sum(axis=1) / T**2
    found = dict(zip(THERMODYNAMIC, (energy, heat, log_partition + energy / T, log_partition)))
    return found | {name: weights @ (vectors.conj() * (O @ vectors)).sum(axis=0) for name, O in operators.items()}


def named(result):
    return {name: getattr(result, name) for name in THERMODYNAMIC} | result.expectations


def assert_agree(result, expected, errors=0.0, tolerance=1e-9):
    """Within so many standard errors."""
    found, bars = named(result), named(result.errors)
    for name, values in expected.items():
        assert (abs(found[name] - values) <= tolerance + errors * abs(bars[name])).all(), (name, found[name], values)


def ring(sites, **options):
    lattice, spins = fm.Lattice([sites], periodic=True), fm.Spins("s", sites, **options)
    return lattice, spins, lattice.exchange(spins)


def dense_bond(dense, spins, i, j):
    across = dense.ladder((spins, i, CREATE), (spins, j, ANNIHILATE))
    return (across + across.T) / 2 + dense.ladder((spins, i, Z), (spins, j, Z))


def dense_ring(spins):
    dense = oracle.Dense(spins)
    return dense, sum(dense_bond(dense, spins, i, (i + 1) % spins.sites) for i in range(spins.sites))


def dense_hubbard(up, down, strength, **options):
    dense, h = oracle.Dense(up, down, **options), -np.roll(np.eye(up.modes), 1, axis=0)
    double = sum(dense.number(up, k) * dense.number(down, k) for k in range(up.modes))
    return dense, dense.one_body(h + h.T, up) + dense.one_body(h + h.T, down) + strength * double, double


def dense_total(dense, species):
    return sum(
        dense.ladder((species, k, Z)) if species.spin else dense.number(species, k) for k in range(species.modes)
    )
