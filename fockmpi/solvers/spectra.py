"""Dynamical correlation functions: the levels that an operator reaches from a state, and with which weight."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fockmpi.action import apply, expectation
from fockmpi.errors import ConvergenceError, InputError, whole_number
from fockmpi.krylov.lanczos import Lanczos
from fockmpi.krylov.resolvent import Bra, Demand, Quadrature, quadrature
from fockmpi.measure.images import spaces_reached
from fockmpi.operators import Operator, require_operator
from fockmpi.operators.arrays import numeric_array
from fockmpi.solvers.footprint import room_for
from fockmpi.solvers.setting import checked_tolerance, constant_action, hermitian_of, nonzero_norm, positive
from fockmpi.space import Space, State, inner

DEFAULT_STEPS, MAX_STEPS = 300, 5000
# A basis of up to this many amplitudes is kept, and kept orthogonal.
KEPT_AMPLITUDES = 1 << 21
# `curve` warns when it cannot vouch for this accuracy, which is about what a plot shows.
VISIBLE_ERROR = 1e-2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """S(w) = sum of weights[n] delta(w - poles[n]), with ascending poles.

    A true level lies within `residuals[n]` of pole n. A pole with a large residual stands for several levels.
    Between two operators the weights have any sign, or are complex.
    """

    poles: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    steps: int
    broadening: float | None
    _parts: tuple[Quadrature, ...] = field(repr=False)

    def error(self, broadening: float | None = None) -> float:
        """A bound on the error of `curve`, as a fraction of the height of one peak with all the weight."""
        width = self._width(broadening)
        return max((part.error(width) for part in self._parts), default=0.0)

    def curve(self, frequencies: Any, broadening: float | None = None) -> np.ndarray:
        """S at these frequencies, each pole spread into a Lorentzian with `broadening` as its half width."""
        width, points = self._width(broadening), numeric_array(frequencies, "the frequencies")
        if points.dtype != float:
            raise InputError(
                "the frequencies must be real; the broadening is their imaginary part, and green takes complex ones"
            )
        if width != self.broadening and self.error(width) > VISIBLE_ERROR:
            remedy = f"compute the spectrum with broadening={width:g} to take as many as it needs"
            if max(part.rounding_error(width) for part in self._parts) > VISIBLE_ERROR:
                remedy = "nor may any number, because of rounding in the largest terms of H"
            warnings.warn(
                f"{self.steps} Lanczos steps may not resolve a broadening of {width:g}; {remedy}", stacklevel=2
            )
        total = np.zeros(points.shape, self.weights.dtype)
        for pole, weight in zip(self.poles, self.weights):
            total += weight / ((points - pole) ** 2 + width**2)
        return total * width / np.pi

    def green(self, frequencies: Any) -> np.ndarray:
        """G(z), the sum of weights[n] / (z - poles[n]), at complex frequencies. Warns if it may be off by 1%."""
        points = numeric_array(frequencies, "the frequencies").astype(complex)
        if (errors := self.green_error(points)).max(initial=0.0) > VISIBLE_ERROR:
            warnings.warn(
                f"{self.steps} Lanczos steps may not give the Green's function at {points.flat[errors.argmax()]:g}; "
                "unless it lies on a pole, name it in complex_frequencies to take as many as it needs",
                stacklevel=2,
            )
        total = np.zeros(points.shape, complex)
        for pole, weight in zip(self.poles, self.weights):
            total += weight / (points - pole)
        return total

    def green_error(self, frequencies: Any) -> np.ndarray:
        """For each frequency z, a bound on the error of `green`, as a fraction of all the weight over |Im z|.

        On the real axis the distance to the nearest pole takes the place of |Im z|, and it is an estimate.
        """
        points = numeric_array(frequencies, "the frequencies").astype(complex)
        errors = [max((sum(part.errors_at(point)) for part in self._parts), default=0.0) for point in points.flat]
        return np.reshape(errors, points.shape)

    def mirrored(self) -> "Spectrum":
        """With each pole at minus its frequency, and in descending order until it is `joined`."""
        return replace(self, poles=-self.poles, _parts=tuple(part._replace(sign=-part.sign) for part in self._parts))

    def stored(self) -> dict[str, Any]:
        """The form that a checkpoint holds."""
        fields = {name: value for name, value in vars(self).items() if name != "_parts"}
        return fields | {"parts": [part._asdict() for part in self._parts]}

    @staticmethod
    def restored(tree: Mapping[str, Any]) -> "Spectrum":
        """The inverse of `stored`."""
        lines = tree["poles"], tree["weights"], tree["residuals"]
        parts = tuple(Quadrature(**part) for part in tree.get("parts", ()))
        return Spectrum(*lines, int(tree["steps"]), tree.get("broadening"), parts)

    @staticmethod
    def joined(spectra: Sequence["Spectrum"], broadening: float | None) -> "Spectrum":
        """The sum of any number of spectra."""
        poles, weights, residuals = (
            np.concatenate([np.zeros(0), *(getattr(one, name) for one in spectra)])
            for name in ("poles", "weights", "residuals")
        )
        order, steps = np.argsort(poles, kind="stable"), max((one.steps for one in spectra), default=0)
        parts = tuple(part for one in spectra for part in one._parts)
        return Spectrum(poles[order], weights[order], residuals[order], steps, broadening, parts)

    def _width(self, broadening: float | None) -> float:
        if width := positive(broadening, "the broadening") or self.broadening:
            return width
        raise InputError("give a broadening: the half width of each peak, in units of energy")


@dataclass(frozen=True, eq=False)
class Progress:
    """What a monitor sees. `snapshot()` is for `resume`; its states are valid until the monitor returns."""

    steps: int
    snapshot: Callable[[], dict[str, Any]] = field(repr=False)


def default_steps(broadening: float | None) -> int:
    return MAX_STEPS if broadening else DEFAULT_STEPS


def one_sided(
    H: Operator,
    state: State,
    operator: Operator,
    *,
    other: Operator | None = None,
    broadening: float | None = None,
    complex_frequencies: Any = None,
    steps: int | None = None,
    tolerance: float = 1e-6,
    monitor: Callable[[Progress], object] | None = None,
    resume: Mapping[str, Any] | None = None,
) -> Spectrum:
    """What `spectrum` computes, with its arguments."""
    norm = nonzero_norm(state, "the state")
    with state.space.team.together():
        require_operator(operator)
        if other is not None:
            require_operator(other, "other")
        broadening, tolerance = positive(broadening, "the broadening"), checked_tolerance(tolerance) or 1e-6
        demand = Demand(tolerance, broadening, checked_frequencies(complex_frequencies))
        most = DEFAULT_STEPS if demand.is_empty else MAX_STEPS
        steps = most if steps is None else whole_number(steps, "steps", 1, MAX_STEPS)
    asked = broadening, steps, tolerance, demand.frequencies.tobytes(), resume is None, other is None
    state.space.team.agree(asked, "the options of a spectrum")
    size = constant_action(H, state.space, "a spectrum").largest_term
    energy = expectation(H, state).real / norm**2
    finished = [Spectrum.restored(tree) for tree in (resume or {}).get("finished", [])]

    def in_space(space: Space, resume: Mapping[str, Any] | None) -> Spectrum:
        start = apply(operator, state, space=space)
        second = None if other is None else apply(other, state, space=space)
        if not start.norm() or (second and not second.norm()):
            return Spectrum.joined([], broadening)
        action = constant_action(H, space, "a spectrum")
        hermitian = hermitian_of(action)
        dtype = start.local.dtype if action.is_real else complex
        longest = min(steps, space.dimension)
        orthogonal = not resume and longest * space.dimension <= KEPT_AMPLITUDES
        room_for(space, dtype, least=5 if second else 4)
        rows = hermitian.vectors.workspace(longest + 1 if orthogonal else 2, dtype)
        rows[0] = start.local
        del start
        lanczos = Lanczos(hermitian, rows, orthogonal=orthogonal)
        bra = Bra(lambda row: inner(second, State(space, row)), second.norm(), []) if second else None
        if resume:
            if (bra is None) == ("overlaps" in resume):
                raise InputError("resume holds the snapshot of a spectrum with other operators")
            if bra:
                bra.overlaps.extend(np.ravel(resume["overlaps"]).tolist())
            rows[0], rows[1] = resume["even"].local, resume["odd"].local
            lanczos.alphas, lanczos.betas = np.ravel(resume["alphas"]).tolist(), np.ravel(resume["betas"]).tolist()
            lanczos.norms += lanczos.betas

        def snapshot() -> dict[str, Any]:
            states = {"even": State(space, rows[0]), "odd": State(space, rows[1])}
            earlier: dict[str, Any] = {"finished": [one.stored() for one in finished]} if finished else {}
            earlier |= {"overlaps": np.array(bra.overlaps)} if bra else {}
            return states | {"alphas": np.array(lanczos.alphas), "betas": np.array(lanczos.betas)} | earlier

        def watch() -> None:
            if monitor and not orthogonal:
                monitor(Progress(lanczos.size, snapshot))

        part = quadrature(lanczos, steps, demand, max(hermitian.size, size, abs(energy)), energy, watch, bra)
        nodes, weights, residuals = part.merged()
        return Spectrum(nodes - energy, weights / norm**2, residuals, lanczos.size, broadening, (part,))

    # H does not mix the spaces, so their spectra add.
    for space in spaces_reached(operator, state.space)[len(finished) :]:
        finished.append(in_space(space, resume))
        resume = None
    return _judged(Spectrum.joined(finished, broadening), demand)


def checked_frequencies(given: Any) -> np.ndarray:
    """The option `complex_frequencies`, as a flat array."""
    return numeric_array([] if given is None else given, "complex_frequencies").astype(complex).ravel()


def _judged(result: Spectrum, demand: Demand) -> Spectrum:
    """The spectrum, unless it lacks steps for the demand. Warns if only rounding keeps it from the tolerance."""
    if demand.is_empty or not result._parts:
        return result
    errors, tolerance = np.array([list(demand.errors(part)) for part in result._parts]), demand.tolerance
    truncation, total = errors[:, :, 0].max(axis=0), np.minimum(1.0, errors.sum(axis=2).max(axis=0))
    if total.max() <= tolerance:
        return result
    lacks_steps = truncation.max() > tolerance
    worst = int((truncation if lacks_steps else total).argmax())
    if demand.broadening and worst == 0:
        what, remedy = f"the curve of broadening {demand.broadening:g}", "raise the broadening, the tolerance or steps"
    else:
        what = f"the Green's function at {demand.frequencies[worst - bool(demand.broadening)]:g}"
        remedy = "move it away from the real axis, or raise the tolerance or steps"
    missed = f"{what} may be off by {total[worst]:.1e}, and the tolerance is {tolerance:.1e}"
    if lacks_steps:
        raise ConvergenceError(f"after {result.steps} Lanczos steps {missed}; {remedy}", result)
    rounding = max(part.rounding for part in result._parts)
    warnings.warn(f"{missed}: rounding in the largest terms of H moves each pole by up to {rounding:.0e}", stacklevel=3)
    return result


def two_sided(
    H: Operator, state: State, annihilator: Operator, monitor: Any = None, resume: Any = None, **options: Any
) -> Spectrum:
    """What `spectral_function` computes, with its arguments."""
    require_operator(annihilator, "the annihilator")
    saved, other = dict(resume or {}), options.pop("other", None)
    if other is not None:
        require_operator(other, "other")
    points = checked_frequencies(options.pop("complex_frequencies", None))

    def half(operator: Operator, other: Operator | None, points: np.ndarray) -> Spectrum:
        def watch(progress: Progress) -> None:
            if monitor:
                monitor(Progress(progress.steps, lambda: saved | {"running": progress.snapshot()}))

        own = {"other": other, "complex_frequencies": points, "monitor": watch, "resume": saved.pop("running", None)}
        return one_sided(H, state, operator, **own, **options)

    adding, removing = halves_of(annihilator, other)
    if "added" not in saved:
        saved["added"] = half(*adding, points).stored()
    added, removed = Spectrum.restored(saved["added"]), half(*removing, -points)
    return Spectrum.joined([added, removed.mirrored()], removed.broadening)


def halves_of(annihilator: Operator, other: Operator | None) -> list[tuple[Operator, Operator | None]]:
    """`operator` and `other` of the spectra that add a particle, and that remove one."""
    adding = (annihilator.adjoint(), None) if other is None else (other.adjoint(), annihilator.adjoint())
    return [adding, (annihilator, other)]
