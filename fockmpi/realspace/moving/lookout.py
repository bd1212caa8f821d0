"""What the drives do between the stages of a step.

A step's own estimate of its error knows the drives only at the stages, and is blind to a pulse between two of them.
So each drive is also integrated over the step with a much finer rule. What the two rules differ by is a kick that the
step has left out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fockmpi.realspace.grid import as_spinors
from fockmpi.realspace.mean_fields import Functions
from fockmpi.realspace.moving.fields import SharedSystem
from fockmpi.realspace.one_body import OneBody, Piece

# Gauss's rule in each of these panels leaves no gap wider than a fiftieth of the step.
PANELS, NODES = 17, 4


class Lookout:
    """Compares a step's quadrature, given as fractions of the step and their weights, with the fine one."""

    def __init__(self, shared: SharedSystem, fractions: np.ndarray, weights: np.ndarray) -> None:
        nodes, shares = np.polynomial.legendre.leggauss(NODES)
        fine = (np.arange(PANELS)[:, None] + (nodes + 1) / 2).ravel() / PANELS
        self._system, self._slab = shared.system, shared.slab
        self._fractions = np.concatenate([fine, fractions[weights != 0]])
        self._weights = np.concatenate([np.tile(shares, PANELS) / (2 * PANELS), -weights[weights != 0]]).tolist()

    def missed(self, time_at: Callable[[float], float], step: float, weighted: Functions) -> float:
        """The change that the kicks would make to a normalised state, whose `weighted` natural orbitals are given."""
        system, slab, times = self._system, self._slab, [time_at(part) for part in self._fractions]

        def kick(drive: Callable[[float], Any]) -> Any:
            first = drive(times[0])
            changes = (step * weight * (drive(time) - first) for time, weight in zip(times[1:], self._weights[1:]))
            return sum(changes, next(changes))

        def kick_of(piece: Piece) -> OneBody:
            if callable(piece.strength) and not callable(piece.shape):
                return kick(piece.strength) * piece.shape
            return kick(piece.at)

        couplings = [coupling for coupling in system.couplings if coupling.term.is_driven]
        with slab.team.together():
            kicks = {a: [kick_of(piece) for piece in system.particles[a.name].driven] for a in system.species}
            strengths = [abs(kick(coupling.term.strength_at)) for coupling in couplings]
        total = 0.0
        for a, pieces in kicks.items():
            if pieces:
                images = sum(pieces, OneBody()).apply(slab, weighted[a.name])
                total += np.sqrt(a.fixed_particles * slab.squared_norm(images))
        for coupling, strength in zip(couplings, strengths):
            a, b = coupling.term.partners
            first, second = ((abs(as_spinors(slab.grid, weighted[one.name])) ** 2).sum((0, 1))[None] for one in (a, b))
            energy = slab.overlaps(first, abs(coupling.fields(slab, second)))[0, 0]
            total += strength * a.fixed_particles * b.fixed_particles * energy
        return float(total)
