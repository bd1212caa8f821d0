"""The way from one start down to the nearest minimum of the energy, by L-BFGS."""

from typing import Any, Self

import numpy as np

from fockmpi.realspace.mean_fields import Functions
from fockmpi.realspace.moving import fields
from fockmpi.realspace.moving.history import History
from fockmpi.realspace.moving.landscape import LONGEST_TURN, Landscape, Point
from fockmpi.space import State

# Residuals in units of the spacing of the traps' levels: the goal, and that of coefficients found from scratch.
TOLERANCE, ROUGH = 1e-8, 1e-4


class Descent:
    """Real orbitals stay real. `stiffness` is the least energy that a change of an orbital is expected to cost."""

    def __init__(
        self, landscape: Landscape, functions: Functions, tolerance: float | None, stiffness: float = 0.0
    ) -> None:
        self._landscape, self._team = landscape, landscape.team
        self._start, self._tolerance, self._stiffness = functions, tolerance, stiffness
        self._guesses: list[State] = []
        self._accuracy = ROUGH * landscape.spacing
        self._point: Point | None = None
        self._history = History(landscape.slab)
        self.iterations, self.arrived, self.stuck = 0, False, False

    @property
    def point(self) -> Point:
        """Where the descent is."""
        if self._point is None:
            self._point = self._landscape.point(self._start, self._accuracy, self._guesses)
            self._guesses = []
        return self._point

    @property
    def residual(self) -> float:
        """The largest residual of the states."""
        return float(self.point.whole_residuals.max())

    @property
    def tolerance(self) -> float:
        """The residual of a result."""
        landscape = self._landscape
        return self._tolerance or max(TOLERANCE * landscape.spacing, 10 * landscape.rounding(self.point))

    def snapshot(self) -> dict[str, Any]:
        """All that is needed to go on. The history is left out: it is 40 times as large, and soon learnt again."""
        point = self.point
        return fields.to_snapshot(self._landscape.shared.whole(point.functions)) | {
            "iterations": self.iterations,
            "arrived": int(self.arrived),
            "stiffness": self._stiffness,
            "accuracy": point.accuracy,
            "states": point.states,
        }

    @classmethod
    def restored(cls, landscape: Landscape, snapshot: dict[str, Any], tolerance: float | None) -> Self:
        """The descent of a snapshot, which needs no more than the orbitals and the count of iterations."""
        functions = landscape.shared.own(fields.from_snapshot(landscape.system, snapshot))
        descent = cls(landscape, functions, tolerance, float(snapshot.get("stiffness", 0.0)))
        descent.iterations, descent.arrived = int(snapshot["iterations"]), bool(snapshot.get("arrived"))
        descent._guesses = snapshot.get("states", [])
        descent._accuracy = float(snapshot.get("accuracy", descent._accuracy))
        return descent

    def step(self, goal: float) -> None:
        """One iteration; or, with a residual within `goal`, the check that it has `arrived`."""
        point = self.point
        if self.residual <= goal:
            # Each solve starts from the last, and would miss a level of another symmetry that has come down since.
            rivals = point.functions, *self._landscape.without_nodes(point.functions)
            points = (self._landscape.point(rival, ROUGH * self._landscape.spacing, []) for rival in rivals)
            fresh = min(points, key=lambda found: found.energy)
            self.arrived = fresh.energy > point.energy - goal - self._landscape.rounding(point)
            if not self.arrived:
                self._point = fresh
            self._history.clear()
            return
        self.iterations += 1
        if point.orbital_residual <= point.residuals.max():
            self._point = self._near(point, point.functions)
        else:
            self._descend(point)

    def forget(self) -> None:
        """Free the memory of the way here."""
        self._history.clear()

    def _near(self, point: Point, functions: Functions) -> Point:
        """A point close to another. Its coefficients are as accurate as the progress there calls for."""
        accuracy = min(1e-3 * point.orbital_residual, ROUGH * self._landscape.spacing)
        return self._landscape.point(functions, max(accuracy, 0.03 * self.tolerance), point.states)

    def _descend(self, point: Point) -> None:
        landscape = self._landscape
        estimate = self._history.solve(point.gradient, landscape.preconditioner(point, self._stiffness))
        direction = landscape.tangent(point.functions, estimate)
        found = self._search(point, direction)
        if found is None:
            self.stuck = not self._history
            self._history.clear()
            return
        self._point, length = found
        step, before = (landscape.tangent(self._point.functions, vectors) for vectors in (direction, point.gradient))
        self._history.append(length, step, self._point.gradient, before)

    def _search(self, point: Point, direction: Functions) -> tuple[Point, float] | None:
        """A point along the direction that is lower and flatter. Where rounding hides the energy, slopes decide."""
        slab, landscape = self._landscape.slab, self._landscape

        def slope_at(other: Point) -> float:
            return 2 * sum(
                slab.overlaps(other.gradient[name], values).trace().real for name, values in direction.items()
            )

        slope = slope_at(point)
        if not slope < 0:
            return None
        turn = max(np.linalg.norm(slab.overlaps(values, values), 2) ** 0.5 for values in direction.values())
        longest = 2 * LONGEST_TURN / self._team.max(turn)
        noise = landscape.rounding(point) + point.residuals.max() ** 2 / landscape.spacing
        length, best = min(1.0, longest), None
        for _ in range(12):
            trial = self._near(point, landscape.moved(point.functions, direction, length))
            rise, new_slope = trial.energy - point.energy, slope_at(trial)
            if rise < 1e-4 * length * slope - noise or (rise <= noise and new_slope < -0.9 * slope):
                best = trial, length
                if new_slope > 0.9 * slope or length == longest:
                    break
                length = min(4 * length, longest)
            elif best is not None:
                break
            else:
                longest = length = length * max(0.1, slope / (slope - max(new_slope, -slope)))
        return best
