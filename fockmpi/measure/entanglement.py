"""Entanglement between two sets of modes.

The reduced density matrix has one block for each way to share the conserved charges between the sets. A block is built
for the set with fewer configurations, from batches of amplitudes.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fockmpi.action.transfer import fetch, transferred
from fockmpi.errors import InputError, as_real, whole_number
from fockmpi.kernels.occupations import join_parts
from fockmpi.measure.expectations import squared_norm
from fockmpi.space import Space, State, require_state
from fockmpi.space.graph import Graph
from fockmpi.space.halves import halves

BATCH = 1 << 19  # amplitudes that a rank fetches at a time
_ROUNDING = 4 * np.finfo(float).eps  # of the largest eigenvalue of a block, times the root of its size


class _Side(NamedTuple):
    """The configurations of one set of modes in one block."""

    graph: Graph
    root: int
    size: int


def entanglement_entropy(state: State, modes: Mapping[Any, Iterable[int] | str], *, order: float = 1) -> float:
    """-Tr(rho ln rho) of the normalised state's reduced density matrix on the kept modes.

    `modes` maps a species, or its name, to the modes that are kept, or to "all". Other species are traced out.
    Another `order` q, from 0 to infinity, gives Renyi's entropy ln Tr(rho^q) / (1 - q).
    """
    require_state(state)
    with state.space.team.together():
        order = checked_order(order)
    state.space.team.agree(order, "the order of an entropy")
    return renyi_entropy(entanglement_spectrum(state, modes), order)


def checked_order(order: Any) -> float:
    if not as_real(order) >= 0:
        raise InputError(f"the order of an entropy must be a number from 0 to infinity, not {order!r}")
    return as_real(order)


def renyi_entropy(spectrum: np.ndarray, order: float) -> float:
    """That of descending weights which add up to one."""
    weights = spectrum[spectrum > 0]
    logs = np.log(weights)
    if order == 1:
        entropy = -weights @ logs
    elif order == np.inf:
        entropy = -logs[0]
    elif abs(order - 1) < 0.5:  # the trace is close to one
        entropy = np.log1p(weights @ np.expm1((order - 1) * logs)) / (1 - order)
    else:
        entropy = order / (1 - order) * logs[0] + np.log(((weights / weights[0]) ** order).sum()) / (1 - order)
    return max(0.0, float(entropy))


def entanglement_spectrum(state: State, modes: Mapping[Any, Iterable[int] | str]) -> np.ndarray:
    """The eigenvalues of the normalised state's reduced density matrix on the kept modes, descending.

    Their number depends on the space and the modes alone. Those that rounding cannot tell from zero are zero.
    """
    require_state(state)
    weight = squared_norm(state)
    space = state.space.with_basis(state.space.basis.plain)
    if state.space.symmetries:
        size = 16 * -(-space.dimension // space.team.size)
        space.require_memory(
            size, "entanglement expands a state of a sector into the whole space, which", "use more nodes"
        )
        state = transferred(state, space)
    with space.team.together():
        mask = np.concatenate(_masks(space, modes))[np.argsort(space.basis.places)]
    space.team.agree(mask.tobytes(), "the modes of an entanglement")
    graphs = halves(space.basis.graph.rules, mask)
    pairs = ([_Side(graph, root, int(graph.sizes[root])) for graph in graphs] for root in range(graphs[0].rules.roots))
    blocks = [sorted(pair, key=lambda side: side.size) for pair in pairs if pair[0].size and pair[1].size]
    rows = int(max(few.size for few, _ in blocks))
    space.require_memory(
        4 * rows**2 * state.local.itemsize, f"a reduced density matrix of {rows:,} rows", "keep fewer modes"
    )
    spectra = []
    for few, many in blocks:
        rho = _reduced_block(state, few, many)
        weights = space.team.on_root(lambda rho=rho: np.linalg.eigvalsh(rho)) / weight  # type: ignore[misc]
        spectra.append(np.where(weights > _ROUNDING * few.size**0.5 * weights[-1], weights, 0.0))
    return np.sort(np.concatenate(spectra))[::-1].copy()


def _masks(space: Space, modes: Any) -> list[np.ndarray]:
    if not isinstance(modes, Mapping):
        raise InputError(f"modes must map each species to its kept modes, as in {{atoms: [0, 1]}}, not {modes!r}")
    masks = [np.zeros(species.modes, bool) for species in space.species]
    for species, kept in modes.items():
        mask, what = masks[space.index(species)], f'a kept mode of "{getattr(species, "name", species)}"'
        if isinstance(kept, str) and kept == "all":
            mask[:] = True
        elif isinstance(kept, str) or not np.iterable(kept):
            raise InputError(f'expected a list of modes or "all", not {kept!r}')
        else:
            for mode in kept:
                mask[whole_number(mode, what, 0, len(mask) - 1)] = True
    return masks


def _reduced_block(state: State, few: _Side, many: _Side) -> np.ndarray:
    """sum over the configurations c of `many` of Psi[:, c] Psi[:, c]+. The ranks take turns at batches of c."""
    team, rows, columns, modes = state.space.team, few.size, many.size, few.graph.modes
    ones = few.graph.configurations(0, rows, few.root)
    batch = max(1, min(BATCH // max(rows, modes), -(-columns // team.size)))
    rho = np.zeros((rows, rows), state.local.dtype)
    for turn in range(0, columns, batch * team.size):
        start = turn + batch * team.rank
        others = many.graph.configurations(start, min(columns, start + batch), many.root)
        joined = np.empty((2, rows, len(others)), np.int64)
        join_parts(state.space.basis.graph.paths, ones, others, np.empty(modes, np.int64), joined)
        amplitudes = fetch(state, joined[0].ravel()).reshape(joined[0].shape) * joined[1]
        rho += amplitudes @ (amplitudes.conj().T if np.iscomplexobj(rho) else amplitudes.T)
    return team.sum(rho)
