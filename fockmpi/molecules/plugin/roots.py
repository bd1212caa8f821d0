"""The lowest states of the irrep, the spin and the angular momentum that PySCF asks for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fockmpi.errors import EmptySpace, InputError
from fockmpi.molecules.plugin.active import ActiveSpace, Goal
from fockmpi.molecules.plugin.axial import axial_generator
from fockmpi.molecules.plugin.determinants import Bits, Electrons, exchange_parity
from fockmpi.molecules.plugin.integrals import Integrals
from fockmpi.molecules.plugin.labels import PointGroup
from fockmpi.solvers.levels import Eigenstates

_STRAY_SPIN = 0.01  # the share of a start's norm that a search with a loose tolerance may have left in other spins


class Request(NamedTuple):
    """All that decides the result of a search. `tolerance` is on residuals, and `steps` count for each root."""

    integrals: Integrals
    electrons: Electrons
    group: PointGroup
    wfnsym: Any
    spin: float | None
    roots: int
    starts: list[np.ndarray]
    tolerance: float
    steps: int


def solve(
    request: Request, space_for: Callable[[Electrons, Bits, int], ActiveSpace]
) -> tuple[ActiveSpace, Eigenstates]:
    """The space of the irrep, and the roots in it. Collective."""
    group, orbsym = request.group, f"orbsym = {list(request.group.labels)}"
    integrals = request.integrals.symmetrised().conserving(group.bits)
    if integrals is None:
        raise InputError(
            f"the integrals contradict {orbsym}. If the orbitals have changed their order, set orbsym to None, so "
            "that CASCI or CASSCF labels them again"
        )
    irrep, momentum = group.wanted(request.wfnsym, request.electrons, request.starts)
    try:
        active = space_for(request.electrons, group.bits, irrep)
    except EmptySpace:
        raise InputError(f"no determinant has wfnsym = {request.wfnsym!r} with {orbsym}") from None
    parity = active.space.team.on_root(lambda: _parity(request))
    goal = Goal(request.tolerance, request.steps, request.spin, parity)
    levels = active.lowest(integrals, request.roots, active.starts(request.starts), goal)
    if momentum is None:
        return active, levels

    # An irrep of D2h holds several momenta, as Ag does Sigma and Delta. More roots make up for those of the others.
    generator = active.space.team.on_root(lambda: axial_generator(integrals, group.labels))
    while True:
        kept = np.flatnonzero([active.momentum(state, generator) == momentum for state in levels.states])
        if len(kept) >= request.roots:
            break
        levels = active.lowest(integrals, len(levels.states) + request.roots - len(kept), levels.states, goal)
    kept = kept[: request.roots]
    states = [levels.states[n] for n in kept]
    return active, replace(levels, energies=levels.energies[kept], states=states, residuals=levels.residuals[kept])


def _parity(request: Request) -> int | None:
    """That of the wanted spin, or else the one that the starts of all roots share, as a search would keep it."""
    if request.spin is not None:
        return round(request.spin) % 2 if len(set(request.electrons)) == 1 else None
    if len(request.starts) < request.roots:
        return None
    return exchange_parity(request.starts[: request.roots], request.electrons, _STRAY_SPIN)
