"""What `[measure]` records on a grid."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fockmpi.errors import InputError
from fockmpi.job.hamiltonians import Model
from fockmpi.job.probes import Probe, Row, momentum_axes, orbital_axis
from fockmpi.job.system import System
from fockmpi.realspace import Grid, RealSpace
from fockmpi.realspace.grid import AXIS_NAMES
from fockmpi.space import Species
from fockmpi.storage.quantities import TRAP, Axis, Quantity

# With any of these the traps are recorded too.
_OVER_POSITIONS = {"density", "natural_orbitals"}


def grid_probe(system: System, name: str, group: Sequence[Species]) -> Probe:
    assert system.grid is not None
    a, grid, reference = group[0], system.grid, system.job.measure.reference
    points = _points(grid)
    if reference is not None and name in ("g1", "g2"):
        inside = [axis.start <= x <= axis.stop for axis, x in zip(grid.directions, reference)]
        if len(reference) != grid.ndim or not all(inside):
            raise InputError(f"reference must be a point of {grid.ndim} coordinate(s) inside the grid")
    pairs = points * 2 if reference is None else points
    match name:
        case "density":
            return Probe(points, lambda row: row.orbitals.density(row.state, a))
        case "current":
            axes = points if grid.ndim == 1 else (Axis("component", np.arange(grid.ndim)), *points)
            return Probe(axes, lambda row: row.orbitals.current(row.state, a)[0 if grid.ndim == 1 else ...])
        case "momentum_distribution":
            return Probe(momentum_axes(grid.momenta), lambda row: row.orbitals.momentum_distribution(row.state, a))
        case "natural_orbitals":
            return Probe((orbital_axis(a), *points), lambda row: row.orbitals.natural_orbitals(row.state, a)[1], True)
        case "g1":
            return Probe(pairs, lambda row: row.orbitals.g1(row.state, a, reference=reference), True)
        case "g2":
            return Probe(pairs, lambda row: row.orbitals.g2(row.state, *group, reference=reference))
    raise InputError(f"{name} is for sites; on a grid measure g2")


def trap_probes(model: Model) -> tuple[dict[str, Callable[[], Quantity]], dict[str, Probe]]:
    """The potentials that stay as they are, and those that each row records, by their paths."""
    system, job = model.real_space, model.job
    constants: dict[str, Callable[[], Quantity]] = {}
    driven: dict[str, Probe] = {}
    if system is None or not _OVER_POSITIONS & {*job.measure.observables}:
        return constants, driven
    for a in model.system.species:
        path, axes = f"{TRAP}/{a.name}", _points(system.grid)
        if job.propagate and system.has_driven_trap(a):
            driven[path] = Probe(axes, partial(_trap_in_row, system, a))
        else:
            constants[path] = partial(_trap_at_rest, system, a, job.start, axes)
    return constants, driven


def _trap_in_row(system: RealSpace, a: Species, row: Row) -> np.ndarray:
    return system.potential(a, row.sample.time)


def _trap_at_rest(system: RealSpace, a: Species, time: float, axes: tuple[Axis, ...]) -> Quantity:
    return Quantity(system.potential(a, time), axes)


def _points(grid: Grid) -> tuple[Axis, ...]:
    return tuple(map(Axis, AXIS_NAMES, grid.axes))
