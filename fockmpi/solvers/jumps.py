"""When a quantum trajectory jumps, and where to: the waiting-time method.

Jump number n, counted from 0, has two random numbers. It happens when the squared norm since the last jump has fallen
to the first of them, and the second picks L with a chance in proportion to |L psi|^2. They follow from the seed and n
alone, so no state of a generator has to be shared between ranks or kept in a checkpoint.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fockmpi.action.lindblad import Surroundings
from fockmpi.errors import ConvergenceError, InputError, whole_number
from fockmpi.operators import Operator, require_operator
from fockmpi.space import State

Seed = tuple[int, ...]


class Jump(NamedTuple):
    """`which` is the place of its operator in the list of jumps."""

    time: float
    which: int


def checked_seed(seed: Any) -> Seed:
    """A whole number or several, as a tuple."""
    numbers = tuple(seed) if isinstance(seed, tuple | list) and seed else (seed,)
    return tuple(whole_number(number, "the seed") for number in numbers)


def named_jumps(jumps: Any) -> dict[str, Operator]:
    """The operators of a list or a dict, by the names that messages give them."""
    if isinstance(jumps, Mapping):
        named = {repr(name): jump for name, jump in jumps.items()}
    elif isinstance(jumps, Iterable) and not isinstance(jumps, str):
        named = {f"jumps[{number}]": jump for number, jump in enumerate(jumps)}
    else:
        raise InputError(f"jumps must be a list of operators, not {type(jumps).__name__}; put a single one in a list")
    for name, jump in named.items():
        require_operator(jump, f"the jump {name}")
    return named


def draws(seed: Seed, number: int) -> tuple[float, float]:
    """The two random numbers of a jump, strictly between 0 and 1. Checkpoints depend on this rule."""
    digest = hashlib.sha256(" ".join(map(str, (*seed, number))).encode()).digest()
    first, second = (((int.from_bytes(word, "big") >> 12) + 0.5) / 2**52 for word in (digest[:8], digest[8:16]))
    return first, second


def floor_of(seed: Seed, number: int) -> float:
    """The logarithm of the norm at which a jump happens."""
    return math.log(draws(seed, number)[0]) / 2


def jumped(around: Surroundings, state: State, time: float, draw: float) -> tuple[int, State]:
    """The number of the jump that a random number picks, and the normalised state after it."""
    numbers, channels = list(around.channels), list(around.channels.values())
    sums = np.cumsum([0.0, *(channel.image(state.local, time).norm() ** 2 for channel in channels)])
    if not 0 < sums[-1] < math.inf:
        raise ConvergenceError(f"a jump is due at time {time:g}, but the rates add up to {sums[-1]:g}")
    chosen = int(np.searchsorted(sums, draw * sums[-1])) - 1
    result = channels[chosen].settled(channels[chosen].image(state.local, time))
    np.divide(result.local, result.norm(), out=result.local)
    return numbers[chosen], result
