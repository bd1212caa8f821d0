"""Single shots: the positions or momenta of all particles, drawn from |Psi|^2 as one run of an experiment sees them.

Conditional sampling is due to Sakmann and Kasevich; `kernels/shots.py` has the way it is done here. A shot depends on
the seed and its own number alone, so the ranks share the shots, each with a copy of the whole state.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from fockmpi.errors import InputError, finite_real, whole_number
from fockmpi.kernels.compiler import Repeated
from fockmpi.kernels.shots import Detector, detect, work_for
from fockmpi.measure.sampling import sample
from fockmpi.realspace.grid import Grid
from fockmpi.realspace.mixing import unrestricted
from fockmpi.realspace.observing.cloud import chosen_levels
from fockmpi.realspace.observing.momenta import require_room, to_momenta
from fockmpi.solvers.setting import nonzero_norm
from fockmpi.space import Space, Species, State

BLOCK = 32  # places, or as many as there are modes
STATE_COPIES, DETECTOR_COPIES = 4, 4
BYTES_PER_PARTICLE = 64  # of its place, while the ranks gather it and it is turned into coordinates
GAUSSIAN_REACH = 8.0  # in widths

_detect = Repeated(detect)


class Shots:
    """What `Orbitals.single_shots` drew. `axes` are the positions, or the momenta, at which particles can be found.

    `shots[a:b]` are some of them.
    """

    def __init__(
        self, space: Space, grid: Grid, momentum: bool, places: dict[str, np.ndarray], levels: dict[str, int]
    ) -> None:
        self._space, self._grid, self._momentum = space, grid, momentum
        self._places, self._levels = places, levels  # a place is an index into (levels, *shape), or -1 for no particle
        self.axes = grid.momenta if momentum else grid.axes
        self._shape = tuple(map(len, self.axes))

    def __len__(self) -> int:
        return len(next(iter(self._places.values())))

    def __getitem__(self, chosen: int | slice) -> "Shots":
        rows = np.atleast_1d(np.arange(len(self))[chosen])
        places = {name: own[rows] for name, own in self._places.items()}
        return Shots(self._space, self._grid, self._momentum, places, self._levels)

    def coordinates(self, species: Species | str) -> np.ndarray:
        """The positions or momenta, as (shots, particles, axes). If the number of particles varies, NaN fills up."""
        places = self._places[self._name(species)]
        indices = np.unravel_index(places % prod(self._shape), self._shape)
        found = np.stack([axis[index] for axis, index in zip(self.axes, indices)], -1)
        found[places < 0] = np.nan
        return found

    def levels(self, species: Species | str) -> np.ndarray:
        """The internal level of each particle, as (shots, particles); -1 where there is none."""
        return self._places[self._name(species)] // prod(self._shape)

    def images(
        self, species: Species | str, *, width: float = 0.0, level: int | None = None, axes: Sequence[int] | None = None
    ) -> np.ndarray:
        """The density of each shot at `self.axes`, which integrates to its number of particles.

        `width` is the standard deviation of a Gaussian point-spread function. With `axes`, the others are integrated.
        """
        from scipy.ndimage import gaussian_filter1d

        name, kept = self._name(species), self._kept(axes)
        shape, steps = [self._shape[i] for i in kept], [self.axes[i][1] - self.axes[i][0] for i in kept]
        widest = min(points * step for points, step in zip(shape, steps))
        if not 0 <= (width := finite_real(width, "the width")) <= widest:
            raise InputError(f"the width must be from 0 to that of the image, {widest:g}, not {width:g}")
        what, remedy = f"making {len(self):,} images", "take fewer, as shots[:10], or keep fewer axes"
        self._space.require_memory(16 * len(self) * prod(shape), what, remedy)
        shown = np.arange(self._levels[name])[chosen_levels(level, self._levels[name], name)]
        shot, particle = np.nonzero(np.isin(self.levels(name), shown))
        indices = np.unravel_index(self._places[name][shot, particle] % prod(self._shape), self._shape)
        images = np.zeros((len(self), *shape))
        np.add.at(images, (shot, *(indices[i] for i in kept)), 1 / prod(steps))
        for place, (i, step) in enumerate(zip(kept, steps), 1):
            if GAUSSIAN_REACH * width > step:
                ends = "wrap" if self._grid.directions[i].periodic and not self._momentum else "reflect"
                images = gaussian_filter1d(images, width / step, place, mode=ends, truncate=GAUSSIAN_REACH)
        return images

    def _name(self, species: Species | str) -> str:
        name = self._space.species[self._space.index(species)].name
        if name not in self._places:
            raise InputError(f'the shots do not show "{name}", which has no orbitals')
        return name

    def _kept(self, axes: Any) -> list[int]:
        given = range(self._grid.ndim) if axes is None else np.ravel(np.array(axes, object))
        kept = [whole_number(axis, "an axis of an image", 0, self._grid.ndim - 1) for axis in given]
        if not 0 < len(kept) == len(set(kept)):
            raise InputError(f"an image needs one or more different axes, not {axes!r}")
        return kept


def single_shots(
    state: State, grid: Grid, spinors: dict[str, np.ndarray], shots: int, seed: int, momentum: bool
) -> Shots:
    """Shots of the species whose orbitals are given. Any others are not observed."""
    space, team = state.space, state.space.team
    with team.together():
        shots, seed = whole_number(shots, "shots"), whole_number(seed, "the seed")
    team.agree((shots, seed, bool(momentum)), "the shots, the seed or the kind of single shots")
    norm = nonzero_norm(state, "the state")
    most = sum(space.basis.most_particles(space.index(name)) for name in spinors)
    space.require_memory(BYTES_PER_PARTICLE * shots * most, f"drawing {shots:,} shots", "draw fewer at a time")
    if momentum:
        require_room(space, grid, DETECTOR_COPIES * sum(own.size for own in spinors.values()) // grid.size)
    sectors = _sectors(state, shots, seed)
    for numbers, _ in sectors:
        _require_whole_state_fits(space, numbers)
    detectors = {name: _detector(to_momenta(grid, own) if momentum else own) for name, own in spinors.items()}
    # Places count from 1 until the ranks have added theirs up, so that 0 is no particle.
    places = {name: np.zeros((shots, _widest(space, name, sectors)), np.int64) for name in spinors}
    for numbers, members in sectors:
        camera = _Camera(unrestricted(state, numbers), norm, detectors)
        for shot in members[team.rank :: team.size]:
            generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(shot),)))
            for name, found in camera.shoot(generator).items():
                places[name][shot, : len(found)] = found + 1
    places = {name: team.sum(own) - 1 for name, own in places.items()}
    return Shots(space, grid, bool(momentum), places, {name: own.shape[1] for name, own in spinors.items()})


def _sectors(state: State, shots: int, seed: int) -> list[tuple[dict[str, int], np.ndarray]]:
    """The particle numbers that the shots find, each with the shots that find them."""
    species = state.space.species
    if all(a.spin or a.particles is not None for a in species):
        return [({a.name: a.particles or 0 for a in species}, np.arange(shots))]
    totals = [occupations.sum(1) * (not a.spin) for a, occupations in zip(species, sample(state, shots, seed))]
    rows, found = np.unique(np.transpose(totals), axis=0, return_inverse=True)
    names = [a.name for a in species]
    return [(dict(zip(names, row.tolist())), np.flatnonzero(found == i)) for i, row in enumerate(rows)]


def _widest(space: Space, name: str, sectors: list[tuple[dict[str, int], np.ndarray]]) -> int:
    return max((numbers[name] for numbers, _ in sectors), default=space.species[space.index(name)].particles or 0)


def _require_whole_state_fits(space: Space, numbers: dict[str, int]) -> None:
    size = prod((a if a.spin else a.with_limits(numbers[a.name], None, None)).dimension for a in space.species)
    what = "a single shot, which works on all configurations of the particles in the modes,"
    space.require_memory(16 * STATE_COPIES * size, what, "use fewer modes, or fewer ranks on a node")


def _detector(spinors: np.ndarray) -> Detector:
    modes, places = len(spinors), spinors[0].size
    block = max(BLOCK, modes)
    values = np.zeros((-(-places // block), block, modes), complex)
    values.reshape(-1, modes)[:places] = spinors.reshape(modes, -1).T
    values /= np.linalg.norm(spinors[0])
    before = np.zeros((len(values), modes, modes), complex)
    np.cumsum(values[:-1].conj().swapaxes(1, 2) @ values[:-1], 0, out=before[1:])
    return Detector(values, before)


class _Camera:
    """Takes shots of a state whose space is a product of species with all their configurations."""

    def __init__(self, state: State, norm: float, detectors: dict[str, Detector]) -> None:
        species = state.space.species
        # The last axis is detected first, and species that are not observed stay as the rows.
        order = sorted(range(len(species)), key=lambda i: species[i].name in detectors)
        amplitudes = state.to_numpy().reshape(state.space.shape).transpose(order)
        self._amplitudes = np.ascontiguousarray(amplitudes / norm, complex)
        self._steps = [
            (a, detectors[a.name], work_for(a.fixed_particles, a.modes))
            for a in reversed(species)
            if a.name in detectors and a.particles
        ]

    def shoot(self, generator: np.random.Generator) -> dict[str, np.ndarray]:
        """The places of each species' particles."""
        amplitudes, places = self._amplitudes, {}
        for a, detector, work in self._steps:
            rows, found = amplitudes.reshape(-1, a.dimension).copy(), np.empty(a.fixed_particles, np.int64)
            _detect(a.graph.paths, detector, rows, generator.random((len(found), 3)), found, work)
            amplitudes, places[a.name] = rows[:, 0] / np.linalg.norm(rows[:, 0]), found
        return places
