"""An operator, planned for a space."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from fockmpi.action.costs import COPY
from fockmpi.action.linear import Coefficients
from fockmpi.action.planner import Preference
from fockmpi.action.schemes import ByRows, ByTerms, shares_terms
from fockmpi.action.terms import Layout, Terms, particle_changes
from fockmpi.errors import InputError
from fockmpi.operators.operator import Operator, drive_factor, require_operator
from fockmpi.space.space import Space
from fockmpi.space.species import Species

_BY_COST = Preference()


def changed_species(operator: Operator, species: tuple[Species, ...]) -> tuple[Species, ...]:
    """The species after the operator has acted."""
    changes = particle_changes(operator, species)
    if len(changes) > 1:
        names = [one.name for i, one in enumerate(species) if len({change[i] for change in changes}) > 1]
        raise InputError(
            f"the operator does not conserve the number of {' and '.join(map(repr, names))}, and its terms change it "
            "by different amounts. A Hamiltonian must conserve each species' number; apply other sums term by term"
        )
    change = changes.pop() if changes else (0,) * len(species)
    try:
        return tuple(one.with_particles(one.particles + n) if n else one for one, n in zip(species, change))
    except InputError as error:
        raise InputError(f"the operator changes the particle numbers by {change}, to no space: {error}") from None


class Action:
    """Applies one operator from `space` to `target`. All methods are collective.

    A driven operator needs `set_times` first. With `variable`, `assign` may replace all coefficients.
    """

    def __init__(
        self,
        operator: Operator,
        space: Space,
        target: Space | None = None,
        *,
        variable: bool = False,
        prefer: Preference = _BY_COST,
    ) -> None:
        with space.team.together():
            require_operator(operator)
            fingerprint = operator.fingerprint() if space.team.size > 1 else ""
        space.team.agree(fingerprint, "the operator")
        self.serial = int(fingerprint[:15] or "0", 16)
        particle_changes(operator, space.species)
        self.space, self.target = space, target or space.with_species(*changed_species(operator, space.species))
        for one in self.space, self.target:
            one.require_state_fits(float)
        self.terms = Terms(operator, Layout(space.species, self.target.species))
        self.is_driven, self.breakpoints = operator.is_driven, operator.breakpoints
        self._prefer, self._hermitian = prefer, False
        self._varies, self._values = np.full(self.terms.count, variable), np.zeros(self.terms.count)
        self._imaginary = np.zeros(self.terms.count, bool)
        for drives, places, values in self.terms.parts:
            self._varies[places] |= bool(drives)
            self._imaginary[places] |= values.imag != 0
            if not drives:
                self._values = _added(self._values, places, values)
        self._ready, self.is_real = not self.is_driven, not self._values.imag.any()
        self._build()

    def _build(self) -> None:
        self._real, variable = self._varies | (self._values.real != 0), bool(self._varies.any())
        # The real constant rides along with the shift, which costs nothing.
        self._constant = np.zeros(self.terms.count, bool)
        for group in self.terms.groups:
            self._constant[group.index] = self.terms.layout.is_square and not group.created
        parts = (
            Coefficients(self._values.real, self._real & ~self._constant, variable),
            Coefficients(self._values.imag, self._imaginary, variable, imaginary=True),
        )
        scheme = ByTerms if shares_terms(self.space) else ByRows
        self.scheme = scheme(self.space, self.target, self.terms, parts, self._prefer)
        self.cost = self.scheme.plan.cost.time * (1.5 if self._imaginary.any() else 1) / (COPY * self.space.dimension)
        self._shift = float(self._values.real[self._constant].sum())
        self._diagonal: ByRows | None = None

    def apply(self, x: np.ndarray, y: np.ndarray, *, scale: float = 1.0, shift: float = 0.0, keep: float = 0.0) -> None:
        """y = scale * (H x) + shift * x + keep * y, on this rank's slices. With keep = 0, y is not read."""
        if not self._ready:
            raise InputError("the operator depends on time: use operator.at(t) for its value at one time")
        # The kernels check no bounds, so this is all that stands between a slip and a wrong number.
        for vector, space in (x, self.space), (y, self.target):
            if vector.shape != (space.stop - space.start,) or not (vector.flags.c_contiguous and vector.flags.aligned):
                raise ValueError(f"expected a contiguous slice of {space.stop - space.start} amplitudes")
        if x.dtype != y.dtype or not (x.dtype == complex or (x.dtype == float and self.is_real)):
            raise ValueError("both vectors must be complex128, or float64 under a real operator")
        if np.may_share_memory(x, y) or (shift and not self.terms.layout.is_square):
            raise ValueError("the vectors must be distinct, and a shift needs them in one space")
        self.scheme.apply(x, y, float(scale), float(shift + scale * self._shift), float(keep), self.is_real)

    def diagonal(self) -> np.ndarray:
        """This rank's slice of the real part of <J|H|J>."""
        if self._diagonal is None:
            used = np.zeros(self.terms.count, bool)
            for group in self.terms.groups:
                used[group.index] = group.diagonal
            parts = [Coefficients(self._values.real, used & ~self._constant, bool(self._varies.any()))]
            self._diagonal = ByRows(self.space, self.space, self.terms, parts, _BY_COST)
        elif self._varies.any():
            self._diagonal.load(self._values)
        result = self.space.zeros()
        self._diagonal.apply(np.ones_like(result), result, 1.0, self._shift, 0.0, real=True)
        return result

    @property
    def is_hermitian(self) -> bool:
        """Whether the present coefficients are those of a Hermitian operator."""
        return self.terms.layout.is_square and self.terms.asymmetry(self._values) is None

    def require_hermitian(self) -> None:
        """Raise unless the operator is Hermitian, now and whenever its coefficients change."""
        if not self.terms.layout.is_square:
            names = [a.name for a, b in zip(self.space.species, self.target.species) if a != b]
            raise InputError(f"a Hamiltonian must conserve each species' number, but this one changes that of {names}")
        if self._ready and not self._hermitian:
            self._check(self._values, "")
        self._hermitian = True

    def _check(self, values: np.ndarray, when: str) -> None:
        if asymmetry := self.terms.asymmetry(values):
            raise InputError(
                f"the Hamiltonian is not Hermitian{when}: {asymmetry}. If that is rounding, use (H + H.adjoint()) / 2"
            )

    def set_times(self, times: Sequence[float], weights: Sequence[float]) -> None:
        """Make the coefficients those of sum_i weights[i] * H(times[i])."""
        factors = np.array(
            [sum(w * drive_factor(drives, t) for t, w in zip(times, weights)) for drives, _, _ in self.terms.parts]
        )
        values = np.zeros(self.terms.count)
        for factor, (_, places, part) in zip(self._agreed(factors, "the value of a drive"), self.terms.parts):
            values = _added(values, places, factor * part)
        self._load(values, f" near t = {times[0]:g}")

    def assign(self, operator: Operator) -> None:
        """Take the coefficients of another operator, whose terms must be among the planned ones."""
        if operator.is_driven:
            raise InputError("assign takes a constant operator: use operator.at(t)")
        values = np.zeros(self.terms.count)
        for _, blocks in operator.parts:
            values = _added(values, *self.terms.entries(blocks))
        self._load(self._agreed(values, "the operator"), "")

    def _agreed(self, values: np.ndarray, what: str) -> np.ndarray:
        """Values that are the same to the last bit on all ranks. They may have differed by rounding only."""
        if self.space.team.size == 1:
            return values
        reals = values.astype(complex).view(float)
        most, negated_least = self.space.team.max(np.stack([reals, -reals]))
        if (most + negated_least).max(initial=0) > 1e-9 * abs(most).max(initial=0):
            raise InputError(f"the ranks disagree on {what}. Give each the same input; seed any random numbers.")
        return most.view(complex)

    def _load(self, values: np.ndarray, when: str) -> None:
        if self._hermitian:
            self._check(values, when)
        fixed, self._ready = not self._varies.any(), True
        if fixed and np.array_equal(values, self._values):
            return
        self._values, self.is_real = values, not values.imag.any()
        if fixed or values.real[~self._real].any() or values.imag[~self._imaginary].any():
            # At most a few times: a drive has turned complex, or a plan for fixed coefficients gets new ones.
            self._varies |= fixed | (values.real != 0) & ~self._real
            self._imaginary |= (values.imag != 0) | self._varies & (not self.is_real)
            self._build()
        else:
            self.scheme.load(values)
            self._shift = float(values.real[self._constant].sum())


def _added(total: np.ndarray, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    total = total.astype(np.result_type(total, values), copy=False)
    total[places] += values
    return total


_actions: WeakKeyDictionary[Operator, dict[tuple[Space, Space | None], Action]] = WeakKeyDictionary()


def action_of(operator: Operator, space: Space, target: Space | None = None) -> Action:
    """The operator's plan for a space, made once and kept for as long as the operator lives.

    With a `target`, only the terms that lead there count. The plan of a driven operator holds its present
    coefficients, so each caller gets its own.
    """
    require_operator(operator)
    if not isinstance(space, Space):
        raise InputError(f"expected a Space, not {type(space).__name__}; Space(species) makes one")
    known = _actions.setdefault(operator, {})
    if target == space and particle_changes(operator, space.species) <= {(0,) * len(space.species)}:
        target = None
    # A rank that came with another operator must not walk past the others into a different collective.
    if space.team.size > 1:
        serial = known[space, target].serial if (space, target) in known else -1
        most, negated_least = space.team.max(np.array([serial, -serial]))
        if most != -negated_least:
            known.pop((space, target), None)
    if operator.is_driven:
        return Action(operator, space, target)
    if (space, target) not in known:
        known[space, target] = Action(operator, space, target)
    return known[space, target]
