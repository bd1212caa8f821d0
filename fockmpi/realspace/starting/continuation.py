"""The same many-body state with more or fewer orbitals, or on another grid."""

import warnings

import numpy as np

from fockmpi.action.transfer import amplitudes_of, transferred
from fockmpi.action.verbs import require_space
from fockmpi.errors import InputError
from fockmpi.measure.density import density_matrix
from fockmpi.realspace.grid import Grid, as_spinors, mix
from fockmpi.realspace.integrals import projection
from fockmpi.realspace.mixing import can_mix, natural_basis, rotated, unrestricted
from fockmpi.realspace.starting.filling import LEAST_NEW, filled, remainder, require_fit
from fockmpi.solvers.setting import nonzero_norm
from fockmpi.space import Space, State
from fockmpi.space.tails import exchange_signs

# Losing more of the weight than the first is warned of. A grid that loses more than the second is refused.
DOUBTFUL_LOSS, LARGEST_GRID_LOSS = 1e-8, 0.1
# New orbitals grow from the natural ones that have this share of the largest occupation.
SEED_SHARE = 0.01
BATCH_ENTRIES = 1 << 21
ORBITAL_COPIES = 6


def continued(
    state: State, spinors: dict[str, np.ndarray], old: Grid, space: Space, grid: Grid
) -> tuple[State, dict[str, np.ndarray]]:
    """The state in the space, with its own norm, and its spinors on the grid."""
    norm, team = nonzero_norm(state, "the state"), state.space.team
    _require_match(state.space, spinors, old, space, grid)
    state, found = State(state.space, state.local / norm), {}
    for name, own in spinors.items():
        modes, rho = space.species[space.index(name)].modes, density_matrix(state, name)
        occupations, rotation = team.broadcast(natural_basis(rho))
        if modes < len(own):
            # With these phases the rotation is small, and so cheap, if the orbitals are nearly natural already.
            pivots = np.where(rotation.diagonal() == 0, 1, rotation.diagonal())
            rotation = rotation * (abs(pivots) / pivots)[:, None]
            state = _in_natural_orbitals(state, name, rotation)
            own, occupations, rotation = mix(rotation[:modes], own), occupations[:modes], np.eye(modes)
        if grid != old:
            natural, loss = team.broadcast(_on_grid(mix(rotation, own), occupations, old, grid))
            _judge_grid_loss(name, loss, grid)
            own = mix(rotation.conj().T, natural)
        found[name] = filled(grid, own, _seeds(mix(rotation, own), occupations), modes)
    state = _with_modes(state, space)
    kept = state.norm()
    if kept**2 < DOUBTFUL_LOSS:
        raise InputError(f"nothing of the state lies in {space!r}")
    if 1 - kept**2 > DOUBTFUL_LOSS:
        warnings.warn(
            f"the new space lacks {1 - kept**2:.2g} of the state's weight; the rest is scaled up to the old norm",
            stacklevel=3,
        )
    return State(space, state.local * (norm / kept)), team.broadcast(found)


def extended(old: Grid, functions: np.ndarray, grid: Grid, modes: int) -> np.ndarray:
    """So many spinors on a grid, from the first of some orbitals. They are a guess, so no loss is warned of."""
    spinors = as_spinors(old, functions)[:modes]
    _require_room("the species", spinors, old, grid, modes)
    if grid != old:
        spinors = _on_grid(spinors, np.ones(len(spinors)), old, grid)[0]
    return filled(grid, spinors, spinors, modes)


def _require_room(who: str, spinors: np.ndarray, old: Grid, grid: Grid, modes: int) -> None:
    if not isinstance(grid, Grid) or grid.ndim != old.ndim:
        raise InputError(f"the new grid must be a Grid with {old.ndim} axes, as the old one, not {grid!r:.100}")
    require_fit(who, modes, spinors.shape[1] * grid.size)


def _require_match(before: Space, spinors: dict[str, np.ndarray], old: Grid, space: Space, grid: Grid) -> None:
    require_space(space)
    if space.team is not before.team:
        raise InputError("the new space must be on the same ranks as the state")

    def kinds(space: Space) -> list[tuple[object, ...]]:
        return [(a.name, a.fermionic, a.spin, a.name in spinors or a.modes) for a in space.species]

    numbers = ({a.particles, b.particles} - {None} for a, b in zip(before.species, space.species))
    if kinds(before) != kinds(space) or any(len(fixed) > 1 for fixed in numbers):
        raise InputError(
            f"the new space must have the species and particle numbers of the state, in their order, and may differ "
            f"in the modes of those with orbitals: but it is {space!r}, and the state is in {before!r}"
        )
    space.team.agree(repr(grid), "the new grid")
    for name, own in spinors.items():
        modes = space.species[space.index(name)].modes
        _require_room(f'"{name}"', own, old, grid, modes)
        largest = own.shape[1] * np.prod(np.maximum(old.shape, grid.shape), dtype=object)
        space.require_memory(16 * ORBITAL_COPIES * modes * largest, f'carrying "{name}" over', "use fewer points")


def _seeds(natural: np.ndarray, occupations: np.ndarray) -> np.ndarray:
    return natural[: 1 + np.count_nonzero(occupations[1:] > SEED_SHARE * occupations[0])]


def _in_natural_orbitals(state: State, name: str, rotation: np.ndarray) -> State:
    a = state.space.species[state.space.index(name)]
    if not can_mix(state.space, a):
        if free := [b.name for b in state.space.species if b.particles is None and not b.spin]:
            raise InputError(
                f'dropping modes of "{name}" from this space needs fixed particle numbers, but that of "{free[0]}" '
                "is free"
            )
        state = unrestricted(state, {b.name: b.particles or 0 for b in state.space.species})
    turned = rotated(state, state.space.species[state.space.index(name)], rotation.conj())
    is_real = state.local.dtype == float and rotation.dtype == float
    return State(turned.space, turned.local.real) if is_real else turned


def _on_grid(natural: np.ndarray, occupations: np.ndarray, old: Grid, grid: Grid) -> tuple[np.ndarray, float]:
    """The natural orbitals on the new grid, and the share of the particles that it loses. A lost orbital is replaced.

    They are made orthonormal in order of occupation, so that an orbital is never bent for the sake of an emptier one.
    """
    images = grid.each_axis(list(map(projection, grid.directions, old.directions)), natural)
    found, kept = images[:0], np.zeros(len(images))
    for k, image in enumerate(images):
        orbital, left = remainder(grid, found, image)
        if (size := left * np.linalg.norm(image) * np.sqrt(grid.cell)) < LEAST_NEW:
            orbital = filled(grid, found, found[:1], k + 1)[k]
        found, kept[k] = np.concatenate([found, orbital[None]]), size**2
    return found, float(occupations @ (1 - kept) / (occupations.sum() or 1.0))


def _judge_grid_loss(name: str, loss: float, grid: Grid) -> None:
    message = f'{grid} loses {loss:.2g} of the particles of "{name}", which lie outside it or in waves that it lacks'
    if loss > LARGEST_GRID_LOSS:
        raise InputError(f"{message}: use a wider extent or more points")
    if loss > DOUBTFUL_LOSS:
        warnings.warn(f"{message}; the orbitals are normalised again", stacklevel=4)


def _with_modes(state: State, space: Space) -> State:
    """The projection on a space whose species have further empty modes at their ends, or lack their last ones."""
    source, plain = state.space.basis, space.with_basis(space.basis.plain)
    if source.kinds == plain.basis.kinds:
        return transferred(state, space)
    source.share_orbits(space.team.nodes.local)
    # The modes that both have, by their places in the two chains, in the order of the new one.
    pairs = [pair for both in zip(plain.basis.places_by_species, source.places_by_species) for pair in zip(*both)]
    here, there = np.array(sorted(pairs)).T
    local = plain.zeros(complex if state.space.is_complex else state.local.dtype)
    batch = max(1, BATCH_ENTRIES // (len(source.places) + len(plain.basis.places)))
    for first in range(0, -(-plain.dimension // space.team.size), batch):
        start = min(plain.start + first, plain.stop)
        rows = plain.basis.configurations(start, min(start + batch, plain.stop))
        found = np.flatnonzero(rows[:, here].sum(1) == rows.sum(1))
        shared, before = rows[np.ix_(found, here)], np.zeros((len(found), len(source.places)), np.int64)
        before[:, there] = shared
        signs = exchange_signs(shared, there, source.rules.fermionic[there])
        local[first + found] = signs * amplitudes_of(state, before)
    return transferred(State(plain, local), space)
