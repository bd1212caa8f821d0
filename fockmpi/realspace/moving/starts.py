"""Independent places from which to look for the best orbitals.

Minima differ in where the particles are, and in which wells the orbitals serve. So each orbital starts as a packet
within the cloud that the species' energy allows, and a start is a way to place the packets:

- spread: wide packets, which span the whole cloud with no node. For repulsion, and for lattices.
- gathered: all in one well. For attraction; or, while the others are spread, for a species that they surround.
- aside: each species at its own side. For mixtures that separate.
- scattered: narrow packets at random, far from each other. For fragments, crystals, and the fillings of wells.

All are complex, since a real orbital cannot get rid of a node under a barrier, whereas a phase can unwind. Under
rotation or flux they also start with vortices, or wound round the ring, since a descent cannot bring those in.
"""

from typing import Any

import numpy as np

from fockmpi.realspace.grid import Grid, as_spinors
from fockmpi.realspace.mean_fields import Functions
from fockmpi.realspace.moving.landscape import Landscape, Point
from fockmpi.realspace.slabs import Slab
from fockmpi.space import Species

SPREAD, GATHERED, ASIDE, SCATTERED = "spread", "gathered", "aside", "scattered"
# The vortices of successive starts, as parts of the number that would make the cloud turn like a rigid body.
VORTEX_SHARES = 0.3, 0.6, 0.45, 0.8, 0.15, 1.0


def squared_distances(grid: Grid, place: int) -> np.ndarray:
    """From the point with this flat index to every point, the shorter way round."""
    total = np.zeros(grid.shape)
    for axis, x in zip(grid.directions, grid.places):
        offset = abs(x - x.flat[place])
        total += (np.minimum(offset, axis.length - offset) if axis.periodic else offset) ** 2
    return total


def lowest_potential(landscape: Landscape, species: Species) -> np.ndarray:
    """At each point, that of the internal level which lies lowest there."""
    return as_spinors(landscape.grid, landscape.system.potential(species, landscape.time)[None])[0].min(0)


def wells_of(grid: Grid, potential: np.ndarray) -> list[int]:
    """A point of each local minimum, the deepest first. A flat bottom counts once."""
    from scipy import ndimage

    modes = ["wrap" if axis.periodic else "nearest" for axis in grid.directions]
    is_lowest = potential == ndimage.minimum_filter(potential, 3, mode=modes)
    labels, _ = ndimage.label(is_lowest, np.ones((3,) * grid.ndim))
    bottoms = ndimage.value_indices(labels.ravel(), ignore_value=0).values()
    return sorted((int(places[len(places) // 2]) for (places,) in bottoms), key=lambda place: potential.flat[place])


class Cloud:
    """Where a species may be: the Boltzmann weight of its trap, at the energy that it has in a known state.

    Its functions are on the whole grid.
    """

    def __init__(self, landscape: Landscape, species: Species, point: Point) -> None:
        system, name = landscape.system, species.name
        self._grid, self._modes, self._h = system.grid, species.modes, landscape.h[name]
        self._part, potential = landscape.parts[name].on(Slab(system.grid)), lowest_potential(landscape, species)
        own = point.one_body_energies[name] / max(1, species.fixed_particles) - potential.min()
        self._energy = max(own + landscape.mean_field(point) / 2, landscape.spacing)
        self._envelope = np.exp((potential.min() - potential) / (2 * self._energy))
        self.weights = self._envelope**2 / (self._envelope**2).sum()
        self.wells = wells_of(self._grid, potential)
        offsets = [x - (self.weights * x).sum() for x in self._grid.places]
        self._radius = float(np.sqrt(sum((self.weights * offset**2).sum() for offset in offsets)))
        self._offsets = np.array(offsets) / max(self._radius, 1e-300)
        # A packet of this width has about the energy of the cloud.
        self.narrow = max((2 * system.mass(name) * self._energy) ** -0.5, *(a.spacing for a in self._grid.directions))

    def orbitals(self, manner: str, well: int, side: np.ndarray, phase: Any, random: np.random.Generator) -> np.ndarray:
        """Orthonormal packets, placed in one of the manners."""
        region, width = np.ones(self._grid.shape), 2 * max(self._radius, self.narrow)
        if manner == GATHERED:
            region = self.bump(self.wells[well % len(self.wells)], self.narrow)
        elif manner == ASIDE:
            region = 1 + np.tanh(3 * np.tensordot(side, self._offsets, 1))
        elif manner == SCATTERED:
            width = self.narrow
        places = self.places(self._modes, self.weights * region**2, random)
        packets = np.array([self.packet(phase * region * self.bump(place, width), random) for place in places])
        return self.orthonormal(packets, random)

    def winding(self, number: int, area: float, random: np.random.Generator) -> Any:
        """The phase factor of a start, for a cloud with this mean of x^2 + y^2."""
        grid, h, angle = self._grid, self._h, 0.0
        for axis, drift in h.drifts.items():
            length = grid.directions[axis].length
            turns = (np.floor, np.ceil)[number % 2](-drift / h.inverse_mass * length / (2 * np.pi))
            angle = angle + 2 * np.pi * turns * grid.places[axis] / length
        if h.rotation:
            rigid = 3 * abs(h.rotation) / h.inverse_mass * area
            count = max(1, round(VORTEX_SHARES[(number - 1) % len(VORTEX_SHARES)] * rigid))
            turn = random.uniform(0, 2 * np.pi)
            # The seeds of a sunflower fill a disc evenly.
            for n in range(count):
                centre = np.sqrt(1.5 * area * (n + 0.01) / count) * np.exp(1j * (turn + n * np.pi * (3 - 5**0.5)))
                angle = angle + np.sign(h.rotation) * np.angle(grid.places[0] + 1j * grid.places[1] - centre)
        return np.exp(1j * angle) if h.has_motion else 1.0

    def bump(self, place: int, width: float) -> np.ndarray:
        """A Gaussian whose square has this width."""
        return np.exp(-squared_distances(self._grid, place) / (4 * width**2))

    def places(self, count: int, weights: np.ndarray, random: np.random.Generator) -> list[int]:
        """Points drawn with these weights, each of which keeps the later ones at a distance."""
        found = []
        for _ in range(count):
            totals = np.cumsum(weights)
            found.append(int(np.searchsorted(totals, random.random() * totals[-1])))
            weights = weights * (1.001 - self.bump(found[-1], self.narrow)) / totals[-1]
        return found

    def packet(self, shape: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A function of this shape within the cloud, rid of high levels so that it fits the walls and the wells."""
        values = (shape * self._envelope)[None]
        if self._part.shape != self._grid.shape:
            values = np.multiply.outer(random.normal(size=self._part.shape[0]), values[0])[None]
        for _ in range(2):
            values = self._part.damp(values, self._energy)
        return values[0] / max(np.linalg.norm(values), 1e-300)

    def orthonormal(self, packets: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Orbitals that span the packets. Where those coincide, a trace of the trap's levels fills the gap."""
        levels = self._part.lowest(len(packets))[1]
        columns = (packets + 1e-4 * random.normal() * levels).reshape(len(packets), -1).T
        return np.linalg.qr(columns)[0].T.reshape(packets.shape) / self._grid.cell**0.5


class Starts:
    """An endless, fixed sequence of starts. Number 0, the traps' eigenfunctions, is the caller's."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape, species = landscape, landscape.system.species
        # For each start, the manner of each species.
        self._first = [[manner] * len(species) for manner in (SPREAD, GATHERED, SCATTERED)]
        if len(species) > 1:
            self._first += [[ASIDE] * len(species)]
            self._first += [[GATHERED if a == core else SPREAD for a in species] for core in species]
        wells = max(len(wells_of(landscape.grid, lowest_potential(landscape, a))) for a in species)
        self._wells = landscape.team.max(wells)
        self._first += [[GATHERED] * len(species)] * (min(self._wells, 3) - 1)
        if any(h.has_motion for h in landscape.h.values()):
            self._first = [[SPREAD] * len(species)] * (len(VORTEX_SHARES) // 2) + self._first
        self.basic = 1 + len(self._first)

    def start(self, number: int, point: Point) -> Functions:
        """The orbitals of a start. `point` is a known state, which gives the scale of energy."""
        landscape, random = self._landscape, np.random.default_rng(number)
        species, plans = landscape.system.species, [self._manners(n) for n in range(1, number + 1)]
        # Starts that gather in the same way take the wells in turn.
        well = plans.count(plans[-1]) - 1
        direction = random.normal(size=landscape.grid.ndim)
        sides = np.outer(np.linspace(-1, 1, len(species)), direction / np.linalg.norm(direction))
        functions = {}
        for a, manner, side in zip(species, plans[-1], sides):
            cloud = Cloud(landscape, a, point)
            phase = cloud.winding(number, self._area(a, point), random)
            functions[a.name] = cloud.orbitals(manner, well, side, phase, random)
        return landscape.disturbed(landscape.shared.own(landscape.team.broadcast(functions)), number, 1j)

    def _area(self, a: Species, point: Point) -> float:
        """The mean of x^2 + y^2 over the particles of a known state."""
        slab, values = self._landscape.slab, point.functions[a.name]
        squares = slab.own(np.square(slab.grid.places[:2]).sum(0))
        matrix = slab.overlaps(values, squares * values)
        return float((matrix * point.densities.one_body[a.name]).sum().real / max(1, a.fixed_particles))

    def _manners(self, number: int) -> list[str]:
        if number < self.basic:
            return self._first[number - 1]
        species = self._landscape.system.species
        if number % 3 == 0 and number // 3 < self._wells and self._wells > 3:
            return [GATHERED] * len(species)
        random = np.random.default_rng([number, 1])
        choices = [SCATTERED] if len(species) == 1 else [SCATTERED, SCATTERED, GATHERED, ASIDE, SPREAD]
        return [choices[random.integers(len(choices))] for _ in species]
