"""The search for the best orbitals: descents from several starts, of which the lowest wins.

The first descent runs to the tolerance, and is the best so far. Each later one runs only until it is clear that it
will not do better. Independent starts come first, then variations of the best, and last its real twin if it is complex.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fockmpi.errors import ConvergenceError, InputError, whole_number
from fockmpi.parallel.blas import one_blas_thread
from fockmpi.realspace.doubts import Doubt, Warnings
from fockmpi.realspace.mean_fields import Functions
from fockmpi.realspace.moving import fields, variations
from fockmpi.realspace.moving.descent import TOLERANCE, Descent
from fockmpi.realspace.moving.landscape import Landscape, Point
from fockmpi.realspace.moving.starts import Starts
from fockmpi.realspace.orbitals import Orbitals
from fockmpi.realspace.system import RealSpace
from fockmpi.realspace.values import real_values
from fockmpi.space import Space, State

MOST_ITERATIONS = 2000
# By default the search makes this many independent starts for each minimum that they have found, up to a limit.
STARTS_PER_MINIMUM, MOST_STARTS = 4, 24
# A convex energy has one minimum. The second start reaches wells in which the first has no amplitude at all.
CONVEX_STARTS = 2
# A descent that is behind is given up at a residual between these, in units of the spacing of the traps' levels.
FINE, COARSE = 1e-5, 1e-3
# In a convex valley the energy can fall by twice the residual times the distance, which is sqrt(particles) per radian.
REACH = 4.0
# The phase between two wells costs next to nothing, and can take far more iterations than this to settle.
PATIENCE = 150
START, VARIATION, TWIN, LAST = "start", "variation", "real twin", "best start"


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The lowest states in the best orbitals. A residual covers both the coefficients and the orbitals."""

    energies: np.ndarray
    states: list[State] = field(repr=False)
    residuals: np.ndarray
    orbitals: Orbitals = field(repr=False)


class Relaxation:
    """A search for the best orbitals, one iteration at a time. The arguments are those of `relax`."""

    def __init__(
        self,
        system: RealSpace,
        space: Space,
        count: int = 1,
        *,
        orbitals: Orbitals | None = None,
        starts: int | None = None,
        tolerance: float | None = None,
        time: float = 0.0,
        regularization: float = fields.REGULARIZATION,
        max_iterations: int = MOST_ITERATIONS,
    ) -> None:
        fields.check_setting(system, space, TOLERANCE if tolerance is None else tolerance, regularization)
        self._system, self._team, self._tolerance = system, space.team, tolerance
        options = count, starts, tolerance, time, regularization, max_iterations
        self._team.agree(repr(options), "the options of a relaxation")
        count = whole_number(count, "the count of states", 1, space.dimension)
        self._time = float(real_values(time, (), "the time"))
        self._max_iterations = whole_number(max_iterations, "max_iterations", 1)
        self._asked = None if starts is None else whole_number(starts, "starts", 1)
        if orbitals is not None and self._asked not in (None, 1):
            raise InputError(f"given orbitals are the only start, but starts is {starts}; leave out one of the two")
        first = system.arrays_of(system.trap_orbitals(time, self._team)[0] if orbitals is None else orbitals)
        system.require_agreement(self._team, time, *first.values())
        shared = fields.SharedSystem(system, space, regularization)
        self._landscape, first = (
            Landscape(shared, count, self._time, keep_nodes=orbitals is not None),
            shared.own(first),
        )
        if orbitals is None and system.couplings:
            first = self._landscape.disturbed(first)
        is_exact = all(a.modes == system.grid.size * system.levels[a.name] for a in system.species)
        if orbitals is not None or not system.couplings or is_exact:
            self._asked = 1
        self._starts = Starts(self._landscape)
        self._reach = REACH * max(1, sum(a.fixed_particles for a in system.species)) ** 0.5
        self._descent, self._kind = Descent(self._landscape, first, tolerance), START
        self._best: Descent | None = None
        # Where each independent start has ended, and how many variations and twins of the best have been tried.
        self._ends: list[float] = []
        self._varied = self._twins = 0
        self.converged = False

    @property
    def energy(self) -> float:
        """The mean energy of the present descent."""
        return self._descent.point.energy

    @property
    def residual(self) -> float:
        """The largest residual of the present descent."""
        return self._descent.residual

    @property
    def position(self) -> str:
        """Which descent is under way."""
        number = {START: f" {len(self._ends) + 1}", VARIATION: f" {self._varied + 1}"}.get(self._kind, "")
        return self._kind + number

    def snapshot(self) -> dict[str, Any]:
        """All that is needed to go on."""
        search = {"kind": self._kind, "ends": list(self._ends), "varied": self._varied, "twins": self._twins}
        best = self._best.snapshot() if self._best and self._kind != LAST else None
        return self._descent.snapshot() | search | {"best": best}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot. One that holds a descent and no more is of the first start."""
        self._descent = Descent.restored(self._landscape, snapshot, self._tolerance)
        best = snapshot.get("best")
        self._best = Descent.restored(self._landscape, best, self._tolerance) if best else None
        self._kind = snapshot.get("kind", START)
        self._varied, self._twins = int(snapshot.get("varied", 0)), int(snapshot.get("twins", 0))
        self._ends, self.converged = [float(end) for end in snapshot.get("ends", [])], False

    def result(self) -> Relaxed:
        """The best states and orbitals so far. Warns of disagreeing starts, too few orbitals, and an unfit grid."""
        point, system = (self._best or self._descent).point, self._system
        functions = self._landscape.shared.whole(point.functions)
        doubts = point.densities.doubts(functions, system.cut_off_ends(self._time), self._time)
        Warnings().issue(self._team.broadcast(self._disagreement(point.energy) | doubts))
        return Relaxed(point.energies, point.states, point.whole_residuals, system.orbitals_from(functions, self._time))

    def step(self) -> None:
        """One iteration of the present descent, or the change to the next."""
        with one_blas_thread():
            self._step()

    def _step(self) -> None:
        descent, goal = self._descent, self._goal()
        is_spent = descent.stuck or (descent.iterations >= self._max_iterations and descent.residual > goal)
        if self._best and self._has_joined():
            self._judge(self._best.point.energy)
        elif not (descent.arrived or is_spent or self._is_creeping()):
            descent.step(goal)
        elif self._kind != LAST:
            self._judge(self.energy)
        elif is_spent:
            raise self._failure()
        self.converged = self._kind == LAST and self._descent.arrived

    def _lag(self) -> float:
        """By how much the present descent must still fall to become the best."""
        best = self._best
        if best is None or self._kind == LAST:
            return -np.inf
        # Among equals the first stays, so that rounding does not choose between the mirror images of a state.
        tie = max(best.tolerance, TOLERANCE * self._landscape.spacing) + self._landscape.rounding(best.point)
        wins_ties = self._kind == TWIN or not best.arrived
        return self.energy - best.point.energy + (-tie if wins_ties else tie)

    def _goal(self) -> float:
        """The residual at which the present descent ends: the further it is behind, the sooner."""
        spacing = self._landscape.spacing
        # A twin must be able to tie, and only an independent start must show which minimum it leads to.
        finest = 0.0 if self._kind == TWIN else FINE * spacing
        roughest = COARSE * spacing if self._kind == START else np.inf
        lag = self._lag()
        return max(self._descent.tolerance, 0.0 if lag < 0 else float(np.clip(lag / self._reach, finest, roughest)))

    def _is_creeping(self) -> bool:
        """Whether a later start is as good as there, but slow to arrive. Its real twin, or the end, will finish it."""
        descent, is_later = self._descent, self._best is not None and self._kind in (START, VARIATION)
        return is_later and descent.iterations >= PATIENCE and descent.residual <= FINE * self._landscape.spacing

    def _has_joined(self) -> bool:
        """Whether the present descent is only on its way to the best, which two others have reached before."""
        if self._best is None or self._kind not in (START, VARIATION) or not self._best.arrived or self._lag() < 0:
            return False
        best = self._best.point
        is_confirmed = self._kind == VARIATION or len(self._ends) - len(self._higher_ends(best.energy)) >= 2
        return is_confirmed and self._landscape.are_close(best, self._descent.point)

    def _judge(self, energy: float) -> None:
        """Take note that the present descent leads to this energy."""
        if self._kind == START:
            self._ends.append(energy)
        self._varied += self._kind == VARIATION
        self._twins += self._kind == TWIN
        if self._lag() < 0:
            if self._best is None or energy < self._best.point.energy - self._distinct:
                self._varied = 0
            self._best = self._descent
            self._best.forget()
        self._go_on(self._best or self._descent)

    def _go_on(self, best: Descent) -> None:
        """Begin the next descent. If there is none, the best is taken up again."""
        kind, functions = self._next_start(best.point)
        stiffness = self._landscape.mean_field(best.point)
        self._descent = Descent(self._landscape, functions, self._tolerance, stiffness) if functions else best
        self._kind = kind

    def _next_start(self, best: Point) -> tuple[str, Functions | None]:
        """The effort grows with the number of minima that have turned up."""
        minima = self._count_minima(best.energy)
        usual = max(self._starts.basic, min(STARTS_PER_MINIMUM * minima, MOST_STARTS))
        wanted = self._asked or (CONVEX_STARTS if self._landscape.is_convex() else usual)
        if wanted == 1:
            return LAST, None
        if len(self._ends) < wanted and not self._twins:
            return START, self._starts.start(len(self._ends), best)
        relocations = min(wanted, STARTS_PER_MINIMUM * (minima - 1))
        if not self._twins and (varied := variations.variation(self._landscape, best, self._varied, relocations)):
            return VARIATION, varied
        twin = variations.real_twin(self._landscape, best, self._twins)
        return (TWIN, twin) if twin else (LAST, None)

    @property
    def _distinct(self) -> float:
        """Descents that end further apart than this have found different minima."""
        return self._reach * max(FINE * self._landscape.spacing, self._descent.tolerance)

    def _higher_ends(self, lowest: float) -> list[float]:
        return sorted(end for end in self._ends if end > lowest + self._distinct)

    def _count_minima(self, lowest: float) -> int:
        """Of those that the starts have found. The higher ones are known only roughly."""
        gaps = np.diff([-np.inf, *self._higher_ends(lowest)])
        return 1 + int(np.sum(gaps > COARSE * self._landscape.spacing))

    def _disagreement(self, lowest: float) -> dict[str, Doubt]:
        higher = self._higher_ends(lowest)
        if not higher:
            return {}
        message = (
            f"the starts of the relaxation disagree: {len(higher)} of {len(self._ends)} ended in local minima, from "
            f"{higher[0]:.8g} up. The result is the lowest that was found, {lowest:.8g}, but a lower one may exist. "
            f"Repeat with starts = {4 * len(self._ends)} and compare."
        )
        return {f"starts {lowest:.8g}": Doubt(message)}

    def _failure(self) -> ConvergenceError:
        descent, remedy = self._descent, "raise max_iterations or the tolerance"
        if descent.stuck:
            remedy = "rounding errors hide any further descent, so raise the tolerance"
        # Starts that were cut short say nothing about minima.
        self._ends = []
        return ConvergenceError(
            f"the orbitals reached a residual of {descent.residual:.1e}, not {descent.tolerance:.1e}, in "
            f"{descent.iterations} iterations; {remedy}",
            self.result(),
        )
