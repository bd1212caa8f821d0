"""The part of one particle's Hamiltonian that is solved exactly, axis by axis. On a line that can be all of it."""

from copy import copy
from functools import cached_property, partial, reduce
from math import prod
from typing import Any

import numpy as np

from fockmpi.parallel.threads import threads_for_values
from fockmpi.realspace.grid import Axis, along, as_spinors
from fockmpi.realspace.one_body import OneBody
from fockmpi.realspace.slabs import Slab

# From this many points on, a fast transform beats a matrix; and by so much that stepping the trap pays.
FAST_POINTS, LONG_POINTS = 256, 1024
# A trap that is stepped spans at most this part of the grid's kinetic energies, and its fourth differences this part
# of its own span. A higher or rougher one would shorten the steps by more than the transform gains.
LOW_TRAP, SMOOTH_TRAP = 0.02, 2e-4


def profiles(potential: np.ndarray) -> list[np.ndarray]:
    """One function for each axis. Their sum lies below the potential, and equals it if any such sum does."""
    found = []
    for axis in range(potential.ndim):
        profile = potential.min(tuple(set(range(potential.ndim)) - {axis}), keepdims=True)
        potential = potential - profile
        found.append(profile.ravel())
    return found


class Diagonalised:
    """The levels of a particle along one axis, and their eigenvectors as a matrix."""

    def __init__(self, axis: Axis, inverse_mass: float, drift: float, profile: np.ndarray) -> None:
        matrix = inverse_mass * axis.kinetic - 1j * drift * axis.gradient if drift else inverse_mass * axis.kinetic
        matrix[np.diag_indices(axis.points)] += profile
        self.profile = profile
        self.energies, self.vectors = np.linalg.eigh(matrix)
        self._inverse = self.vectors.conj().T

    def to_levels(self, values: np.ndarray, axis: int, out: np.ndarray) -> np.ndarray:
        return along(self._inverse, values, axis, out)

    def to_grid(self, amplitudes: np.ndarray, axis: int, out: np.ndarray) -> np.ndarray:
        return along(self.vectors, amplitudes, axis, out)


class Waves:
    """The levels of a free particle along one axis, reached by Fourier or sine transforms of complex functions."""

    def __init__(self, axis: Axis, inverse_mass: float, drift: float, profile: np.ndarray) -> None:
        from scipy import fft

        momenta = 2 * np.pi * np.fft.fftfreq(axis.points, axis.spacing) if axis.periodic else axis.wavenumbers
        has_direction = 2 * np.arange(axis.points) != axis.points  # the fastest wave of a ring stands still
        self.profile = np.full(axis.points, profile.min())
        self.energies = inverse_mass * momenta**2 / 2 + drift * momenta * has_direction + profile.min()
        self._transforms = (fft.fft, fft.ifft) if axis.periodic else (fft.dst, fft.idst)

    @staticmethod
    def suit(axis: Axis, inverse_mass: float, profile: np.ndarray) -> bool:
        if not (span := np.ptp(profile)):
            return axis.points >= FAST_POINTS
        is_low = span <= LOW_TRAP * inverse_mass * axis.wavenumbers[-1] ** 2 / 2
        return axis.points >= LONG_POINTS and is_low and abs(np.diff(profile, 4)).max() <= SMOOTH_TRAP * span

    def _transformed(self, way: int, values: np.ndarray, axis: int, out: np.ndarray) -> np.ndarray:
        workers = threads_for_values(values.size)
        out[...] = self._transforms[way](values, axis=axis, norm="ortho", workers=workers)
        return out

    def to_levels(self, values: np.ndarray, axis: int, out: np.ndarray) -> np.ndarray:
        return self._transformed(0, values, axis, out)

    def to_grid(self, amplitudes: np.ndarray, axis: int, out: np.ndarray) -> np.ndarray:
        return self._transformed(1, amplitudes, axis, out)


class Separable:
    """Kinetic energy and flux, with the potential's profiles along the axes and an offset for each internal level.

    `rest` is the remainder of h. `shape` is that of an orbital, and so of `energies`. Amplitudes of the levels are
    laid out like turned functions. With `fast`, all functions must be complex.
    """

    def __init__(self, slab: Slab, h: OneBody, shape: tuple[int, ...], fast: bool = False) -> None:
        self.slab, self.shape, grid = slab, shape, slab.grid
        potential = h.potential(shape, grid)
        parts = slab.team.broadcast(profiles(potential))
        self._offsets = parts[: -grid.ndim]

        def solve(i: int, axis: Axis, profile: np.ndarray) -> Diagonalised | Waves:
            kind = Waves if fast and Waves.suit(axis, h.inverse_mass, profile) else Diagonalised
            return kind(axis, h.inverse_mass, h.drifts.get(i, 0.0), profile)

        tasks = (partial(solve, i, *pair) for i, pair in enumerate(zip(grid.directions, parts[-grid.ndim :])))
        self._lines = [slab.team.on_root(task) for task in tasks]
        self._is_complex = fast or any(h.drifts.values())
        held = reduce(np.add.outer, [*self._offsets, *(line.profile for line in self._lines)])
        fields = {(level, level): values for level, values in enumerate(as_spinors(grid, held[None])[0])}
        self.exact = OneBody(h.inverse_mass, h.drifts, 0.0, fields)
        self._heights = potential - held
        least = 1e-14 * abs(potential).max()
        left = {levels: values for levels, values in (h - self.exact).fields.items() if abs(values).max() > least}
        self.rest = OneBody(rotation=h.rotation, fields=left)
        self._damping: tuple[float, Any, np.ndarray] | None = None

    @property
    def spatial_energies(self) -> np.ndarray:
        """Those of one internal level, without its offset."""
        return reduce(np.add.outer, [line.energies for line in self._lines])

    def spatial_levels(self, count: int) -> np.ndarray:
        """The lowest `spatial_energies`, ascending. They give a scale where internal levels are degenerate."""
        return np.sort(self.spatial_energies, None)[:count]

    @property
    def energies(self) -> np.ndarray:
        return reduce(np.add.outer, [*self._offsets, self.spatial_energies])

    @property
    def size(self) -> float:
        """About the norm of h."""
        return float(abs(self.energies).max() + max((abs(v).max() for v in self.rest.fields.values()), default=0))

    @cached_property
    def _own_terms(self) -> list[np.ndarray]:
        """What adds up to the energies of this rank's amplitudes."""
        terms = np.meshgrid(*self._offsets, *(line.energies for line in self._lines), indexing="ij", sparse=True)
        cut = len(self._offsets) + self.slab.is_cut
        return [self.slab.own_turned(values) if i == cut else values for i, values in enumerate(terms)]

    def on(self, slab: Slab) -> "Separable":
        """For `damp` and `lowest` on another division of the grid."""
        other = copy(self)
        other.slab, other._damping = slab, None
        return other

    def phases(self, times: np.ndarray) -> list[np.ndarray]:
        """Factors of exp(-i time energies), one for each axis, which broadcast against this rank's amplitudes.

        The first index of each is that of the time.
        """
        # One tangent takes far less time than a sine and a cosine.
        tangents = (np.tan(np.multiply.outer(-times / 2, values)) for values in self._own_terms)
        return [(1 + 1j * t) ** 2 * (1 / (1 + t * t)) for t in tangents]

    def to_levels(self, functions: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Amplitudes of the eigenfunctions, from values on the grid. The map is unitary."""
        slab, ndim, dtype = self.slab, self.slab.grid.ndim, complex if self._is_complex else functions.dtype
        out = np.empty(functions.shape[:-ndim] + slab.turned_shape, dtype) if out is None else out
        for axis in range(1, ndim):
            spare = slab.buffer(("axis", axis), functions.shape, dtype)
            functions = self._lines[axis].to_levels(functions, axis - ndim, spare) if slab.size else spare
        functions = slab.turned(functions)
        return self._lines[0].to_levels(functions, -ndim, out) if out.size else out

    def to_grid(self, amplitudes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The inverse of `to_levels`."""
        slab, ndim, dtype = self.slab, self.slab.grid.ndim, complex if self._is_complex else amplitudes.dtype
        out = np.empty(amplitudes.shape[:-ndim] + slab.shape, dtype) if out is None else out
        values = amplitudes
        for axis, line in enumerate(self._lines):
            target = out if axis == ndim - 1 else slab.buffer(("axis", axis + 1), values.shape, dtype)
            values = line.to_grid(values, axis - ndim, target) if target.size else target
            if axis == 0 and ndim > 1:
                values = slab.turned_back(values, slab.grid.shape[1])
        return out

    def damp(self, functions: np.ndarray, energy: float) -> np.ndarray:
        """Roughly (h - lowest level + energy)^-1 on each function: a preconditioner."""
        slab = self.slab
        if self._damping is None or self._damping[0] != energy:
            # Without this scaling, high walls in the rest of the potential would slow an iteration down.
            scale = 1 / np.sqrt(1 + slab.own(self._heights) / (10 * energy)) if self.rest.fields else None
            energies = self.energies
            self._damping = energy, scale, 1 / (slab.own_turned(energies) - energies.min() + energy)
        _, scale, inverse = self._damping
        amplitudes = self.to_levels(functions if scale is None else slab.pointwise(np.multiply, scale, functions))
        result = self.to_grid(slab.pointwise(np.multiply, inverse, amplitudes, amplitudes))
        return result if scale is None else slab.pointwise(np.multiply, scale, result, result)

    def lowest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest levels, and this rank's part of their eigenvectors, which have unit length."""
        energies = self.energies
        order = np.argsort(energies, None, kind="stable")[:count]
        amplitudes = np.zeros((len(order), prod(self.shape)))
        amplitudes[np.arange(len(order)), order] = 1
        return energies.ravel()[order], self.to_grid(self.slab.own_turned(amplitudes.reshape(-1, *self.shape)))
