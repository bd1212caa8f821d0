"""A vector of amplitudes, of which each rank holds a slice."""

import math
from numbers import Complex
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from fockmpi.errors import InputError
from fockmpi.operators import Operator
from fockmpi.operators.arrays import finite_scalar

if TYPE_CHECKING:
    from fockmpi.space.space import Space

_LEAST_SQUARE = 1e-280  # below it, squares of amplitudes that count may have rounded to zero


class State:
    """The amplitudes `space.start:space.stop` are this rank's `local`. States add, subtract and scale."""

    __array_ufunc__ = None  # so that a NumPy scalar times a state is a state

    def __init__(self, space: "Space", local: np.ndarray) -> None:
        length = space.stop - space.start
        if not isinstance(local, np.ndarray) or local.shape != (length,) or local.dtype not in (float, complex):
            raise InputError(
                f"State takes this rank's slice, {length} numbers of type float64 or complex128; "
                "use space.state(amplitudes) to make a state from a whole vector"
            )
        self._space, self._local = space, np.require(local, requirements=["C", "A", "W"])

    @property
    def space(self) -> "Space":
        return self._space

    @property
    def local(self) -> np.ndarray:
        """This rank's slice: the array itself, not a copy."""
        return self._local

    def __repr__(self) -> str:
        return f"<State of {self.space.dimension} {self.local.dtype} amplitudes in {self.space!r}>"

    def norm(self) -> float:
        """sqrt(<self|self>)."""
        with np.errstate(over="ignore", invalid="ignore"):
            square = inner(self, self).real
        if _LEAST_SQUARE < square < math.inf:
            return math.sqrt(square)
        parts = self.local.view(float)
        largest = self.space.team.max(float(max(parts.max(initial=0.0), -parts.min(initial=0.0))))
        if not 0 < largest < math.inf:
            return math.sqrt(square)
        return largest * math.sqrt(self.space.team.sum(float(np.linalg.norm(parts / largest) ** 2)))

    def to_numpy(self) -> np.ndarray:
        """A copy of the whole vector, flat, on every rank."""
        space = self.space
        space.require_memory(space.dimension * self.local.itemsize, "the whole vector", "work with state.local")
        whole = np.empty(space.dimension, self.local.dtype)
        whole[space.start : space.stop] = self.local
        space.team.assemble(whole, space.team.slices(space.dimension))
        return whole

    def __add__(self, other: "State") -> "State":
        if not isinstance(other, State):
            return NotImplemented
        _require_same_space(self, other)
        return State(self.space, self.local + other.local)

    def __sub__(self, other: "State") -> "State":
        if not isinstance(other, State):
            return NotImplemented
        _require_same_space(self, other)
        return State(self.space, self.local - other.local)

    def __mul__(self, factor: Any) -> "State":
        if not isinstance(factor, Complex):
            return NotImplemented
        self.space.team.agree(repr(finite_scalar(factor)), "a factor of a state")
        return State(self.space, self.local * finite_scalar(factor))

    def __rmul__(self, factor: Any) -> "State":
        return self.__rmatmul__(factor) if isinstance(factor, Operator) else self.__mul__(factor)

    def __rmatmul__(self, operator: Any) -> NoReturn:
        raise TypeError("an operator acts on a state by apply(operator, state)")

    def __truediv__(self, divisor: Any) -> "State":
        return self * (1 / finite_scalar(divisor)) if isinstance(divisor, Complex) else NotImplemented

    def __neg__(self) -> "State":
        return State(self.space, -self.local)


def require_state(value: object, what: str = "the state") -> None:
    """Raise unless the value is a `State`."""
    if not isinstance(value, State):
        if hasattr(value, "states"):
            hint = "take one of its .states"
        elif isinstance(value, np.ndarray | list):
            hint = "space.state(amplitudes) makes one"
        else:
            hint = "check the order of the arguments"
        raise InputError(f"{what} must be a State, not {type(value).__name__}; {hint}")


def _require_same_space(first: State, second: State) -> None:
    if first.space.basis != second.space.basis or first.space.team is not second.space.team:
        raise InputError(f"the two states must be in one space, but are in {first.space!r} and {second.space!r}")


def inner(bra: State, ket: State) -> Any:
    """<bra|ket>, with the bra conjugated: a float for two real states, otherwise complex."""
    require_state(bra, "the bra")
    require_state(ket, "the ket")
    _require_same_space(bra, ket)
    a, b = bra.local, ket.local
    if a.dtype == b.dtype:
        value = np.vdot(a, b).item()
    elif a.dtype == float:  # no complex copy of the real state
        value = complex(*(a @ b.view(float).reshape(-1, 2)))
    else:
        value = complex(*(b @ a.view(float).reshape(-1, 2))).conjugate()
    return bra.space.team.sum(value)
