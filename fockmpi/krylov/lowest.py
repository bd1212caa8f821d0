"""The lowest levels of a Hermitian operator, with every degenerate copy.

One Krylov space holds one vector of each eigenspace. So levels are locked as they converge, and the next search
starts from fresh noise, orthogonal to them. The lowest level that such a search finds is the lowest that was
missing: everything locked up to that energy is then settled.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fockmpi.krylov.accuracy import Goal
from fockmpi.krylov.choice import Choice, choose
from fockmpi.krylov.davidson import davidson
from fockmpi.krylov.gauge import fix_gauge
from fockmpi.krylov.hermitian import Hermitian
from fockmpi.krylov.searches import Estimate, restarted, two_pass

# Below this dimension a step's time is the interpreter's, and reorthogonalising is as good as free.
SMALL_DIMENSION = 4000
# From this many missing levels on, one search for all of them beats one search for each.
HARVEST = 5
# The norm of the noise that is added to a normalised guess.
GUESS_NOISE = 0.3


class Levels(NamedTuple):
    """Eigenpairs as rows, with true residuals. `failure` says why they miss the tolerance, if they do."""

    energies: np.ndarray
    rows: np.ndarray
    residuals: np.ndarray
    method: str
    failure: str


class Status(NamedTuple):
    """A search under way. `best()` builds the settled vectors and then the one in work."""

    settled: int
    energy: float
    residual: float
    best: Callable[[], list[np.ndarray]]


class Solver:
    """Finds `count` levels in at most `room` vectors, with at most about `budget` applications.

    Search j starts from `trusted[j]` as it is, or else from `guesses[j]` with noise, or else from noise.
    """

    def __init__(
        self,
        operator: Hermitian,
        dtype: type,
        count: int = 1,
        *,
        tolerance: float | None = None,
        method: str = "auto",
        room: float = math.inf,
        seed: int = 0,
        guesses: Sequence[np.ndarray] = (),
        trusted: Sequence[np.ndarray] = (),
        budget: int | None = None,
        monitor: Callable[[Status], object] | None = None,
    ) -> None:
        self.operator, self.vectors, self.count = operator, operator.vectors, count
        self.seed, self.guesses, self.trusted, self.monitor = seed, guesses, trusted, monitor
        self.deadline = operator.applications + (budget or 50_000 * (count + 1))
        self.goal = Goal(tolerance, count)
        self.choice: Choice = choose(operator, dtype, count, method, room, warm=bool(trusted))
        if self.choice.diagonal:
            self.goal.notice(self.choice.diagonal.least, self.choice.diagonal.most)
        self.work = self.vectors.empty(self.choice.rows, dtype)
        # The last row holds the level in work while all others are taken by levels that are not yet settled.
        self.found = self.vectors.empty(count + 1, dtype)
        self.energies: list[float] = []
        self.residual = math.inf

    def solve(self) -> Levels:
        if self.choice.method == "dense":
            return self._finish(self._dense())
        settled = searches = 0
        while settled < self.count and not self._spent:
            lowest = self._next(searches, settled)
            settled = sum(energy <= lowest + self.goal.aim for energy in self.energies)
            searches += 1
        return self._finish(self.found[: len(self.energies)], complete=settled >= self.count)

    @property
    def _spent(self) -> bool:
        return self.operator.applications >= self.deadline

    def _dense(self) -> np.ndarray:
        """Diagonalise H in the basis of all configurations."""
        vectors, (unit, _) = self.vectors, self.work
        columns = vectors.empty(vectors.dimension, unit.dtype)
        for address, column in enumerate(columns):
            unit[:] = np.arange(vectors.length) + vectors.start == address
            self.operator.apply(unit, column)
        matrix = np.hstack(vectors.team.collect(columns)).T
        values, states = vectors.team.on_root(lambda: np.linalg.eigh(matrix))
        self.goal.notice(values[0], values[-1])
        # A level that `count` cuts through is gauged as a whole, so that the copies returned are definite.
        kept = np.searchsorted(values, values[self.count - 1] + self._width, "right")
        rows = np.ascontiguousarray(states.T[:kept, vectors.start : vectors.start + vectors.length])
        fix_gauge(vectors, values[:kept], rows, self._width, unit)
        self.energies = values[: self.count].tolist()
        return rows[: self.count]

    @property
    def _width(self) -> float:
        """Levels closer than this count as degenerate."""
        return max(self.goal.target / 4, 30 * self.goal.rounding)

    def _start(self, search: int, locked: np.ndarray) -> None:
        vectors, start = self.vectors, self.work[0]
        if search < len(self.trusted):
            start[:] = self.trusted[search]
            norm = vectors.norm(start)
            if (left := vectors.orthogonalise(start, locked)) > 0.5 * norm:
                return vectors.scale(1 / left, start, start)
        if self.choice.diagonal:
            self.choice.diagonal.start(start, len(locked), self.seed, search)
        else:
            vectors.randomise(start, self.seed, search)
        if search < len(self.guesses):
            guess = self.work[1]
            guess[:] = self.guesses[search]
            vectors.subtract(start, -vectors.norm(start) / (GUESS_NOISE * vectors.norm(guess)), guess)
        vectors.scale(1 / vectors.orthogonalise(start, locked), start, start)

    def _search(self, locked: np.ndarray, wanted: int, careful: bool) -> Iterator[Estimate]:
        if self.choice.diagonal:
            return davidson(self.operator, self.work, locked, self.choice.diagonal, min(self.energies, default=np.inf))
        if self.choice.method == "two-pass":
            return two_pass(self.operator, self.work, locked)
        orthogonal = careful or wanted > 1 or self.vectors.dimension < SMALL_DIMENSION
        return restarted(self.operator, self.work, locked, wanted, orthogonal)

    def _converge(self, search: Iterator[Estimate], wanted: int, settled: int) -> tuple[Estimate, int]:
        """Follow a search to its end. Returns its last estimate, and how many of its levels are of use."""
        goal, noisy = self.goal, 0
        for estimate in search:
            values, residual = estimate.values, estimate.residuals[0]
            goal.notice(values[0] - residual, values[-1] + residual)
            if self.monitor:
                self.monitor(Status(settled, values[0], residual, partial(self._best, estimate, settled)))
            # Only levels that would be among the lowest `count` need to converge.
            places = np.searchsorted(self.energies, values[:wanted]) + np.arange(len(values[:wanted]))
            useful = max(1, int(np.sum(places < self.count)))
            worst = estimate.residuals[:useful].max()
            noisy += worst <= 300 * goal.rounding
            if worst <= goal.aim or noisy > 30 or self._spent:
                break
        return estimate, useful

    def _best(self, estimate: Estimate, settled: int) -> list[np.ndarray]:
        spare = self.found[len(self.energies) :][:1]
        estimate.write(spare)
        self.vectors.scale(1 / self.vectors.norm(spare[0]), spare[0], spare[0])
        return [*self.found[:settled], spare[0]]

    def _next(self, search: int, settled: int) -> float:
        """Lock the lowest level that is missing, and maybe more. Returns its energy."""
        vectors, work, held = self.vectors, self.work, len(self.energies)
        locked, new = self.found[:held], self.found[held]
        if held == vectors.dimension:
            return math.inf
        wanted = min(self.count - settled, len(work) // 2 - 2)
        if wanted < HARVEST or self.choice.method != "lanczos" or search < len(self.trusted):
            wanted = 1
        self._start(search, locked)
        before, careful = math.inf, False
        while True:
            estimate, useful = self._converge(self._search(locked, wanted, careful), wanted, settled)
            if useful > 1:
                estimate.write(work[:useful])
                self._lock(estimate.values[:useful], work[:useful])
                return estimate.values[0]
            estimate.write(new[None])
            vectors.scale(1 / vectors.orthogonalise(new, locked), new, new)
            energy, self.residual = estimate.values[0], estimate.residuals[0]
            # Davidson's residual comes from H times its basis, and is a true one unless rounding matters.
            if not self.choice.diagonal or self.goal.aim < 1e4 * self.goal.rounding:
                energy, self.residual = self._measure(new, locked)
            stuck = before / 2 < self.residual <= 1e4 * self.goal.rounding
            if self.residual <= 1.1 * self.goal.aim or stuck or self._spent:
                self._lock(np.array([energy]), new[None])
                return energy
            work[0], before, careful, wanted = new, self.residual, True, 1

    def _measure(self, state: np.ndarray, locked: np.ndarray) -> tuple[float, float]:
        """The energy of a unit vector, and the norm of its residual outside the locked vectors."""
        image = self.work[0]
        self.operator.apply(state, image)
        energy = self.vectors.dot(state, image)
        residual = self.vectors.subtract(image, energy, state)
        return energy, self.vectors.orthogonalise(image, locked) if len(locked) else residual

    def _lock(self, energies: np.ndarray, rows: np.ndarray) -> None:
        """Merge levels into those found, in ascending order, and drop what comes after the first `count`."""
        held = len(self.energies)
        merged = np.append(self.energies, energies)
        order = np.argsort(merged, kind="stable")[: self.count]
        if np.may_share_memory(rows, self.found) and order.tolist() != list(range(len(order))):
            self.work[0], rows = rows[0], self.work[:1]
        for place, source in reversed(list(enumerate(order))):
            if source >= held or source != place:
                self.found[place] = self.found[source] if source < held else rows[source - held]
        self.energies = merged[order].tolist()

    def _finish(self, rows: np.ndarray, complete: bool = True) -> Levels:
        """Diagonalise H among the levels, fix their gauge, and measure the true residuals."""
        vectors, spare, dense = self.vectors, self.work[0], self.choice.method == "dense"
        energies, residuals = np.array(self.energies), np.array([self.residual])
        if not dense:
            if len(rows) > 1:
                projected = []
                for row in rows:
                    self.operator.apply(row, spare)
                    projected.append(vectors.overlaps(rows, spare))
                energies, rotation = vectors.agreed(np.linalg.eigh(np.transpose(projected)))
                vectors.combine(rotation.T, rows, rows)
            fix_gauge(vectors, energies, rows, self._width, spare)
        if dense or self.count > 1:
            residuals = np.array([self._measure(row, rows[:0])[1] for row in rows])
        failure = ""
        if not complete or residuals.max() > self.goal.limit:
            failure = "budget" if self._spent else "rounding"
        return Levels(energies, rows, residuals, self.choice.method, failure)
