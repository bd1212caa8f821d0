"""What `[measure]` asks for: each observable's path in the results, its axes, and the call that gives it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from fockmpi.action import embed, expectation, leakage
from fockmpi.action.terms.changes import changes
from fockmpi.errors import InputError
from fockmpi.job.measure.entanglement import entanglement_probes
from fockmpi.job.measure.leading import leading_probes
from fockmpi.job.measure.probes import Probe, Row, label_of, lattice_momenta, mode_axes, orbital_axis
from fockmpi.job.measure.snapshots import snapshot_probes
from fockmpi.job.measure.spins import SPIN_OBSERVABLES, spin_probes, spinning
from fockmpi.job.measure.transitions import transition_probes
from fockmpi.job.molecule.strengths import strength_probes
from fockmpi.job.realspace.observables import energy_probe, grid_probe, shot_probes, trap_probes
from fockmpi.job.syntax.measure_table import ENERGIES, MAX_ROW_VALUES, ON_A_GRID, TRANSITIONS
from fockmpi.job.syntax.switches import ALL
from fockmpi.job.terms.model import Model
from fockmpi.measure import coherence, expectations, occupations
from fockmpi.operators import Operator
from fockmpi.realspace.grid import intervals
from fockmpi.runs.calculation import Sample
from fockmpi.space import Space, Species, inner
from fockmpi.storage.quantities import Quantity

_BODIES = {
    "two_body_density_matrix": 2,
    "three_body_density_matrix": 3,
    "density_correlations": 2,
    "g2": 2,
    "momentum_g2": 2,
}


class Observables:
    """Called with a sample, it gives one row of the results."""

    def __init__(self, model: Model, space: Space, initial: Callable[[], Sample] | None) -> None:
        self._model, self._space, self._initial = model, space, initial and cache(initial)
        system, table = model.system, model.job.measure
        self.symmetry: Operator | None = None  # whose quantum number is measured, so that levels should have one
        # A column has one type, although the first state, or the first sector, may be real.
        self._always_complex = bool(model.job.propagate) or model.moving or model.job.symmetry.momentum == ALL
        always = {"energy": Probe((), lambda row: row.sample.energy()), "norm": Probe((), lambda row: row.state.norm())}
        self.probes = always if model.job.propagate else {}
        names = [jump.name for jump in model.jumps]
        self.probes |= {f"jumps/{name}": Probe((), partial(_jumps, names, name)) for name in dict.fromkeys(names)}
        for number, name in enumerate(table.observables):
            with system.at("measure", "observables", number):
                self.probes.update(self._standard(name))
        with system.at("measure", "operators"):
            self.probes.update(self._operator(name) for name in table.operators)
        for name in table.entropy:
            self.probes.update(entanglement_probes(model, space.basis, name))
        if table.sample:
            self.probes.update(snapshot_probes(system, table.sample))
        if table.single_shots:
            with system.at("measure", "single_shots"):
                self.probes.update(shot_probes(model, space.basis, table.single_shots))
        self.probes.update([*leading_probes(model, space.dimension), *strength_probes(model, space)])
        for name, region in table.regions.items():
            with system.at("measure", "regions", name):
                for a in self._particles("a region"):
                    self.probes[f"probability/{name}/{a.name}"] = self._region(a, region)
        self.constants, driven = trap_probes(model)
        self.probes |= driven
        sizes = {path: math.prod(len(axis.values) for axis in probe.axes) for path, probe in self.probes.items()}
        self.row_bytes = sum(size * (16 if self.probes[path].may_be_complex else 8) for path, size in sizes.items())
        if sum(sizes.values()) > MAX_ROW_VALUES:
            largest = max(sizes, key=sizes.__getitem__)
            with system.at("measure"):
                raise InputError(
                    f"a row of results would hold {sum(sizes.values()):,} numbers, past the limit of "
                    f"{MAX_ROW_VALUES:,}; the largest part is {largest}"
                )

    def __call__(self, sample: Sample) -> dict[str, Any]:
        row = Row(sample)
        return {
            path: Quantity(np.asarray(value(row), complex if is_complex and self._always_complex else None), axes)
            for path, (axes, value, is_complex) in self.probes.items()
        }

    def _standard(self, name: str) -> Iterator[tuple[str, Probe]]:
        system = self._model.system
        if name in ("overlap", "energy_variance", "total_spin", "leakage", "log_norm"):
            yield name, Probe((), self._scalar(name))
        elif name in ON_A_GRID and not system.grid:
            raise InputError(f"{name} needs a [grid]")
        elif name in ENERGIES:
            yield name, energy_probe(self._model, name)
        elif name in SPIN_OBSERVABLES:
            yield from spin_probes(self._model, name)
        elif name in TRANSITIONS:
            yield from transition_probes(system, self._space.dimension, name)
        elif name not in ("energy", "norm"):
            species = system.species if name == "current" else self._particles(name)  # spins have that of z
            for group in combinations_with_replacement(species, _BODIES.get(name, 1)):
                probe = _in_orbitals(name, group) or (
                    grid_probe(self._model, name, group) if system.grid else self._on_sites(name, group)
                )
                yield f"{name}/{label_of(group)}", probe

    def _particles(self, what: str) -> list[Species]:
        if not (species := [a for a in self._model.system.species if not a.spin]):
            raise InputError(
                f"{what} is for particles; spins have local_moments, spin_correlations and structure_factor"
            )
        return species

    def _scalar(self, name: str) -> Callable[[Row], float]:
        model = self._model
        if name == "energy_variance":
            return lambda row: expectations.energy_variance(row.sample.hamiltonian(), row.state)
        if name == "total_spin":
            species = spinning(model)
            square = expectations.spin_exchange(*species)
            self.symmetry = None if any(map(any, changes(square, self._space.basis))) else square
            return lambda row: expectations.total_spin(row.state, *species)
        if name == "leakage":
            if not self._space.basis.is_truncated:
                raise InputError(
                    "leakage needs a restricted species; give max_occupation, bounds, or a constraint with a range"
                )
            return lambda row: leakage(row.sample.hamiltonian(), row.state)
        if name == "log_norm":
            if not (table := model.job.propagate) or model.moving or (model.job.is_hermitian and not table.imaginary):
                raise InputError(
                    "log_norm needs imaginary = true or hermitian = false under [propagate], and fixed orbitals"
                )
            return lambda row: row.sample.stepper.log_norm
        if self._initial is None:
            raise InputError("the overlap is taken with the initial state; add [initial]")
        return partial(self._overlap, self._initial)

    def _overlap(self, start: Callable[[], Sample], row: Row) -> float:
        """With the normalised start. Where H is not Hermitian, it carries the squared norm that the state has left."""
        initial, state = row.sample.initial or start(), row.state
        space = initial.state.space
        if self._model.moving:
            product = row.orbitals.inner(state, initial.state, initial.orbitals)
        elif state.space.basis.plain != space.basis.plain:  # a jump has changed what is conserved
            return 0.0
        else:
            product = inner(initial.state, state if state.space.basis == space.basis else embed(state, space))
        norms = initial.state.norm() * (state.norm() if self._model.job.is_hermitian else 1.0)
        return abs(product / norms) ** 2

    def _on_sites(self, name: str, group: Sequence[Species]) -> Probe:
        a, system = group[0], self._model.system
        mode = mode_axes([a])
        match name:
            case "density":
                return Probe(mode, lambda row: occupations.densities(row.state, a))
            case "density_correlations" | "g2":
                return Probe(mode_axes(group), lambda row: getattr(occupations, name)(row.state, *group))
            case "current":
                h = partial(coherence.one_body_part, a=a)
                return Probe(mode * 2, lambda row: coherence.currents(h(row.sample.hamiltonian()), row.rho(a)))
            case "g1":
                return Probe(mode * 2, lambda row: coherence.g1(row.rho(a)), True)
            case "natural_orbitals":
                return Probe((orbital_axis(a), *mode), lambda row: coherence.natural_orbitals(row.rho(a))[1], True)
        lattice = system.sites_of(a)
        if system.job.fcidump or not (lattice.shape or lattice.kind):
            raise InputError("a momentum distribution needs a [grid], a chain of modes, or a lattice by shape or name")
        momenta, axes = lattice_momenta(lattice)
        where: dict[str, Any] = {"shape": lattice.shape} if lattice.shape else {"lattice": lattice, "momenta": momenta}
        return Probe(axes, lambda row: coherence.momentum_distribution(row.rho(a), **where))

    def _operator(self, given: str) -> tuple[str, Probe]:
        model = self._model
        name = model.operator_name(given)
        if (found := model.changes(name)) and all(map(any, found)):
            raise InputError(f"the operator {name!r} changes {model.conserved}, so its expectation value is always 0")
        is_real = model.is_hermitian(name, self._space.basis)

        def value(row: Row) -> Any:
            operator = model.terms[name].operator(row.orbitals) if model.moving else model.operators[name]
            mean = expectation(operator.at(row.sample.time if model.job.propagate else model.job.start), row.state)
            return mean.real if is_real else complex(mean)

        return f"operators/{name}", Probe((), value, not is_real)

    def _region(self, a: Species, region: Any) -> Probe:
        if grid := self._model.system.grid:
            bounds = intervals(region, grid.ndim, "the region")
            return Probe((), lambda row: row.orbitals.probability(row.state, a, bounds))
        inside = self._model.system.sites_in(a, region)
        return Probe((), lambda row: (n := occupations.densities(row.state, a))[inside].sum() / (n.sum() or 1.0))


def _jumps(names: Sequence[str], name: str, row: Row) -> int:
    """How often the jumps of one name have happened so far."""
    return sum(names[number] == name for _, number in row.sample.stepper.jumps)


def _in_orbitals(name: str, group: Sequence[Species]) -> Probe | None:
    """The observables that mean the same on sites and on a grid."""
    a = group[0]
    if name == "natural_occupations":
        return Probe((orbital_axis(a),), lambda row: coherence.natural_occupations(row.rho(a)))
    if name.endswith("density_matrix"):
        return Probe(mode_axes([*group, *group[::-1]]), lambda row: row.rho(*group), True)
    return None
