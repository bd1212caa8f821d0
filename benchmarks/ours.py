"""What fockmpi runs in each kind of benchmark."""

from collections import deque
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

import fockmpi as fm
from benchmarks import meters
from benchmarks.models import Kind, Model
from benchmarks.systems import System
from benchmarks.tasks import (
    DRIVEN_TIMES,
    MOLECULE_RESIDUAL,
    QUENCH_TIMES,
    QUENCH_TOLERANCE,
    RESIDUAL,
    Result,
    Task,
    drive,
    driven_result,
)
from fockmpi import Space, State
from fockmpi.action import action_of
from fockmpi.operators import Operator
from fockmpi.parallel.team import world


def _species(number: int, kind: Kind, sites: int) -> Any:
    name, (statistics, count, cap) = f"s{number}", kind
    if statistics == "spin":
        return fm.Spins(name, sites, cap / 2, magnetization=None if count is None else count - sites * cap / 2)
    if statistics == "fermion":
        return fm.Fermions(name, count, sites)
    return fm.Bosons(name, count, sites, max_occupation=None if cap == count else cap)


def _build_model(model: Model, scheme: str) -> tuple[Operator, Space]:
    species = [_species(number, kind, model.sites) for number, kind in enumerate(model.species)]
    ladders = [
        {"+": a.plus, "-": a.minus, "z": a.z} if a.spin else {"+": a.create, "-": a.annihilate, "n": a.number}
        for a in species
    ]
    H = sum(value * prod(ladders[a][letter](site) for a, letter, site in factors) for value, factors in model.terms)
    constraints = []
    for weights, least, most, modulo in model.rules:
        quantity = sum(weights[a, site] * species[a].number(site) for a, site in np.argwhere(weights))
        constraints.append(fm.Constraint(quantity, least if least == most else (least, most), modulo=modulo))
    return H, Space(*species, constraints=constraints, scheme=scheme)


def build(system: System | Model, scheme: str = "terms") -> tuple[Operator, Space]:
    if isinstance(system, Model):
        return _build_model(system, scheme)
    species = [
        fm.Fermions(f"f{i}", count, modes)
        if fermionic
        else fm.Bosons(f"b{i}", count, modes, max_occupation=cap if cap < count else None)
        for i, (fermionic, count, modes, cap) in enumerate(system.species)
    ]
    bodies = {1: fm.one_body, 2: fm.two_body, 3: fm.three_body}
    terms = [bodies[len(key)](tensor, *(species[i] for i in key)) for key, tensor in system.tensors.items()]
    terms += [fm.density_terms(V, species[a], species[b]) for (a, b), V in system.density.items()]
    return sum(terms, Operator()), Space(*species, scheme=scheme)


def product(task: Task) -> Result:
    _product(replace(task, smoke=True), "real", 0.0)  # loads the compiler, which is no part of a plan
    return {kind: _product(task, kind, 0.0 if task.once else meters.SECONDS) for kind in task.vectors}


def _product(task: Task, kind: str, seconds: float) -> dict[str, Any]:
    team, system = world(), task.load()
    H, space = build(system, task.scheme)
    H, start = 1 * H, space.start  # collects the terms
    meters.forget_peak()
    idle = meters.share()
    x, y = meters.vectors(kind, space.stop - start, start)
    before = meters.memory("VmRSS")
    action = action_of(H, space)
    action.apply(x, y)
    peak = meters.memory()
    vector = space.dimension * x.itemsize
    readings = {
        "seconds": meters.best_time(partial(action.apply, x, y), team.max, seconds),
        "check": team.sum(meters.digest(y, start)).tolist(),
        "copy_seconds": meters.best_time(partial(np.copyto, y, x), team.max, seconds / 8),
        "peak_bytes": team.max(peak),
        "workspace": team.max(peak - before) / vector,
        "growth": team.max(meters.share() - idle) / vector,
    }
    # Planned again, when nothing is left to compile. The first product counts, as it may build tables.
    again = partial(Space, *space.species, constraints=space.constraints, scheme=task.scheme)
    first = meters.best_time(lambda: action_of(1 * H, again()).apply(x, y), team.max, seconds / 3)
    readings["setup_seconds"] = first - readings["seconds"]
    if system.operations and seconds and team.size == 1:
        readings["gemm_seconds"] = system.operations * (x.itemsize // 8) / meters.gemm_rate()
    return readings


def density_matrices(task: Task) -> Result:
    space = build(task.load())[1]
    up, down = space.species
    state = State(space, meters.vectors("real", space.dimension)[0])

    def matrices() -> list[np.ndarray]:
        return [fm.density_matrix(state, *names) for names in ([up], [down], [up, up], [up, down], [down, down])]

    check = meters.digest(np.concatenate(matrices(), axis=None))
    return {"real": {"seconds": meters.best_time(matrices), "check": check.tolist()}}


def ground_state(task: Task) -> Any:
    return fm.eigenstates(*build(task.load()), tolerance=RESIDUAL).energies


def quench(task: Task) -> Any:
    H, space = build(task.load())
    start = space.basis_state([1] * space.species[0].modes)
    return [fm.inner(start, state) for _, state in fm.evolve(H, start, QUENCH_TIMES, tolerance=QUENCH_TOLERANCE)]


def driven(task: Task) -> Result:
    _driven(replace(task, smoke=True))  # loads the kernels
    last, seconds = _driven(task)
    result = driven_result(task, fm.embed(last, Space(*last.space.species)).local, seconds, 0.0)
    result["whole"]["dimension"] = last.space.dimension
    return result


def _driven(task: Task) -> tuple[State, float]:
    """The time includes all planning."""
    sites = task.load().species[0].modes
    atoms, ring = fm.Bosons("atoms", sites, sites), fm.Lattice(sites, periodic=True)
    H = ring.hopping(atoms) + fm.driven(ring.onsite(atoms), lambda time: 2 + drive(time))
    symmetries = [fm.Symmetry(sites) for sites in ring.automorphisms()] if task.variant == "symmetric" else []

    def propagate() -> State:
        start = Space(atoms, symmetries=symmetries).basis_state([1] * sites)
        return deque(fm.evolve(H, start, DRIVEN_TIMES, tolerance=task.tolerance), 1)[0][1]

    return meters.timed(propagate)


def molecule(task: Task) -> Any:
    system = fm.read_fcidump(task.file)
    return fm.eigenstates(system.hamiltonian, Space(*system.species), tolerance=MOLECULE_RESIDUAL).energies
