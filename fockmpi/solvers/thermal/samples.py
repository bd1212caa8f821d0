"""The samples of one space. Each is by itself an unbiased estimate of the space's traces at every temperature.

A small space has one sample, which is exact. In a large one, the lowest levels count exactly, and a random vector
orthogonal to them stands for all others (the finite-temperature Lanczos method of Jaklic and Prelovsek). Rounding
brings the low levels back into the recurrence, but with their weight in the start, which is none. So only the start
is made orthogonal. An operator is measured on exp(-H / 2T) |r> from both sides, which is exact as T goes to zero.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fockmpi.errors import ConvergenceError
from fockmpi.krylov import boltzmann
from fockmpi.krylov.boltzmann import Demand, Estimate, Moments
from fockmpi.krylov.lanczos import Lanczos
from fockmpi.krylov.vectors import EPSILON
from fockmpi.operators import Operator
from fockmpi.parallel.blas import one_blas_thread
from fockmpi.solvers.diagonalisation import all_levels, eigenvalues
from fockmpi.solvers.footprint import room_for
from fockmpi.solvers.setting import constant_action, hermitian_of
from fockmpi.space import Space, State

MAX_STEPS = 5000
DEFAULT_LEVELS = 8
# The low levels are worth their search if the lowest causes this part of the variance.
NOTICEABLE = 0.01
# Vectors that are built at once from a stored basis, and the shortest and longest basis that is worth storing.
BATCH, SHORTEST_BASIS, LONGEST_BASIS = 4, 24, 1000

Tick = Callable[[], object]


@dataclass(frozen=True)
class Recipe:
    """`measure` gives `width` real numbers of a unit state, each a quadratic form of it."""

    H: Operator
    temperatures: np.ndarray
    seed: int
    levels: int | None
    steps: int | None
    tolerance: float
    memory: float | None
    width: int
    measure: Callable[[State], np.ndarray]

    @property
    def betas(self) -> np.ndarray:
        return 1 / self.temperatures

    @property
    def record_length(self) -> int:
        return len(self.temperatures) * (_SCALARS + self.width)


class Record(NamedTuple):
    """Samples at each temperature. `slack` and `unit` are those of `boltzmann.Estimate`; `values` has one more axis."""

    entropy: np.ndarray
    energy: np.ndarray
    variance: np.ndarray
    slack: np.ndarray
    unit: np.ndarray
    steps: np.ndarray
    levels: np.ndarray
    values: np.ndarray

    def flat(self) -> np.ndarray:
        return np.column_stack([*np.broadcast_arrays(*self[:-1]), self.values]).ravel()

    @staticmethod
    def stacked(flat: np.ndarray, temperatures: int) -> "Record":
        """From rows that `flat` gave, with the samples along the first axis."""
        table = flat.reshape(len(flat), temperatures, -1)
        return Record._make([*np.moveaxis(table[..., :_SCALARS], -1, 0), table[..., _SCALARS:]])


_SCALARS = len(Record._fields) - 1


class LowLevels(NamedTuple):
    """`mixing` is the largest residual, and `gap` the distance to the next level."""

    energies: np.ndarray
    states: list[State]
    mixing: float = 0.0
    gap: float = math.inf


NO_LEVELS = LowLevels(np.empty(0), [])


def least_vectors(levels: int, measures: bool) -> int:
    """What a sample cannot do without, beside the room for measuring."""
    return levels + 2 + measures


def exact_record(recipe: Recipe, space: Space, tick: Tick) -> np.ndarray:
    """From all levels."""
    energies, rows = all_levels(recipe.H, space) if recipe.width else (eigenvalues(recipe.H, space), np.empty((0, 0)))
    found = boltzmann.moments(energies, np.ones(len(energies)), recipe.betas)
    values = _level_values(recipe, found, map(partial(State, space), rows), tick)
    # At a temperature near the rounding of the energies, that decides which copies of a level count.
    rounding = 16 * EPSILON * abs(energies).max() * recipe.betas
    slack, counts = np.where(rounding > recipe.tolerance, rounding, 0.0), ([0], [space.dimension])
    return Record._make([*found[:3], slack, recipe.temperatures, *counts, values]).flat()


def _level_values(recipe: Recipe, found: Moments, states: Iterator[State], tick: Tick) -> np.ndarray:
    """[temperature, value]: the sum over the levels, as far as their share is not zero."""
    values = np.zeros((len(recipe.temperatures), recipe.width))
    for shares, state in zip(found.shares.T, states):
        if state.space.team.any(shares.any()):
            values += np.outer(shares, recipe.measure(state))
            tick()
    return values


class Sampler:
    """Draws the samples of one space, on the ranks of that space."""

    def __init__(self, recipe: Recipe, space: Space) -> None:
        self.space, self._recipe = space, recipe
        action = constant_action(recipe.H, space, "thermal")
        self._operator, self._dtype = hermitian_of(action), float if action.is_real else complex
        self._vectors, self._name = self._operator.vectors, space.basis.digest()
        self._keeps_basis = bool(recipe.width)
        self.know(NO_LEVELS)

    def wanted_levels(self, tick: Tick) -> int:
        """How many low levels to treat exactly. The variance is about Z(T / 2), which a rough trial run tells."""
        most, levels = self.space.dimension // 4, self._recipe.levels
        if levels is not None:
            return min(most, levels)
        rows = self._vectors.empty(2, self._dtype)
        demand = Demand(2 * self._recipe.betas.max(keepdims=True), 0.1, np.empty(0), self._start(rows, "trial"), False)
        trial = Lanczos(self._operator, rows)
        found = boltzmann.deepen(trial, demand, 1, MAX_STEPS, tick).moments
        log_share = demand.betas * (found.energy - trial.ritz()[0][0]) - found.entropy
        return min(most, DEFAULT_LEVELS) * bool(log_share[0] > math.log(NOTICEABLE))

    def whole_levels(self, energies: np.ndarray, states: list[State], residuals: np.ndarray) -> LowLevels:
        """Those below the last clear gap. Which copies of a degenerate level a search finds may depend on the ranks."""
        size = self._operator.size
        clear = np.flatnonzero(np.diff(energies) > max(1e-5 * min(1.0, size), 1e-9 * size))
        if not len(clear):
            return NO_LEVELS
        count = clear[-1] + 1
        gap = energies[count] - energies[count - 1]
        return LowLevels(energies[:count], states[:count], float(residuals[:count].max()), float(gap))

    def know(self, low: LowLevels) -> None:
        """From now on these levels, of this space, count exactly."""
        self._low = low
        self._low_values = np.array([self._recipe.measure(state) for state in low.states if self._recipe.width])

    def _start(self, rows: np.ndarray, number: int | str) -> float:
        """Put a random vector, orthogonal to the low levels, in the first row. Returns the states it stands for."""
        whole = left = self._vectors.randomise(rows[0], "thermal", self._recipe.seed, self._name, number)
        for state in self._low.states:
            left = self._vectors.orthogonalise(rows[0], state.local[None])
        return self.space.dimension * (left / whole) ** 2

    def record(self, number: int, tick: Tick) -> np.ndarray:
        recipe, low = self._recipe, self._low
        least = least_vectors(len(low.states), bool(recipe.width))
        room = max(least, room_for(self.space, self._dtype, recipe.memory, least)) - len(low.states)
        lanczos, found = self._run(number, room, tick)
        slack, values = found.slack, np.zeros((len(recipe.temperatures), 0))
        if recipe.width:
            values = self._rest_values(number, lanczos, found, room, tick)
            values += found.moments.shares[:, : len(low.states)] @ self._low_values.reshape(-1, recipe.width)
            slack = slack + recipe.tolerance + low.mixing * np.minimum(recipe.betas, 1 / low.gap)
        counts = np.array([lanczos.size]), np.array([len(low.states)])
        return Record._make([*found.moments[:3], slack, found.unit, *counts, values]).flat()

    def _run(self, number: int, room: float, tick: Tick) -> tuple[Lanczos, Estimate]:
        """The recurrence of one sample. It stores its basis if that is needed and fits, which shows only on the way."""
        recipe, most = self._recipe, self._recipe.steps or MAX_STEPS
        stored = int(min(room - BATCH - 1, most, LONGEST_BASIS))
        self._keeps_basis &= stored >= max(2, recipe.steps or SHORTEST_BASIS)
        rows = self._vectors.workspace(stored + 1 if self._keeps_basis else 2, self._dtype)
        demand = Demand(recipe.betas, recipe.tolerance, self._low.energies, self._start(rows, number), recipe.width > 0)
        lanczos = Lanczos(self._operator, rows)
        found = boltzmann.deepen(lanczos, demand, recipe.steps or 1, stored if self._keeps_basis else most, tick)
        if found.is_enough.all():
            return lanczos, found
        if lanczos.size < most:
            del rows, lanczos
            self._keeps_basis = False
            return self._run(number, room, tick)
        remedy = "leave steps out, or raise it" if recipe.steps else "very large terms of H cause this; lower them"
        raise ConvergenceError(
            f"{most} Lanczos steps are too few at T = {recipe.temperatures[~found.is_enough].max():g} in the space of "
            f"{self.space.basis}: they may leave an error of {found.slack.max():.1e}, and the tolerance is "
            f"{recipe.tolerance:g}; {remedy}, or raise the tolerance or the lowest temperature"
        )

    def _rest_values(self, number: int, lanczos: Lanczos, found: Estimate, room: float, tick: Tick) -> np.ndarray:
        """[temperature, value]: the share of all but the low levels."""
        amplitudes, tolerance = found.amplitudes(), self._recipe.tolerance / 10
        with one_blas_thread():
            chosen, factors = self.space.team.on_root(lambda: boltzmann.skeleton(amplitudes, tolerance))
            coefficients = found.ritz_vectors @ amplitudes[:, chosen]
        batch = BATCH if self._keeps_basis else int(min(room - 2, max(1, len(chosen))))
        rows, values = self._vectors.empty(batch, self._dtype), np.zeros((len(chosen), self._recipe.width))
        for first in range(0, len(chosen), batch):
            some = coefficients[:, first : first + batch]
            if self._keeps_basis:
                lanczos.expand(some, rows[: some.shape[1]])
            else:
                self._repeat(number, lanczos.rows, some, rows[: some.shape[1]], tick)
            for place, row in enumerate(rows[: some.shape[1]], first):
                norm = self._vectors.norm(row)
                self._vectors.scale(1 / norm, row, row)
                values[place] = norm**2 * self._recipe.measure(State(self.space, row))
                tick()
        return factors.T @ values

    def _repeat(self, number: int, rows: np.ndarray, coefficients: np.ndarray, out: np.ndarray, tick: Tick) -> None:
        """Combine the Lanczos vectors by making them again."""
        self._start(rows, number)
        again = Lanczos(self._operator, rows)
        for j, weights in enumerate(coefficients):
            if j:
                again.step()
                tick()
            self._vectors.combine(weights[:, None] / again.norms[j], rows[j % 2][None], out, add=j > 0)
