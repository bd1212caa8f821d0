"""The test of the depth must bound the true error at every depth, also with a level that the start hardly has."""

import numpy as np
import pytest

from fockmpi.krylov import boltzmann
from fockmpi.krylov.hermitian import Hermitian
from fockmpi.krylov.lanczos import Lanczos
from fockmpi.krylov.vectors import Vectors
from fockmpi.parallel.team import Team

BETAS = np.array([0.01, 0.3, 3.0, 30.0, 3000.0])


def recurrence(levels, start, rows):
    def product(x, y, scale, shift, keep, kept):
        y[:] = scale * levels * x + shift * x + (keep * kept if keep else 0)

    basis = np.zeros((rows, len(levels)))
    basis[0] = start
    return Lanczos(Hermitian(product, Vectors(Team(None), len(levels), 0, len(levels)), 1.0, levels.copy), basis)


@pytest.mark.parametrize("ground_amplitude", [1.0, 1e-3, 1e-8])
@pytest.mark.parametrize("needs_vectors", [False, True])
def test_the_slack_bounds_the_error(ground_amplitude, needs_vectors):
    rng = np.random.default_rng(1)
    levels, start = np.append(-8.0, np.sort(rng.normal(0, 2, 1999))), rng.uniform(-1, 1, 2000)
    start[0] = ground_amplitude
    start /= np.linalg.norm(start)
    factors = np.exp(-np.outer(BETAS, levels + 8))
    wanted, whole = 2000 * factors @ start**2, factors.sum(axis=1)
    demand, passed = boltzmann.Demand(BETAS, 1e-9, np.empty(0), 2000.0, needs_vectors), []
    for depth in 3, 8, 15, 30, 50, 80, 120, 250:
        lanczos = recurrence(levels, start, depth + 1)
        found = boltzmann.deepen(lanczos, demand, depth, depth, bool)
        Z = np.exp(found.moments.entropy - BETAS * (found.moments.energy + 8))
        assert (abs(Z - wanted) <= np.expm1(np.minimum(found.slack, 700)) * np.maximum(Z, whole))[found.slack < 1].all()
        if needs_vectors:
            vectors = np.empty((len(BETAS), 2000))
            lanczos.expand(found.ritz_vectors @ found.amplitudes(), vectors)
            errors = np.linalg.norm(np.sqrt(Z)[:, None] * vectors - np.sqrt(2000 * factors) * start, axis=1)
            assert (errors <= found.slack * np.sqrt(np.maximum(Z, whole)))[found.slack < 1].all()
        passed.append(found.is_enough)
    assert not passed[0][1:].any() and passed[2][0] and not passed[2][3] and passed[-1].all()


def test_a_few_temperatures_stand_for_all():
    rng = np.random.default_rng(2)
    amplitudes = rng.normal(size=(80, 1)) * np.exp(
        -np.outer(np.linspace(0, 20, 80), 1 / np.geomspace(0.05, 20, 300)) / 2
    )
    amplitudes /= np.linalg.norm(amplitudes, axis=0)
    chosen, factors = boltzmann.skeleton(amplitudes, 1e-10)
    values = (amplitudes * (np.linalg.qr(rng.normal(size=(80, 80)))[0] @ amplitudes)).sum(axis=0)
    assert len(chosen) < 40
    np.testing.assert_allclose(values[chosen] @ factors, values, atol=1e-10)
