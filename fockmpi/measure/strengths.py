"""Oscillator strengths, between states of any spaces."""

from collections.abc import Sequence

import numpy as np

from fockmpi.action import apply
from fockmpi.measure.expectations import squared_norm
from fockmpi.operators import Operator
from fockmpi.space import State, inner


def oscillator_strengths(
    dipole: Sequence[Operator], initial: State, finals: Sequence[State], gaps: np.ndarray
) -> np.ndarray:
    """2/3 gap sum |<final|component|initial>|^2 of the normalised states, with one product for each axis and space."""
    squares = np.zeros(len(finals))
    for space in dict.fromkeys(final.space for final in finals):
        for component in dipole:
            image = apply(component, initial, space=space)
            squares += [abs(inner(final, image)) ** 2 if final.space == space else 0 for final in finals]
    return 2 / 3 * gaps * squares / [squared_norm(final) for final in finals] / squared_norm(initial)
