"""An interaction on a grid: the field that a density of one partner makes for the other."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fockmpi.errors import InputError
from fockmpi.parallel.threads import threads_for_values
from fockmpi.realspace.dipoles import dipolar_spectrum
from fockmpi.realspace.grid import Grid
from fockmpi.realspace.potentials import Contact, Dipoles, Interaction, Pair
from fockmpi.realspace.slabs import Slab
from fockmpi.realspace.values import sample

# Mean fields are transformed in batches of at most this many values.
BATCH_VALUES = 1 << 21


class End(NamedTuple):
    """A species, in one internal level or in any."""

    name: str
    level: int | None


class Coupling:
    """An interaction at unit strength. `spectrum` is its Fourier transform on the padded grid."""

    def __init__(self, grid: Grid, term: Interaction) -> None:
        self.grid, self.term = grid, term
        self.ends = tuple(End(a.name, level) for a, level in zip(term.partners, term.levels or (None, None)))
        self.spectrum: np.ndarray = np.ones(1)
        self.profile: np.ndarray | None = None
        if isinstance(term, Pair):
            spectrum = np.fft.fftn(self._sample(term, self._separations())) * grid.cell
            self.spectrum = spectrum if term.vector and not term.has_equal_ends else spectrum.real.copy()
            if term.vector and term.has_equal_ends:
                self._require_even(term)
        elif isinstance(term, Dipoles):
            if grid.ndim != 3:
                raise InputError(f"{term.label} needs a grid of three axes; with fewer, give a softened pair potential")
            self.spectrum = dipolar_spectrum(grid, self._separations(), term.direction)
        elif isinstance(term, Contact) and term.profile is not None:
            self.profile = sample(term.profile, grid.places, f"the profile of {term.label}")

    def _separations(self, offset: float = 0.0) -> Sequence[np.ndarray]:
        """To each point of the padded grid from the first, moved by `offset` cells, the shorter way round."""
        steps = [(np.fft.fftfreq(a.padded, 1 / a.padded) + offset) * a.spacing for a in self.grid.directions]
        return np.meshgrid(*steps, indexing="ij", sparse=True)

    @staticmethod
    def _sample(term: Pair, separations: Sequence[np.ndarray]) -> np.ndarray:
        places = np.broadcast_arrays(*separations) if term.vector else [np.sqrt(sum(x**2 for x in separations))]
        return sample(term.potential, places, f"the potential of {term.label}")

    def _require_even(self, term: Pair) -> None:
        there, back = (self._sample(term, [sign * x for x in self._separations()]) for sign in (1, -1))
        if abs(there - back).max() > 1e-10 * abs(there).max():
            raise InputError(
                f"the potential of {term.label} must be the same at r and at -r, since the two particles are identical"
            )

    @cached_property
    def sampling_error(self) -> float:
        """By what fraction the potential's integral near r = 0 changes when the points move by half a cell."""
        if not isinstance(self.term, Pair):
            return 0.0
        reach = 3 * max(axis.spacing for axis in self.grid.directions)
        on, between = (
            self._sample(self.term, separations) * np.exp(-sum(x**2 for x in separations) / reach**2)
            for separations in map(self._separations, (0.0, 0.5))
        )
        return abs(on.sum() - between.sum()) / max(np.abs(on).sum(), np.abs(between).sum(), 1e-300)

    def fields(self, slab: Slab, densities: np.ndarray, end: int = 0) -> np.ndarray:
        """What one end feels from each of some real densities of the other. Valid until the same is asked again."""
        if isinstance(self.term, Contact) and self.profile is None:
            return densities
        fields = slab.buffer((self, end), densities.shape, float)
        if self.profile is not None:
            return slab.pointwise(np.multiply, slab.own(self.profile), densities, fields)
        half = self.spectrum[..., : self.spectrum.shape[-1] // 2 + 1]
        spectrum = slab.own_turned(half.conj() if end else half)
        batch = max(1, BATCH_VALUES // self.spectrum.size)
        for first in range(0, len(densities) if slab.size else 0, batch):
            fields[first : first + batch] = self._convolved(slab, densities[first : first + batch], spectrum)
        return fields

    def _convolved(self, slab: Slab, values: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """Axis by axis, so that no transform is spent on the padding."""
        from scipy import fft

        directions, workers = self.grid.directions, threads_for_values(len(values) * spectrum.size)
        axes, length = range(1, len(directions) + 1), 0
        for axis in reversed(axes):
            if axis == 1 and slab.is_cut:
                values, length = slab.turned(values), values.shape[2]
            transform = fft.rfft if axis == axes[-1] else fft.fft
            values = transform(values, directions[axis - 1].padded, axis, workers=workers)
        values = slab.pointwise(np.multiply, spectrum, values, values)
        for axis, direction in zip(axes, directions):
            transform = fft.irfft if axis == axes[-1] else fft.ifft
            values = transform(values, direction.padded, axis, overwrite_x=True, workers=workers)
            values = values[(slice(None),) * axis + (slice(direction.points),)]
            if axis == 1 and slab.is_cut:
                values = slab.turned_back(np.ascontiguousarray(values), length)
        return values
