"""The search for levels, with fixed or with relaxing orbitals: its verbs, and its one loop."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from fockmpi.errors import InputError
from fockmpi.operators import Operator
from fockmpi.realspace import RealSpace
from fockmpi.realspace.moving.relaxation import Relaxation, Relaxed
from fockmpi.runs import identity
from fockmpi.runs.calculation import Calculation, Physics, Sample, Search
from fockmpi.runs.keeping import Keeping, kept, require_kind, verb
from fockmpi.runs.responses import add_spectra
from fockmpi.runs.run import Run
from fockmpi.solvers.diagonalisation import eigenvalues
from fockmpi.solvers.levels import Eigenstates, Progress, checked_energy, search_levels
from fockmpi.solvers.total_spin import checked_spin
from fockmpi.space import Space
from fockmpi.storage.trees import Tree, loaded


@verb(search_levels)
def eigenstates(H: Operator, space: Space, count: int = 1, *, options: dict[str, Any], keeping: Keeping) -> Eigenstates:
    """The `count` lowest solutions of H psi = E psi, where each copy of a degenerate level counts.

    With `near`, they are those nearest to this energy, found by a polynomial filter; they still ascend.
    With `spin`, only levels of this total spin count, of all `Spins` and of the species named up and down.

    `tolerance` bounds every |H psi - E psi|; by default it is 1e-10, adapted to the size of H. `start` holds guesses,
    to which noise is added. `memory` is the bytes on each rank that the solver's vectors may take. `monitor` is
    called on all ranks as the work goes on, and may raise to stop it; `resume` takes the states that it was offered.
    Raises `ConvergenceError`, with the result so far as `.partial`, if `max_applications` of H are not enough.
    Checkpoints work as in `evolve`, with `measure(energy, state)`; a finished folder gives its levels at once.
    """
    levels = _levels(Search(H, space, count, options), Operator, keeping)
    return Eigenstates(*(levels[name] for name in ("energies", "states", "residuals", "applications", "method")))


@verb(Relaxation)
def relax(system: RealSpace, space: Space, count: int = 1, *, options: dict[str, Any], keeping: Keeping) -> Relaxed:
    """The ground state with self-consistent orbitals; or the `count` lowest states, in orbitals best for their mean.

    The search starts from several places, and warns if they lead to different minima. Options: the number of `starts`,
    or `orbitals` as the only one; `tolerance` on the residual; the `time` at which a driven system is taken;
    `regularization`; and `max_iterations` for each start. Checkpoints work as in `evolve`, with
    `measure(energy, state, orbitals)`.
    """
    levels = _levels(Search(system, space, count, options), RealSpace, keeping)
    orbitals = system.orbitals_from(levels["orbitals"], options["time"])
    return Relaxed(levels["energies"], levels["states"], levels["residuals"], orbitals)


def _levels(search: Search, kind: type, keeping: Keeping) -> Tree:
    if not isinstance(search.space, Space):
        raise InputError(f"expected a Space after H, as Space(atoms) makes one, not {type(search.space).__name__}")
    with search.space.team.together():
        require_kind(search.hamiltonian, kind)
    options = keeping.checked(search.space.team)
    if options is None:
        return find_levels(search)

    def row(sample: Sample) -> Any:
        return keeping.row(sample.energy, sample, "energies", "residuals", "level")

    physics = identity.of_search(search)
    if (near := search.options.get("near")) is not None:
        physics |= Physics({"near": repr(checked_energy(near))})
    if (spin := search.options.get("spin")) is not None:
        physics |= Physics({"spin": repr(checked_spin(spin))})
    with kept(Calculation(search.space, search, physics, row), options) as run:
        if not run.finished:
            return run_search(search, run)
        run.confirm()
        return loaded(run.saved, run.space)


def run_search(search: Search, run: Run) -> Tree:
    """Find the levels, measure each, and add the spectra of the lowest."""
    levels = record_levels(search, run, "", {}, {}, 0)
    if isinstance(search.hamiltonian, Operator) and not search.only_energies:
        add_spectra(search.hamiltonian, levels["states"][0], run, levels)
    run.finish(levels)
    return levels


def record_levels(search: Search, run: Run, where: str, work: Tree, labels: Mapping[str, float], first: int) -> Tree:
    """Find the levels, and add their rows, which begin at `first`. Checkpoints hold `work` besides."""
    if "energies" in run.saved:
        run.reporter.say("Resuming from the checkpoint, with the levels found.")
        levels = loaded({key: value for key, value in run.saved.items() if key != "spectrum"}, search.space)
    else:
        levels = find_levels(search, run, f"Eigenstates{where}", work) | work
        run.checkpoint(levels)
    run.reporter.begin(f"Measuring{where}")
    count = len(levels["energies"])
    for level in range(run.rows - first, count):
        row = {name: levels[name][level] for name in ("energies", "residuals") if name in levels} | dict(labels)
        if not search.only_energies:
            row |= run.calculation.measure(replace(level_sample(search, levels, level), row=first + level))
        run.record(row)
        run.reporter.update(f"level {level}", (level + 1) / count)
        if level + 1 < count:
            run.pause(lambda: levels, advanced=False)
    return levels


def level_sample(search: Search, levels: Tree, level: int) -> Sample:
    """One of the levels that `find_levels` gave."""
    state, energy, system = levels["states"][level], float(levels["energies"][level]), search.hamiltonian
    sample = Sample(state, search.orbitals, energy=lambda: energy, levels=levels["states"])
    if isinstance(system, Operator):
        return replace(sample, hamiltonian=lambda: system)
    time = search.options.get("time", 0.0)
    orbitals = system.orbitals_from(levels["orbitals"], time)
    return replace(sample, orbitals=orbitals, hamiltonian=lambda: system.hamiltonian(orbitals, time=time))


def find_levels(search: Search, run: Run | None = None, stage: str = "", work: Tree | None = None) -> Tree:
    """The fields of the solver's result. In a run, a search that was interrupted starts from its best vectors."""
    saved, options = run.saved.get("search", {}) if run else {}, dict(search.options)
    best = tuple(saved.get("best", (0, -inf)))
    earlier = best[0]
    if run:
        if saved:
            run.reporter.say("Resuming the search for eigenstates from the checkpoint.")
        run.reporter.begin(stage)

    def watch(now: Progress) -> None:
        # Only a record counts as progress, so that a search that is stuck is not requeued for ever.
        nonlocal best
        if run and (snapshot := now.snapshot):  # it loses nothing, and its applications count on
            work_done = f"search {now.searches + 1}, {now.applications} applications, residual {now.residual:.1e}"
            run.reporter.update(f"{now.found} of {search.count} found, {work_done}")
            run.pause(lambda: (work or {}) | {"search": {"snapshot": snapshot()}})
            return
        reached = earlier + now.searches, -now.residual
        advanced, best = reached > best, max(reached, best)
        if run:
            position = f"{now.found} of {search.count} found, energy {now.energy:.10g}, residual {now.residual:.1e}"
            run.reporter.update(position)
            run.pause(lambda: (work or {}) | {"search": {"best": np.array(best), "states": now.states()}}, advanced)

    if isinstance(search.hamiltonian, Operator):
        if search.only_energies:
            return {"energies": eigenvalues(search.hamiltonian, search.space)}
        if "snapshot" in saved:  # its many states are loaded one at a time, as the solver copies them
            states = (loaded(state, search.space) for state in saved["snapshot"]["states"])
            options["resume"] = saved["snapshot"] | {"states": states}
        elif saved:
            options["resume"] = loaded(saved["states"], search.space)
        found = search_levels(search.hamiltonian, search.space, search.count, watch, search.symmetry, **options)
        return vars(found) | {"orbitals": search.orbitals and dict(search.orbitals.arrays)}
    if search.seed:
        options["orbitals"] = search.seed()
    relaxation = Relaxation(search.hamiltonian, search.space, search.count, **options)
    if saved:
        relaxation.restore(loaded(saved["snapshot"], search.space))
    return _relaxed_levels(relaxation, run)


def _relaxed_levels(relaxation: Relaxation, run: Run | None) -> Tree:
    """Every step counts as progress, since `max_iterations` ends a start that is stuck."""
    while not relaxation.converged:
        relaxation.step()
        if run and not relaxation.converged:
            where = relaxation.position, relaxation.energy, relaxation.residual
            run.reporter.update("{}, energy {:.10g}, residual {:.1e}".format(*where))
            run.pause(lambda: {"search": {"snapshot": relaxation.snapshot()}})
    relaxed = relaxation.result()
    return vars(relaxed) | {"orbitals": dict(relaxed.orbitals.arrays)}
