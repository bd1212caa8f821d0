"""Settings and probes that tell one calculation from another, so that no other continues its checkpoints."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fockmpi.action.driven import DrivenAction
from fockmpi.krylov.accuracy import DEFAULT_TOLERANCE
from fockmpi.measure.images import images
from fockmpi.operators import Operator
from fockmpi.realspace import Orbitals, RealSpace
from fockmpi.realspace.moving import relaxation
from fockmpi.runs.calculation import Calculation, Evolution, Physics, Response, Search
from fockmpi.solvers.setting import constant_action
from fockmpi.solvers.spectra import default_steps
from fockmpi.space import Space, State, inner
from fockmpi.storage.spaces import summary

# Probes agree to this part of their typical size. Rounding differs between rank counts and processors.
OPERATOR_TOLERANCE, STATE_TOLERANCE = 1e-9, 1e-6
_SEEDS = (860_431, 860_432, 860_433)


def of_job(calculation: Calculation) -> Physics:
    """A job's settings do not fix degenerate orbitals, which another machine may choose otherwise."""
    task = calculation.task
    if not isinstance(task, Evolution | Search) or calculation.orbitals is None:
        return calculation.physics
    if not isinstance(H := task.hamiltonian, Operator):
        return calculation.physics
    times = task.times[:1] if isinstance(task, Evolution) else [0.0]
    hermitian_part = H if task.options.get("hermitian", True) else H + H.adjoint()
    return replace(calculation.physics, probes=_operator_probes(hermitian_part, calculation.space, times))


def of_evolution(H: Operator, state: State, times: np.ndarray, imaginary: bool) -> Physics:
    settings = {"the first time": repr(float(times[0]) + 0.0), "imaginary": repr(bool(imaginary))}
    return Physics(settings, _state_probes(state)) | _of_operator(H, state.space, probing_times(times))


def of_moving_orbitals(system: RealSpace, state: State, orbitals: Orbitals, times: np.ndarray) -> Physics:
    """Nothing in it depends on how the orbitals are mixed among themselves, which a relaxation is free to choose."""
    probes = {}
    for a in system.species:
        for name, values in ("density", orbitals.density), ("momenta", orbitals.momentum_distribution):
            probes[f'the initial {name} of "{a.name}"'] = _array_probe(values(state, a), 10 * STATE_TOLERANCE)
        natural = orbitals.natural_orbitals(state, a)
        probes[f'the initial coherence of "{a.name}"'] = _coherence_probe(*natural)
    start = Physics({"the first time": repr(float(times[0]) + 0.0)}, probes)
    return start | _of_system(system, state.space, probing_times(times))


def of_search(search: Search) -> Physics:
    """The tolerance counts, since a finished folder answers at once. So does the start of a relaxation."""
    system, options = search.hamiltonian, search.options
    if isinstance(system, Operator):
        asked = _texts(count=search.count, tolerance=options["tolerance"])
        return Physics(asked, effective=_with_tolerance(DEFAULT_TOLERANCE)) | _of_operator(system, search.space)
    decisive = "tolerance", "time", "regularization", "starts"
    asked = _texts(count=search.count, **{name: options[name] for name in decisive})
    start = {} if options["orbitals"] is None else system.arrays_of(options["orbitals"])
    probes = {f'the start of "{n}"': _array_probe((abs(v) ** 2).sum(0), 10 * STATE_TOLERANCE) for n, v in start.items()}
    probes |= {f'the phases of the start of "{n}"': _coherence_probe(np.ones(len(v)), v) for n, v in start.items()}
    asked["the start"] = "given orbitals" if start else "the default"
    return Physics(asked, probes, _with_tolerance(relaxation.TOLERANCE)) | _of_system(
        system, search.space, [options["time"]]
    )


def of_spectrum(H: Operator, state: State, response: Response) -> Physics:
    """H is probed in each space that the operator leads to, where other terms may act than on the state."""
    broadening, tolerance = response.options["broadening"], response.options["tolerance"]
    steps = response.options["steps"] or default_steps(broadening)
    asked = _texts(broadening=broadening, tolerance=tolerance, steps=steps, spectral_function=response.both)
    physics = Physics(asked, _state_probes(state)) | _of_operator(H, state.space)
    adjoint = {"adjoint": response.operator.adjoint()} if response.both else {}
    for label, operator in ({"operator": response.operator} | adjoint).items():
        physics |= Physics({f"the space after the {label}": "none"})
        for count, image in enumerate(images(operator, state), 1):
            after = f"after the {label}" if count == 1 else f"after the {label} (part {count})"
            probes = _state_probes(image, "the state") | _operator_probes(H, image.space, [0.0])
            named = {f"{after}, {name}": probe for name, probe in probes.items()}
            physics |= Physics({f"the space {after}": summary(image.space)}, named)
    return physics


def _texts(**options: Any) -> dict[str, str]:
    return {name: str(value).removesuffix(".0") for name, value in options.items() if value is not None}


def _with_tolerance(default: float) -> Callable[[Mapping[str, str]], dict[str, str]]:
    return lambda settings: _texts(tolerance=default) | dict(settings)


def _of_operator(H: Operator, space: Space, times: Iterable[float] = (0.0,)) -> Physics:
    settings = {"the species": summary(space), "the Hamiltonian": "driven" if H.is_driven else "constant"}
    return Physics(settings, _operator_probes(H, space, times))


def _of_system(system: RealSpace, space: Space, times: Iterable[float]) -> Physics:
    settings = {
        "the species": summary(space),
        "the grid": repr(system.grid),
        "the masses": repr(sorted((a.name, system.mass(a)) for a in system.species)),
        "the interactions": ", ".join(coupling.term.label for coupling in system.couplings),
    }
    probes: dict[str, list[float]] = {}
    with space.team.together():
        for time in map(float, times):
            parts = system.samples(time)
            probes |= {f"{name} at t = {time!r}": _array_probe(v, OPERATOR_TOLERANCE) for name, v in parts.items()}
    # A probe that only one side has says nothing, so the settings name what a system may lack.
    further = [name for name in parts if not name.startswith(("the potential of", "interaction "))]
    further += [f'{count} levels of "{name}"' for name, count in system.levels.items() if count > 1]
    return Physics(settings | ({"the further terms": ", ".join(sorted(further))} if further else {}), probes)


def _probe(value: Any, allowed: float) -> list[float]:
    return [float(value.real), float(value.imag), allowed]


def probing_times(times: np.ndarray) -> list[float]:
    """Times at which to look at a drive. They lie on one ladder, so an extended run shares most of them."""
    first, span = float(times[0]) + 0.0, float(times[-1] - times[0])
    top = math.floor(np.log(abs(span)) / np.log(1.3)) if span else 0
    offsets = [1.3**power for power in range(top - 24, top + 1) if 1.3**power <= abs(span)]
    return [first, *(first + math.copysign(offset, span) for offset in offsets)]


def _array_probe(values: np.ndarray, tolerance: float) -> list[float]:
    """The projection of an array on fixed noise."""
    noise = np.random.default_rng(_SEEDS[0]).standard_normal(values.size)
    return _probe(noise @ values.ravel(), tolerance * float(np.linalg.norm(values)))


def _coherence_probe(weights: np.ndarray, functions: np.ndarray) -> list[float]:
    """An element of sum weight |f><f| between fixed noise. It sees phases that densities hide, as a vortex's sense."""
    flat = functions.reshape(len(functions), -1)
    first, second = np.random.default_rng(_SEEDS[0]).standard_normal((2, flat.shape[1])) @ flat.T
    size = abs(weights) @ np.linalg.norm(flat, axis=1) ** 2
    return _probe(weights @ (first * second.conj()), 10 * STATE_TOLERANCE * float(size))


def _operator_probes(operator: Operator, space: Space, times: Iterable[float]) -> dict[str, list[float]]:
    """One matrix element between random states at each time. It sees any change of any term, drives included."""
    ket, probes = space.random_state(_SEEDS[0], float).local, {}
    products: dict[str, Callable[[np.ndarray, np.ndarray], object]]
    if operator.is_driven:
        driven, ket = DrivenAction(operator, space), ket.astype(complex)
        products = {f"the Hamiltonian at t = {float(t) + 0.0!r}": partial(driven.apply_at, t) for t in times}
    else:
        action = constant_action(operator, space, "a run")
        products, ket = {"the Hamiltonian": action.apply}, ket if action.is_real else ket.astype(complex)
    for name, product in products.items():
        image = State(space, np.zeros_like(ket))
        product(ket, image.local)
        size = image.norm() / space.dimension**0.5
        probes[name] = _probe(inner(space.random_state(_SEEDS[1], float), image), OPERATOR_TOLERANCE * size)
    return probes


def _state_probes(state: State, name: str = "the initial state") -> dict[str, list[float]]:
    """Overlaps with random states, free of the overall phase, which an eigensolver is at liberty to choose."""
    first, second = (inner(state.space.random_state(seed, float), state) for seed in _SEEDS[1:])
    size = state.norm() ** 2 / state.space.dimension
    return {name: _probe(np.conj(first) * second, STATE_TOLERANCE * size)}
