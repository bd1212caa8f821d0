"""Splits a space into orthogonal pieces that H does not connect. A split counts only if their dimensions add up."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from fockmpi.errors import EmptySpace, InputError
from fockmpi.operators import Operator
from fockmpi.solvers.thermal import totals
from fockmpi.space import Basis, Constraint, Symmetry
from fockmpi.space.group import SymmetryGroup
from fockmpi.space.symmetry import root_of_unity

MOST_PIECES = 5000

Maker = Callable[[], Basis]


def by_totals(H: Operator, basis: Basis) -> list[Basis]:
    """One piece for each value of what the space leaves free and H conserves.

    That is the total of each species, and failing that the number of all particles and the whole magnetisation.
    """
    own = [{one.name: 1.0} for one in basis.species]
    pieces = [basis]
    for weights in *own, totals.number_weights(basis.species), totals.magnetization_weights(basis.species):
        if totals.fixed_value(weights, pieces[0]) is not None:
            continue
        law = Constraint(totals.operator_of(weights, basis.species), 0)
        if any(law.changes(block).any() for block in H.blocks):
            continue
        if len(pieces) * len(_values(weights, basis)) <= MOST_PIECES:
            pieces = [piece for whole in pieces for piece in _complete(whole, _with_totals(whole, weights))]
    return pieces


def _values(weights: totals.Weights, basis: Basis) -> np.ndarray:
    """A range that holds every value of the sum, cut off once it is too long to be of use."""
    least = most = 0.0
    for number, one in enumerate(basis.species):
        ends = np.array([one.particles or 0, basis.most_particles(number)]) - one.modes * one.spin
        least += (weights.get(one.name, 0.0) * ends).min()
        most += (weights.get(one.name, 0.0) * ends).max()
    step = min(map(abs, weights.values()))
    return least + step * np.arange(min(round((most - least) / step), MOST_PIECES) + 1)


def _with_totals(basis: Basis, weights: totals.Weights) -> Iterator[Maker]:
    def piece(value: float) -> Basis:
        species, constraints = list(basis.species), list(basis.constraints)
        if len(weights) > 1:
            constraints.append(Constraint(totals.operator_of(weights, species), value))
        else:
            species = [a.with_particles(round(value + a.modes * a.spin)) if a.name in weights else a for a in species]
        return Basis.of(species, constraints).sector(basis.group)

    return (partial(piece, value) for value in _values(weights, basis).tolist())


def by_eigenvalues(basis: Basis, symmetry: Symmetry) -> list[Basis]:
    """One piece for each eigenvalue; or the space itself, if the symmetry leads out of it."""
    order = len(SymmetryGroup([symmetry.with_eigenvalue(1)], basis.kinds))
    others = basis.group.symmetries if basis.group else ()

    def piece(turns: int) -> Basis:
        return basis.sector(
            SymmetryGroup([*others, symmetry.with_eigenvalue(root_of_unity(turns, order))], basis.kinds)
        )

    return _complete(basis, (partial(piece, turns) for turns in range(order)), InputError)


def _complete(whole: Basis, makers: Iterable[Maker], skipped: type[InputError] = EmptySpace) -> list[Basis]:
    """The pieces that exist, if they fill the whole, and otherwise that."""
    pieces, missing = [], whole.dimension
    with suppress(InputError):
        for make in makers:
            with suppress(skipped):
                missing -= (piece := make()).dimension
                pieces.append(piece)
            if not missing:
                return pieces
    return [whole]
