"""What one particle feels: its kinetic energy, traps, fields between its levels, flux, rotation and absorbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fockmpi.errors import InputError
from fockmpi.realspace.grid import AXIS_NAMES, Grid, as_spinors
from fockmpi.realspace.potentials import Absorber, Flux, Potential, Rabi, Rotation, Term, Trap
from fockmpi.realspace.slabs import Slab
from fockmpi.realspace.values import entry, sample, takes_time
from fockmpi.space import Species


def _merged(first: Mapping[Any, Any], second: Mapping[Any, Any]) -> dict[Any, Any]:
    return {**first, **{key: first[key] + value if key in first else value for key, value in second.items()}}


@dataclass(frozen=True, eq=False)
class OneBody:
    """inverse_mass p^2 / 2 + sum drifts[axis] p_axis - rotation L_z + sum fields[a, b] |a><b|.

    The fields are given on the whole grid.
    """

    inverse_mass: float = 0.0
    drifts: Mapping[int, float] = field(default_factory=dict)
    rotation: float = 0.0
    fields: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def __add__(self, other: "OneBody") -> "OneBody":
        drifts, fields = _merged(self.drifts, other.drifts), _merged(self.fields, other.fields)
        return OneBody(self.inverse_mass + other.inverse_mass, drifts, self.rotation + other.rotation, fields)

    def __rmul__(self, factor: float) -> "OneBody":
        drifts = {axis: factor * drift for axis, drift in self.drifts.items()}
        fields = {levels: factor * values for levels, values in self.fields.items()}
        return OneBody(factor * self.inverse_mass, drifts, factor * self.rotation, fields)

    def __sub__(self, other: "OneBody") -> "OneBody":
        return self + -1.0 * other

    def __bool__(self) -> bool:
        return bool(self.inverse_mass or self.fields or self.has_motion)

    @property
    def has_motion(self) -> bool:
        """Whether some term is linear in the momentum."""
        return bool(self.rotation) or any(self.drifts.values())

    @property
    def is_real(self) -> bool:
        return not self.has_motion and not any(map(np.iscomplexobj, self.fields.values()))

    def potential(self, shape: tuple[int, ...], grid: Grid) -> np.ndarray:
        """The fields within each level, in the shape of an orbital."""
        potential = np.zeros((1, *shape))
        for level, values in enumerate(as_spinors(grid, potential)[0]):
            values += self.fields.get((level, level), 0.0)
        return potential[0]

    def apply(self, slab: Slab, functions: np.ndarray) -> np.ndarray:
        """The images of some orbitals."""
        images = np.zeros(functions.shape, functions.dtype if self.is_real else complex)
        self.add_images(slab, functions, images)
        return images

    def add_images(self, slab: Slab, functions: np.ndarray, total: np.ndarray) -> None:
        grid = slab.grid

        def add(target: np.ndarray, factor: Any, values: np.ndarray) -> None:
            term = slab.pointwise(np.multiply, factor, values, slab.buffer("term", target.shape, target.dtype))
            slab.pointwise(np.add, target, term, target)

        for i, axis in enumerate(grid.directions if self.inverse_mass or self.has_motion else ()):
            if self.inverse_mass:
                add(total, self.inverse_mass, slab.along(axis.kinetic, functions, i))
            if self.drifts.get(i) or (self.rotation and i < 2):
                add(total, -1j * self._speed(slab, i), slab.along(axis.gradient, functions, i))
        for (a, b), values in self.fields.items():
            add(as_spinors(grid, total)[:, a], slab.own(values), as_spinors(grid, functions)[:, b])

    def _speed(self, slab: Slab, axis: int) -> Any:
        """The factor of p along an axis, where -L_z is y p_x - x p_y."""
        drift = self.drifts.get(axis, 0.0)
        if not self.rotation or axis > 1:
            return drift
        x, y = np.meshgrid(*slab.grid.axes, indexing="ij", sparse=True)[:2]
        return drift + self.rotation * (-slab.own(x) if axis else y)

    def matrix(self, slab: Slab, functions: np.ndarray) -> np.ndarray:
        """Its entries in these orbitals."""
        matrix = slab.overlaps(functions, self.apply(slab, functions))
        return (matrix + matrix.conj().T) / 2


class Piece(NamedTuple):
    """A strength times a shape, each of which may be a function of time."""

    strength: float | Callable[[float], float]
    shape: OneBody | Callable[[float], OneBody]

    @property
    def is_driven(self) -> bool:
        return callable(self.strength) or callable(self.shape)

    def at(self, time: float) -> OneBody:
        strength = self.strength(time) if callable(self.strength) else self.strength
        return strength * (self.shape(time) if callable(self.shape) else self.shape)


class Pieces:
    """A sum, of which the constant part is added up once."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.constant = sum((piece.at(0.0) for piece in pieces if not piece.is_driven), OneBody())
        self.driven = [piece for piece in pieces if piece.is_driven]

    def __bool__(self) -> bool:
        return bool(self.constant or self.driven)

    def at(self, time: float) -> OneBody:
        return sum((piece.at(time) for piece in self.driven), self.constant)


class Particle:
    """The one-body terms of a species. h is `kinetic` + `others` - i `losses`."""

    def __init__(self, grid: Grid, species: Species, levels: int, terms: Sequence[Term]) -> None:
        self.grid, self.levels, self._terms = grid, levels, terms
        self.shape = grid.shape if levels == 1 else (levels, *grid.shape)
        self.mass = _mass_of(species.name, [term for term in terms if isinstance(term, Trap)])
        for term in terms:
            self._check(term)
        self._fluxes = [term for term in terms if isinstance(term, Flux)]
        self.kinetic = Pieces([Piece(1 / self.mass, OneBody(1.0)), *self._flux_pieces()])
        self.others = Pieces([self._piece(term) for term in terms if isinstance(term, Trap | Rabi | Rotation)])
        self.losses = Pieces([self._loss(term) for term in terms if isinstance(term, Absorber)])
        self.driven = self.kinetic.driven + self.others.driven + self.losses.driven

    def at(self, time: float) -> OneBody:
        """The Hermitian part of h."""
        return self.kinetic.at(time) + self.others.at(time)

    def potential(self, time: float) -> np.ndarray:
        """The sum of the traps."""
        return self.others.at(time).potential(self.shape, self.grid)

    def vector_potential(self, time: float) -> np.ndarray:
        """What the fluxes take from the momentum along each axis."""
        shifts = np.zeros(self.grid.ndim)
        for term in self._fluxes:
            shifts[term.axis] += 2 * np.pi * term.strength_at(time) / self.grid.directions[term.axis].length
        return shifts

    def require_level(self, level: int | None, term: Term) -> None:
        if level is not None and level >= self.levels:
            raise InputError(
                f"{term.label} names the internal level {level}, but its species has {self.levels}, counted from 0; "
                "give their number as levels"
            )

    def _check(self, term: Term) -> None:
        named = term.levels if isinstance(term, Rabi) else (term.level,) if isinstance(term, Potential) else ()
        for level in named:
            self.require_level(level, term)
        if isinstance(term, Rotation) and self.grid.ndim == 1:
            raise InputError(f"{term.label} needs a grid of two or three axes; on a ring, use a flux")
        if isinstance(term, Flux) and not any(axis.periodic for axis in self.grid.directions[term.axis :][:1]):
            raise InputError(f"{term.label} needs a grid that is periodic along {AXIS_NAMES[term.axis]}")

    def _flux_pieces(self) -> list[Piece]:
        """(p - A)^2 less p^2, over twice the mass."""

        def drift(axis: int, time: float) -> float:
            return -self.vector_potential(time)[axis] / self.mass

        def energy(time: float) -> float:
            return (self.vector_potential(time) ** 2).sum() / (2 * self.mass)

        axes = sorted({term.axis for term in self._fluxes})
        parts: list[tuple[Callable[[float], float], OneBody]]
        parts = [(partial(drift, axis), OneBody(drifts={axis: 1.0})) for axis in axes]
        parts += [(energy, self._within(None, np.ones(self.grid.shape)))] if axes else []
        is_driven = any(term.is_driven for term in self._fluxes)
        return [Piece(strength if is_driven else strength(0.0), shape) for strength, shape in parts]

    def _piece(self, term: Potential | Rabi | Rotation) -> Piece:
        if isinstance(term, Rotation):
            return Piece(term.strength_at if term.is_driven else term.strength_at(0.0), OneBody(rotation=1.0))
        strength = term.strength_at if callable(term.strength) else term.strength_at(0.0)
        is_moving = takes_time(term.field if isinstance(term, Rabi) else term.potential)
        return Piece(strength, partial(self._shape, term) if is_moving else self._shape(term, 0.0))

    def _loss(self, term: Absorber) -> Piece:
        """With both factors checked for their sign whenever they are taken."""

        def strength(time: float) -> float:
            if (value := term.strength_at(time)) < 0:
                raise InputError(f"the strength of {term.label} must not be negative, but is {value:g}")
            return value

        return self._piece(term)._replace(strength=strength if callable(term.strength) else strength(0.0))

    def _shape(self, term: Potential | Rabi, time: float) -> OneBody:
        given, name = (term.field, "field") if isinstance(term, Rabi) else (term.potential, "potential")
        what = f"{f'at t = {time:g}, ' if takes_time(given) else ''}the {name} of {term.label}"
        values = sample(given, self.grid.places, what, time, real=not isinstance(term, Rabi))
        if isinstance(term, Rabi):
            return OneBody(fields={term.levels: values, term.levels[::-1]: values.conj()})
        if isinstance(term, Absorber) and values.min() < 0:
            raise InputError(f"{what} must not be negative, but is {entry(values, values.argmin(), self.grid.places)}")
        return self._within(term.level, values)

    def _within(self, level: int | None, values: np.ndarray) -> OneBody:
        return OneBody(fields={(one, one): values for one in (range(self.levels) if level is None else [level])})


def _mass_of(name: str, traps: list[Trap]) -> float:
    if not traps:
        raise InputError(
            f'"{name}" has no trap, and so no kinetic energy; add one, with a potential of 0 if it is free'
        )
    masses = {float(trap.mass) for trap in traps if trap.mass is not None} or {1.0}
    if len(masses) > 1:
        raise InputError(f'the traps of "{name}" give different masses, {sorted(masses)}; give the mass once')
    return masses.pop()
