"""Starts that are made from the best orbitals so far, and lead to the minima next to them."""

import numpy as np

from fockmpi.realspace.grid import mix
from fockmpi.realspace.mean_fields import Functions
from fockmpi.realspace.moving.descent import Descent
from fockmpi.realspace.moving.landscape import Landscape, Point
from fockmpi.realspace.moving.starts import Cloud

# Refills use at most this many excited states, and fit the orbitals to each in this many steps.
MOST_REFILLS, FITTING_STEPS = 8, 10
# A relocation is the lowest of this many that are drawn.
DRAWS = 8
# The residual of coefficients that only serve to make a start, in units of the spacing of the traps' levels.
SKETCHY = 1e-3


def variation(landscape: Landscape, point: Point, number: int, relocations: int) -> Functions | None:
    """One of the variations of a point, of which `relocations` move an orbital; None past the last."""
    refills = min(2 + relocations // 4, MOST_REFILLS, landscape.space.dimension - landscape.count)
    if number < refills:
        return refilled(landscape, point, number)
    return relocated(landscape, point, number) if number < refills + relocations else None


def refilled(landscape: Landscape, point: Point, number: int) -> Functions:
    """The orbitals fitted to an excited state.

    An orbital takes the shape that suits its occupation, and so holds on to it: a better filling of the same wells
    shows only as an excited state.
    """
    # The disturbance parts mirror images, whose sum would suit neither.
    functions = landscape.disturbed(point.functions, number + 1)
    states = landscape.lowest_states(functions, landscape.count + number + 1, SKETCHY * landscape.spacing)
    held = landscape.holding(states[: landscape.count - 1] + states[-1:])
    fit = Descent(held, functions, None, landscape.mean_field(point))
    for _ in range(FITTING_STEPS):
        fit.step(SKETCHY * landscape.spacing)
    return fit.point.functions


def relocated(landscape: Landscape, point: Point, number: int) -> Functions:
    """The orbitals with one of them moved elsewhere: by turns the emptiest, and one that is bound to a place."""
    random, species = np.random.default_rng([number, 2]), landscape.system.species
    a = species[number // 2 % len(species)]
    cloud, values = Cloud(landscape, a, point), landscape.slab.whole(point.functions[a.name])
    if number % 2:
        position = np.tensordot(random.normal(size=landscape.grid.ndim), landscape.grid.coordinates, 1)
        values = mix(np.linalg.eigh(landscape.grid.overlaps(values, position * values))[1].T, values)
        leaving = int(random.integers(a.modes))
    else:
        values, leaving = mix(point.densities.natural(a.name)[1], values), a.modes - 1
    trials = []
    for place in cloud.places(DRAWS if number % 2 else 1, cloud.weights, random):
        packet = cloud.packet(cloud.bump(place, cloud.narrow), random)
        staying = np.delete(values, leaving, 0) * landscape.grid.cell**0.5
        moved = landscape.team.broadcast(cloud.orthonormal(np.array([*staying, packet]), random))
        trials.append(point.functions | landscape.shared.own({a.name: moved}))
    lowest = min(trials, key=lambda trial: landscape.point(trial, SKETCHY * landscape.spacing, []).energy)
    return landscape.disturbed(lowest, number, 1j)


def real_twin(landscape: Landscape, point: Point, number: int) -> Functions | None:
    """Real orbitals for a complex point, by one of two ways; None past the last, or if none are of use."""
    ways = _real_span, _straightened
    if number >= len(ways) or not landscape.is_real or not any(map(np.iscomplexobj, point.functions.values())):
        return None
    twin = {
        name: ways[number](weighted.reshape(len(weighted), -1)).reshape(weighted.shape) / landscape.grid.cell**0.5
        for name, weighted in landscape.shared.whole(point.densities.weighted(point.functions)).items()
    }
    return landscape.shared.own(landscape.team.broadcast(twin))


def _real_span(rows: np.ndarray) -> np.ndarray:
    """The real functions that hold most of these: all of them, if the state is the same under time reversal."""
    return np.linalg.svd(np.concatenate([rows.real, rows.imag]), full_matrices=False)[2][: len(rows)]


def _straightened(rows: np.ndarray) -> np.ndarray:
    """The functions with each phase turned to the nearer sign. Wells with no tunnelling have any phases."""
    turned = rows * np.exp(-0.5j * np.angle((rows**2).sum(1, keepdims=True)))
    # A lone orbital needs no node.
    signs = np.where(turned.real < 0, -1, 1) if len(rows) > 1 else 1
    return np.linalg.qr((signs * abs(rows)).T)[0].T
