"""Identical particles in a set of modes, and the addresses of their configurations."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from math import comb
from typing import Any, Self

import numpy as np

from fockmpi.errors import InputError, whole_number
from fockmpi.kernels.paths import Paths, list_configurations, rank_configurations
from fockmpi.operators.operator import Operator, ladder
from fockmpi.space.chain import MAX_DIMENSION, Chain

MAX_MODES = 100_000
MAX_PARTICLES = 100_000_000
MAX_RESTRICTED_NODES = 10_000_000

Bounds = Mapping[int, tuple[int | None, int | None]]


class Species:
    """What `Bosons` and `Fermions` share. A species is immutable and compares by value."""

    fermionic: bool
    name: str
    particles: int
    modes: int
    max_occupation: tuple[int, ...] | None
    _bounds: tuple[tuple[int, tuple[int | None, int | None]], ...]

    def _define(self, name: str, particles: int, modes: int, max_occupation: Any, bounds: Bounds | None) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a species needs a name, as text, not {name!r}")
        modes = whole_number(modes, f'the number of modes of "{name}"', 1, MAX_MODES)
        vars(self).update(
            name=name,
            particles=whole_number(particles, f'the number of particles of "{name}"', 0, MAX_PARTICLES),
            modes=modes,
            max_occupation=_checked_caps(max_occupation, name, modes),
            _bounds=_checked_bounds(bounds, name, modes),
        )
        if self.particles > self.caps.sum():
            raise InputError(
                f'"{name}" has {self.particles} {"fermions" if self.fermionic else "bosons"}, but its {modes} modes '
                f"hold at most {self.caps.sum()}: use fewer particles or more modes"
            )
        if self.chain.is_empty:
            raise InputError(f'no configuration of "{name}" with {self.particles} particles obeys {self.bounds}')
        if self.is_restricted and self.chain.nodes > MAX_RESTRICTED_NODES:
            raise InputError(
                f'"{name}" is restricted, and its modes times particles, {self.chain.nodes}, '
                f"are past the limit of {MAX_RESTRICTED_NODES}"
            )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a species cannot be changed; make a new one")

    def _identity(self) -> tuple[Any, ...]:
        return self.fermionic, self.name, self.particles, self.modes, self.max_occupation, self._bounds

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Species) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        caps = self.max_occupation
        options = "" if caps is None else f", max_occupation={caps[0] if len(set(caps)) == 1 else list(caps)}"
        options += f", bounds={self.bounds}" if self._bounds else ""
        return f"{type(self).__name__}({self.name!r}, particles={self.particles}, modes={self.modes}{options})"

    def with_particles(self, particles: int) -> Self:
        """The same modes, caps and bounds with another number of particles."""
        return self.with_limits(particles, self.max_occupation, self.bounds)

    def with_limits(self, particles: int, max_occupation: Any, bounds: Bounds | None) -> Self:
        """The same modes with other particle number, caps and bounds."""
        other = copy(self)
        vars(other).clear()
        other._define(self.name, particles, self.modes, max_occupation, bounds)
        return other

    @property
    def bounds(self) -> dict[int, tuple[int | None, int | None]]:
        """`{k: (least, most)}`: limits on the particles in the first k modes."""
        return dict(self._bounds)

    @property
    def is_restricted(self) -> bool:
        """Whether caps or bounds were given."""
        return self.max_occupation is not None or bool(self._bounds)

    @property
    def caps(self) -> np.ndarray:
        """The most particles that each mode can hold."""
        if self.max_occupation is not None:
            return np.array(self.max_occupation, np.int64)
        return np.full(self.modes, 1 if self.fermionic else self.particles, np.int64)

    @cached_property
    def chain(self) -> Chain:
        low, high = np.zeros(self.modes + 1, np.int64), np.full(self.modes + 1, self.particles, np.int64)
        low[0], high[-1] = self.particles, 0
        for modes, (least, most) in self._bounds:
            low[modes] = max(low[modes], 0 if most is None else self.particles - most)
            high[modes] = min(high[modes], self.particles - (least or 0))
        return Chain.tightened(self.caps, np.full(self.modes, self.fermionic), low, high)

    @property
    def paths(self) -> Paths:
        """The addressing tables that kernels walk."""
        if self.dimension > MAX_DIMENSION:
            raise InputError(f'"{self.name}" has more than 2^52 configurations, too many to compute with')
        return self.chain.paths

    @cached_property
    def _exact_counts(self) -> list[np.ndarray]:
        return self.chain.counts_below(object)

    @cached_property
    def dimension(self) -> int:
        """The number of configurations, exact at any size."""
        if self.is_restricted:
            return int(self._exact_counts[0][1])
        return comb(self.modes if self.fermionic else self.particles + self.modes - 1, self.particles)

    def _ahead(self, mode: int, left: int, occupation: int) -> int:
        """How many ways to place `left` particles from this mode on put more than `occupation` in it."""
        later = self.modes - mode - 1
        if self.is_restricted:
            below, low = self._exact_counts[mode + 1], int(self.chain.low[mode + 1])
            return int(below[left - occupation - low] - below[max(0, left - int(self.chain.caps[mode]) - low)])
        if self.fermionic:  # each hole adds one binomial: the paper's J(i_1, ..., i_Mv)
            return comb(later, left - 1) if left and not occupation else 0
        return comb(left - occupation - 1 + later, later) if later else 0

    def address(self, occupations: Sequence[int] | np.ndarray) -> int:
        """The place of a configuration in descending lexicographic order, counted from zero."""
        left, address = self.particles, 0
        for mode, occupation in enumerate(self._checked(occupations)):
            address += self._ahead(mode, left, occupation)
            left -= occupation
        return address

    def occupations(self, address: int) -> tuple[int, ...]:
        """The configuration at an address: the inverse of `address`."""
        address = whole_number(address, f'an address of "{self.name}"', 0, self.dimension - 1)
        left, result, chain = self.particles, [], self.chain
        for mode in range(self.modes):
            most = min(int(chain.caps[mode]), left - int(chain.low[mode + 1]))
            choices = range(max(0, left - int(chain.high[mode + 1])), most + 1)
            occupation = choices[bisect_left(choices, -address, key=lambda n: -self._ahead(mode, left, n))]
            address -= self._ahead(mode, left, occupation)
            left -= occupation
            result.append(occupation)
        return tuple(result)

    def _checked(self, occupations: Any) -> list[int]:
        whose = f'the occupations of "{self.name}"'
        given = np.asarray(occupations, object)
        if given.shape != (self.modes,):
            raise InputError(f"{whose} have shape {given.shape}: expected one number for each of {self.modes} modes")
        caps = self.caps if self.fermionic or self.max_occupation else [None] * self.modes
        numbers = [
            whole_number(int(n) if isinstance(n, bool | np.bool_) else n, f"entry {mode} of {whose}", 0, cap)
            for mode, (n, cap) in enumerate(zip(given, caps))
        ]
        if sum(numbers) != self.particles:
            raise InputError(f"{whose} add up to {sum(numbers)}: expected its {self.particles} particles")
        for modes, (least, most) in self._bounds:
            whole_number(sum(numbers[:modes]), f"the sum of the first {modes} of {whose}", least or 0, most)
        return numbers

    def configurations(self, start: int, stop: int) -> np.ndarray:
        """The occupations at the addresses `start:stop`, one row each."""
        if not 0 <= start <= stop <= self.dimension:
            raise InputError(f'"{self.name}" has the addresses 0:{self.dimension}, not {start}:{stop}')
        rows = np.empty((stop - start, self.modes), np.int64)
        if stop > start:
            list_configurations(self.paths, int(start), np.empty(self.modes + 1, np.int64), rows)
        return rows

    def addresses(self, occupations: np.ndarray) -> np.ndarray:
        """The address of each row of occupations, or -1 where a row is not a configuration."""
        given = np.asarray(occupations)
        if given.shape[-1:] != (self.modes,) or given.ndim > 2 or given.dtype.kind not in "biu":
            raise InputError(
                f'the occupations of "{self.name}" must be rows of {self.modes} integers, '
                f"not an array of {given.dtype} with shape {given.shape}"
            )
        rows = np.array(given, np.int64, order="C", ndmin=2)
        rows[(rows < 0).any(axis=1)] = self.particles + 1
        addresses = np.empty(len(rows), np.int64)
        rank_configurations(self.paths, rows, addresses)
        return addresses

    def _mode(self, k: int) -> list[int]:
        return [whole_number(k, f'a mode of "{self.name}"', 0, self.modes - 1)]

    def create(self, k: int) -> Operator:
        """b+_k."""
        return ladder(self, self._mode(k), [])

    def annihilate(self, k: int) -> Operator:
        """b_k."""
        return ladder(self, [], self._mode(k))

    def number(self, k: int) -> Operator:
        """b+_k b_k."""
        return ladder(self, self._mode(k), self._mode(k))


class Bosons(Species):
    """Bosons. `max_occupation` caps every mode, or each; `bounds={k: (least, most)}` limits the first k modes."""

    fermionic = False

    def __init__(
        self,
        name: str,
        particles: int,
        modes: int,
        *,
        max_occupation: int | Sequence[int] | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        self._define(name, particles, modes, max_occupation, bounds)


class Fermions(Species):
    """Spinless fermions, or one spin component. `bounds={k: (least, most)}` limits the first k modes."""

    fermionic = True

    def __init__(self, name: str, particles: int, modes: int, *, bounds: Bounds | None = None) -> None:
        self._define(name, particles, modes, None, bounds)


def _checked_caps(given: Any, name: str, modes: int) -> tuple[int, ...] | None:
    if given is None:
        return None
    what, caps = f'max_occupation of "{name}"', np.asarray(given, object)
    if caps.shape not in ((), (modes,)):
        raise InputError(f"{what} has shape {caps.shape}: expected one number, or one for each of {modes} modes")
    return tuple(whole_number(cap, what, 0, MAX_PARTICLES) for cap in np.broadcast_to(caps, modes))


def _checked_bounds(given: Any, name: str, modes: int) -> tuple[tuple[int, tuple[int | None, int | None]], ...]:
    if given is None:
        return ()
    what = f'the bounds of "{name}"'
    if not isinstance(given, Mapping) or any(np.asarray(pair, object).shape != (2,) for pair in given.values()):
        raise InputError(f"{what} must map a number of modes k to (least, most) particles in the first k modes")

    def limit(value: Any) -> int | None:
        return None if value is None else whole_number(value, f"a particle number in {what}", 0, MAX_PARTICLES)

    bounds = {whole_number(k, f"a key of {what}", 1, modes): (limit(a), limit(b)) for k, (a, b) in given.items()}
    return tuple(sorted(bounds.items()))
