"""How much of a contact interaction a few orbitals miss, in one dimension.

Where two particles meet, the wave function has a cusp, which takes relative momenta of any size. Orbitals hold those
up to about k(x) = pi sum |phi_q(x)|^2, as a Fermi sea of them would. To second order the rest lowers the energy by the
share 2 mu |g| / (pi k) of the interaction energy, where mu is the reduced mass. In a dense gas k is at least
3/4 sqrt(2 mu |g| n), which gives the correction of Lieb and Liniger to the mean field.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from fockmpi.realspace.coupling import Coupling
from fockmpi.realspace.doubts import Doubt
from fockmpi.realspace.grid import Grid
from fockmpi.realspace.potentials import Contact

# Past the first share a warning is given, and past the second no figure can be put on it.
DOUBTFUL_SHARE, LARGE_SHARE = 0.05, 0.5
Arrays = Mapping[str, np.ndarray]


class Cusps:
    """Judges the contact `terms`: those that act, and that more orbitals would resolve better."""

    def __init__(self, grid: Grid, couplings: Iterable[Coupling], masses: Mapping[str, float]) -> None:
        self._couplings = [
            one
            for one in couplings
            if isinstance(one.term, Contact) and one.term.has_pairs and grid.ndim == 1
            if min(a.modes for a in one.term.partners) < grid.size
        ]
        self.terms, self._masses = [coupling.term for coupling in self._couplings], masses

    def doubts(self, orbitals: Arrays, densities: Arrays, time: float) -> dict[str, Doubt]:
        """Warnings about the terms that these orbitals cannot resolve, where the particles have these densities."""
        found = {}
        for term, coupling in zip(self.terms, self._couplings):
            if (share := self._missed_share(coupling, orbitals, densities, time)) > DOUBTFUL_SHARE:
                amount = f"roughly {share:.0%}" if share < LARGE_SHARE else "a large part"
                message = (
                    f"the orbitals are too few for {term.label}: they miss its cusp, so the energy is too high by "
                    f"{amount} of the interaction energy. The error falls only slowly; repeat with more modes and "
                    "extrapolate."
                )
                found[f"cusp {term.label}"] = Doubt(message, share)
        return found

    def _missed_share(self, coupling: Coupling, orbitals: Arrays, densities: Arrays, time: float) -> float:
        """The energy that more orbitals would gain, as a share of the interaction energy of the term's partners."""
        alike = (other for other in self._couplings if {*other.ends} == {*coupling.ends})
        strength = sum(one.term.strength_at(time) * (1 if one.profile is None else one.profile) for one in alike)
        pull = 2 * abs(strength) / sum(1 / self._masses[end.name] for end in coupling.ends)
        held = np.pi * np.minimum(*(_within((abs(orbitals[name]) ** 2).sum(0), level) for name, level in coupling.ends))
        first, second = (abs(_within(densities[name], level)) for name, level in coupling.ends)
        momenta, meetings = np.hypot(held, 0.75 * np.sqrt(pull * np.maximum(first, second))), first * second
        # Clouds that avoid each other have next to no interaction energy to be wrong about.
        scale = max(meetings.sum(), 0.01 * np.linalg.norm(first) * np.linalg.norm(second), 1e-300)
        return float((meetings * pull / (np.pi * np.maximum(momenta, 1e-100))).sum() / scale)


def _within(density: np.ndarray, level: int | None) -> np.ndarray:
    """The density on a line in one internal level, or in all together."""
    by_level = np.atleast_2d(density)
    return by_level.sum(0) if level is None else by_level[level]
