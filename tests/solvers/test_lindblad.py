"""Averages over quantum trajectories, against the dense Lindblad equation."""

import numpy as np
import pytest
from lindblad import density_matrices
from oracle import ANNIHILATE, Dense
from rings import bose_hubbard, hopping

import fockmpi as fm


def deviations(power, count):
    """Of densities, a pair density and a current, in error bars. The jumps are n for `power` 1, and b b for 2."""
    H, space = bose_hubbard(4, 3, 1.5)
    (atoms,), times, free = space.species, [0, 0.5, 1, 2], fm.Bosons("atoms", None, 3)
    dense = Dense(free, allowed=lambda numbers: sum(numbers) <= 4)
    lower = [dense.ladder((free, k, ANNIHILATE)) for k in range(3)]
    matrix = dense.one_body(hopping(3), free) + 0.75 * sum(b.T @ b.T @ b @ b for b in lower)

    def model(down, up):
        jumps = [0.4 * (b @ b if power == 2 else a @ b) for a, b in zip(up, down)]
        return jumps, [up[0] @ down[0], up[1] @ down[1], up[0] @ up[0] @ down[0] @ down[0], 1j * up[0] @ down[1]]

    matrices, observed = model(lower, [b.T for b in lower])
    start = np.eye(dense.dimension)[dense.address[3, 1, 0]]
    exact = np.einsum("tij,oji->to", density_matrices(matrix, matrices, start, times), observed).real

    b, a = [atoms.annihilate(k) for k in range(3)], [atoms.create(k) for k in range(3)]
    jumps = [0.4 * (b[k] * b[k] if power == 2 else atoms.number(k)) for k in range(3)]
    operators = [atoms.number(0), atoms.number(1), a[0] * a[0] * b[0] * b[0], 1j * a[0] * b[1]]
    first = space.basis_state([3, 1, 0])
    courses = (fm.evolve(H, first, times, jumps=jumps, seed=(7, index)) for index in range(count))
    values = np.real([[[fm.expectation(one, state) for one in operators] for _, state in own] for own in courses])
    errors = values.std(axis=0, ddof=1)[1:] / count**0.5
    return (values.mean(axis=0) - exact)[1:] / errors, errors.max()


@pytest.mark.parametrize("power", [1, 2], ids=["dephasing", "two-body loss"])
@pytest.mark.parametrize("count", [80, pytest.param(10_000, marks=pytest.mark.slow)])
def test_averages_solve_the_lindblad_equation(power, count):
    found, largest_error = deviations(power, count)
    print(f"largest deviation {abs(found).max():.2f}, rms {np.mean(found**2) ** 0.5:.2f}, bar {largest_error:.4f}")
    assert abs(found).max() < 3.5 and largest_error < 3 / count**0.5
