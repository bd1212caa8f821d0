"""Localised spins of any size, as modes whose occupation is z + S."""

from typing import Any, NoReturn

import numpy as np

from fockmpi.errors import InputError, as_real, whole_number
from fockmpi.operators.operator import Operator, kind_of
from fockmpi.operators.spin_algebra import component
from fockmpi.space.species import MAX_MODES, Species

MAX_SPIN = 1_000_000


class Spins(Species):
    """One spin on each site. `magnetization` is the total z; None leaves it free.

    Spins commute with every other species. As a species they have `sites` modes and magnetization + sites * spin
    particles.
    """

    fermionic = False

    def __init__(self, name: str, sites: int, spin: float = 0.5, *, magnetization: float | None = None) -> None:
        sites = whole_number(sites, f'the number of sites of "{name}"', 1, MAX_MODES)
        twice = _doubled(spin)
        if twice is None or not 0 < twice <= 2 * MAX_SPIN:
            raise InputError(f'the spin of "{name}" must be 0.5, 1, 1.5, ... up to {MAX_SPIN}, not {spin!r}')
        raised = None
        if magnetization is not None:
            total, most = _doubled(magnetization), sites * twice
            if total is None or abs(total) > most or (total + most) % 2:
                raise InputError(
                    f'the magnetization of "{name}" must go from {-most / 2:g} to {most / 2:g} in steps of 1, for '
                    f"{sites} spins of {twice / 2:g}; it cannot be {magnetization!r}"
                )
            raised = (total + most) // 2
        vars(self)["spin"] = twice / 2
        self._define(name, raised, sites, twice, None)

    @property
    def sites(self) -> int:
        return self.modes

    @property
    def magnetization(self) -> float | None:
        return None if self.particles is None else self.particles - self.sites * self.spin

    def __repr__(self) -> str:
        fixed = "" if self.magnetization is None else f", magnetization={self.magnetization:.15g}"
        return f"Spins({self.name!r}, sites={self.sites}, spin={self.spin:.15g}{fixed})"

    def with_particles(self, particles: int | None) -> "Spins":
        """The same spins with the magnetization particles - sites * spin."""
        magnetization = None if particles is None else particles - self.sites * self.spin
        return Spins(self.name, self.sites, self.spin, magnetization=magnetization)

    def _whose(self) -> str:
        return f'the occupations (z + {self.spin:g}) of "{self.name}"'

    def _sum(self, letter: str, sites: Any) -> Operator:
        blocks = component(kind_of(self), letter, np.asarray(sites), np.ones(len(sites)))
        return Operator([((), block) for block in blocks], [kind_of(self)])

    def x(self, i: int) -> Operator:
        """(S+ + S-) / 2 on site i."""
        return self._sum("x", self._mode(i))

    def y(self, i: int) -> Operator:
        """(S+ - S-) / 2i on site i."""
        return self._sum("y", self._mode(i))

    def z(self, i: int) -> Operator:
        """The z component on site i, from -spin to spin."""
        return self._sum("z", self._mode(i))

    def plus(self, i: int) -> Operator:
        """S+ = x + i y on site i."""
        return self._sum("+", self._mode(i))

    def minus(self, i: int) -> Operator:
        """S- = x - i y on site i."""
        return self._sum("-", self._mode(i))

    def total(self) -> Operator:
        """The sum of `z(i)` over all sites."""
        return self._sum("z", range(self.sites))

    def create(self, k: int) -> NoReturn:
        raise InputError(f'"{self.name}" are spins, which have plus(i) and minus(i) in place of create and annihilate')

    annihilate = create


def _doubled(value: Any) -> int | None:
    """Twice a whole or half number, or None for anything else."""
    return int(2 * value) if (2 * as_real(value)).is_integer() else None
