"""How the amplitudes of a state change when its orbitals are mixed, and so the overlap of states in different ones."""

from functools import cache
from typing import Any

import numpy as np

from fockmpi.action import action_of
from fockmpi.action.transfer import transferred
from fockmpi.errors import InputError
from fockmpi.operators import one_body
from fockmpi.solvers.propagator import Propagator, visits
from fockmpi.space import Basis, Space, Species, State, inner


@cache
def _eigensolver(dtype: np.dtype) -> Any:
    """LAPACK's own, since NumPy's checks take longer than a small matrix does."""
    from scipy.linalg import lapack

    return lapack.zheev if dtype.kind == "c" else lapack.dsyev


def natural_basis(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The natural occupations, descending, and the matrix that mixes the orbitals into the natural ones."""
    occupations, vectors, failed = _eigensolver(rho.dtype)(rho, lower=True)
    if failed:
        raise InputError("a density matrix is not finite: check the state's amplitudes")
    return occupations[::-1], vectors[:, ::-1].conj().T


def is_complete(species: Species) -> bool:
    """Whether the species has every configuration, so that mixing its orbitals leaves its space unchanged."""
    if species.spin or (species.particles is None and not species.fermionic):
        return False
    return species.dimension == species.with_limits(species.particles, None, None).dimension


def can_mix(space: Space, species: Species) -> bool:
    """Whether every mixing of the species' orbitals keeps a state within the space."""
    return is_complete(species) and not (space.constraints or space.symmetries)


def unrestricted(state: State, numbers: dict[str, int]) -> State:
    """The part of a state with these particle numbers, in the plain product of all their configurations."""
    species = [a if a.spin else a.with_limits(numbers[a.name], None, None) for a in state.space.species]
    return transferred(state, state.space.with_basis(Basis(tuple(species))))


def rotated(state: State, species: Species, unitary: np.ndarray) -> State:
    """The state with a unitary matrix applied to each particle of a species."""
    from scipy.linalg import schur

    form, vectors = schur(unitary, "complex")
    generator = -(vectors * np.angle(form.diagonal())) @ vectors.conj().T
    generator = state.space.team.broadcast((generator + generator.conj().T) / 2)
    propagator = Propagator(one_body(generator, species), state, [0.0, 1.0], tolerance=1e-11)
    list(visits(propagator, propagator.times))
    return propagator.state


def overlap(bra: State, ket: State, overlaps: dict[Species, np.ndarray]) -> complex:
    """<bra|ket>, given the overlaps of the bra's orbitals with the ket's for each species in which they differ."""
    for a, matrix in overlaps.items():
        if not can_mix(ket.space, a):
            raise InputError(f'an overlap between two sets of orbitals needs all configurations of "{a.name}"')
        # Projecting every particle on the bra's orbitals is a rotation, a scaling of each mode, and a rotation.
        left, scales, right = ket.space.team.broadcast(np.linalg.svd(matrix))
        ket = rotated(ket, a, right)
        logarithms = one_body(np.diag(np.log(np.maximum(scales, 1e-300))), a)
        ket = State(ket.space, ket.local * np.exp(action_of(logarithms, ket.space).diagonal()))
        bra = rotated(bra, a, left.conj().T)
    return complex(inner(bra, ket))
