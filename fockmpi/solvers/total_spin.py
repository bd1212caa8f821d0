"""The levels of one total spin: which spins a space has, where to look for one, and the eigenspace of S^2."""

import math
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from fockmpi.action import action_of, leakage
from fockmpi.action.terms.changes import SymmetryCheck, changes, neighbour, require_conserving
from fockmpi.errors import EmptySpace, InputError, as_real
from fockmpi.krylov.levels.eigenspace import Eigenspace
from fockmpi.measure.expectations import spin_exchange
from fockmpi.operators import Operator
from fockmpi.operators.carriers import Carrier, along, carriers_of, fixed_projection
from fockmpi.solvers.setting import hermitian_of
from fockmpi.space import Basis, Space, Symmetry
from fockmpi.space.group import SymmetryGroup
from fockmpi.space.tail_choice import SMALLEST_SECTOR

# The bound on |S^2 psi - S (S + 1) psi| of every state that is returned.
SPIN_ACCURACY = 1e-9
# With fewer multiplets than this for each element of a group, a sector may well lack some, and its own are counted.
_FEW_MULTIPLETS = 1000


def checked_spin(spin: Any) -> float:
    """The option `spin`."""
    if not (0 <= as_real(spin) < math.inf and (2 * as_real(spin)).is_integer()):
        raise InputError(f"spin must be a total spin S of 0, 0.5, 1, 1.5, ..., not {spin!r}")
    return float(spin) + 0.0


def spin_carriers(basis: Basis) -> list[Carrier]:
    """All `Spins`, and the species named up and down. The total spin is their sum."""
    named = {one.name: one for one in basis.species if not one.spin}
    pair = [named["up"], named["down"]] if {"up", "down"} <= named.keys() else []
    if not (species := [one for one in basis.species if one.spin] + pair):
        raise InputError(f'spin needs Spins, or two species named "up" and "down", but the space has {list(named)}')
    return carriers_of(species)


def _twice_largest(carrier: Carrier, basis: Basis) -> int:
    one = carrier[0]
    if one.spin:
        return round(2 * one.spin) * one.modes
    most = sum(basis.most_particles(basis.species.index(species)) for species in carrier)
    if one.fermionic and any(species.particles is None for species in carrier):
        return min(most, one.modes)
    return min(most, 2 * one.modes - most) if one.fermionic else most


def _exchange(pair: Carrier, spin: float) -> Symmetry:
    """Turning all spins by 180 degrees gives (-1)^S. With n particles of each, that is the exchange times (-1)^n."""
    return Symmetry(eigenvalue=(-1) ** round(spin + pair[0].fixed_particles), swap=pair)


def _balanced_pair(basis: Basis) -> Carrier | None:
    """Up and down, if they are equally many and nothing else has a spin."""
    pair, *others = spin_carriers(basis)
    is_balanced = not others and len(pair) == 2 and fixed_projection([pair]) == 0
    return pair if is_balanced else None


def possible_spins(basis: Basis) -> np.ndarray:
    """Ascending. The space has no others, but constraints and symmetries may rule some of them out."""
    carriers = spin_carriers(basis)
    largest, projection = sum(_twice_largest(one, basis) for one in carriers), fixed_projection(carriers)
    step = 2 if all(one.spin or one.particles is not None for carrier in carriers for one in carrier) else 1
    spins = np.arange(largest, 2 * abs(projection or 0) - 1, -step)[::-1] / 2
    if basis.group and (pair := _balanced_pair(basis)):
        (element,) = basis.group.numbers(Symmetry(swap=pair).images(basis.kinds)[None])
        if element >= 0:
            spins = spins[[_exchange(pair, spin).eigenvalue == basis.group.eigenvalues[element] for spin in spins]]
    return spins


@lru_cache(maxsize=4)
def _square_of(*carriers: Carrier) -> Operator:
    """Fixed numbers stand as constants, which cost nothing. It is kept, since its plans live as long as it does."""
    square, z = spin_exchange(*chain(*carriers)), fixed_projection(carriers)
    if z is None:
        return square
    downs = (down for _, *others in carriers for down in others)
    return square + z * (z + 1) + sum(down.fixed_particles - down.total() for down in downs)


def _square(basis: Basis) -> Operator:
    """S^2."""
    return _square_of(*spin_carriers(basis))


def require_spin(space: Space, spin: float, count: int) -> None:
    """Refuse a space in which the total spin is no quantum number, or which plainly lacks `count` such states."""
    basis = space.basis
    with space.team.together():
        if spin not in (spins := possible_spins(basis)):
            listed = [f"{one:g}" for one in spins]
            listed = listed if len(listed) <= 6 else [*listed[:3], "...", listed[-1]]
            raise InputError(
                f"the space has no states of spin {spin:g}: their total spin is one of {', '.join(listed)}"
            )
        try:
            require_conserving(_square(basis), basis)
        except InputError:
            raise InputError(
                f"the states of {space!r} have no total spin: a constraint or a symmetry tells up from down"
            ) from None
    if basis.is_truncated and leakage(_square(basis), space.random_state(0, float)) > SPIN_ACCURACY:
        raise InputError(
            "the states of this space have no total spin, as S^2 leads out of its limits. Limit up and down together "
            "and in the same modes, with one Constraint; so an excitation level needs a reference with closed shells"
        )
    if not basis.is_truncated and count > (most := _most_levels(basis, spin)):
        bound = "at most" if basis.group else "only"
        where = f"the sector {space!r}" if basis.group else "the space"
        raise InputError(
            f"count is {count}, but {where} has {f'{bound} {most}' if most else 'no'} states of spin {spin:g}"
        )


def _most_levels(basis: Basis, spin: float) -> int:
    """With a fixed z, there are as many multiplets of spin S as states with z = S, less those with z = S + 1."""
    carriers = spin_carriers(basis)
    if len(carriers) > 1 or (projection := fixed_projection(carriers)) is None:
        return basis.dimension
    sites = np.arange(carriers[0][0].modes)
    steps = changes(along(carriers[0], "+", sites, np.ones(len(sites))), basis.plain)
    if len(steps) != 1:
        return basis.dimension

    def states(z: float, group: SymmetryGroup | None) -> int:
        with suppress(EmptySpace):
            shifted = neighbour(basis, tuple(round(z - projection) * step for step in next(iter(steps))))
            return shifted.sector(group).dimension
        return 0

    most = states(spin, None) - states(spin + 1, None)
    if basis.group and most < _FEW_MULTIPLETS * len(basis.group):
        with suppress(InputError):  # a symmetry that turns z over has no sector at another z
            most = states(spin, basis.group) - states(spin + 1, basis.group)
    return min(basis.dimension, most)


def spin_space(space: Space, spin: float, H: Operator | None = None) -> Space:
    """Where to look for the levels of this spin: the half of the space that is even or odd under the exchange of up
    and down. It is the space itself if that is small, or if it or `H` lacks the symmetry.
    """
    basis = space.basis
    if basis.dimension < 2 * SMALLEST_SECTOR or not (pair := _balanced_pair(basis)):
        return space
    with suppress(InputError):  # every rank comes to the same end
        half = basis.sector(SymmetryGroup([*space.symmetries, _exchange(pair, spin)], basis.kinds))
        if half.has_tail:
            basis.require_kinds(H.kinds if H else (), "H acts on")
            SymmetryCheck([] if H is None else [H], half).require(np.ones(int(H is not None)))
            return space.with_basis(half)
    return space


def spin_eigenspace(space: Space, spin: float, count: int) -> Eigenspace:
    """For `count` states, which a last rotation among them may mix."""
    number, spins = hermitian_of(action_of(_square(space.basis), space, space)), possible_spins(space.basis)
    others = (spins * (spins + 1))[spins != spin]
    return Eigenspace(number, spin * (spin + 1), others, SPIN_ACCURACY / math.sqrt(count), f"spin {spin:g}")
