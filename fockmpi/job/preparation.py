"""A job file made ready to run: checked as far as it can be without a state, and turned into a calculation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from fockmpi.action.changes import changed_basis, changes
from fockmpi.errors import InputError
from fockmpi.job import averages
from fockmpi.job.defaults import effective
from fockmpi.job.description import summary
from fockmpi.job.doubts import doubts
from fockmpi.job.drives import breakpoints_of
from fockmpi.job.hamiltonians import Model
from fockmpi.job.initial import Initial
from fockmpi.job.observables import Observables
from fockmpi.job.resume_keys import describe
from fockmpi.job.sectors import Sectors
from fockmpi.job.stand_ins import is_large
from fockmpi.job.syntax.propagate_table import PropagateTable
from fockmpi.job.syntax.schema import SpectrumTable
from fockmpi.job.syntax.source import read_job
from fockmpi.job.system import System
from fockmpi.operators import Operator
from fockmpi.runs.calculation import Calculation, Equilibrium, Evolution, Physics, Response, Scan, Search, Unravelling
from fockmpi.runs.thermal_identity import of_averages
from fockmpi.solvers.thermal.needs import sampled
from fockmpi.space import Space

_ONLY_FIXED, _ONLY_MOVING = ("method", "max_applications", "memory"), ("max_iterations",)


class PreparedJob:
    """Every fault of a job that can be found without computing is raised here.

    Large operators and orbitals are built only when `calculation` is asked for. Until then `model` has stand-ins.
    Where a job computes in several spaces, `space` is the one whose vectors are largest.
    """

    def __init__(self, path: Path, settings: Sequence[str] = ()) -> None:
        self.job, self._source = read_job(path, settings)
        self.at = self._source.at
        self.system = System(self.job, self._source)
        self._breakpoints = breakpoints_of(self.system)
        self._build(stand_ins=is_large(self.system))
        for place, message in doubts(self.model):
            self._source.warn(place, message)

    def _build(self, stand_ins: bool) -> None:
        job = self.job
        self.model = model = Model(self.system, self._breakpoints, stand_ins)
        self.sectors = Sectors(model)
        self.initial = Initial(model, job.initial, self.sectors) if job.initial else None
        self.space = (self.initial or self.sectors).space
        self.task: Equilibrium | Evolution | Search
        if job.thermal:
            averages.require_thermal_observables(model)
        self.observables = Observables(model, self.space, self.initial)
        if job.thermal:
            self.task = averages.equilibrium(model, self.sectors, self.observables)
            canonical = self.task.canonical
            self.space = self.space.with_basis(sampled(canonical) or canonical.summands[0].basis)
        else:
            self.task = self._evolution(job.propagate) if job.propagate else self._search()
        self._spectra = {name: self._response(name, table) for name, table in job.spectra.items()}

    @property
    def named_space(self) -> Space:
        """The space that the job's tables describe, of which a thermal average computes in pieces."""
        return self.sectors.space if self.job.thermal else self.space

    @cached_property
    def calculation(self) -> Calculation:
        if self.model.stand_ins:
            self._build(stand_ins=False)
        system, source = self.system, self._source
        settings = describe(system, source.path.parent) | self.sectors.identity
        physics = Physics(settings, effective=partial(effective, system))
        return Calculation(
            system.space if self.sectors.scan else self.named_space,
            self.task,
            physics | of_averages(self.task.canonical) if isinstance(self.task, Equilibrium) else physics,
            self.observables,
            source.record,
            self.model.orbitals,
            self._spectra,
            summary(self.sectors, self.named_space.basis),
        )

    def _options(self, name: str) -> dict[str, Any]:
        """The keys of `[propagate]` or `[eigenstates]` that go to the solver."""
        table, moving = getattr(self.job, name), self.model.moving
        for key in table.options(*(_ONLY_FIXED if moving else _ONLY_MOVING)):
            with self.at(name, key):
                raise InputError(f"this key does not apply to {'self-consistent' if moving else 'fixed'} orbitals")
        shared = "tolerance", "max_step", "imaginary", "hermitian", "normalize"
        return table.options(*shared, *_ONLY_FIXED, *_ONLY_MOVING) | self.model.options

    def _search(self) -> Search:
        count = self.job.eigenstates.count if self.job.eigenstates else 1
        if count > self.space.dimension and not self.sectors.scan:
            with self.at("eigenstates", "count"):
                raise InputError(f"the space has only {self.space.dimension} states, not {count}")
        search = self.model.search(self.model.hamiltonian, count, self._options("eigenstates"), self.space)
        search = replace(search, symmetry=self.observables.symmetry)
        return Scan(**vars(search), sectors=self.sectors.scan) if self.sectors.scan else search

    def _evolution(self, table: PropagateTable) -> Evolution:
        assert self.initial is not None
        evolution = Evolution(
            self.model.hamiltonian,
            table.times(),
            self.initial,
            self._options("propagate") | averages.jump_options(self.model, self.space.basis),
            prepare=self.initial.search,
            keep_initial="overlap" in self.job.measure.observables,
            correlations={name: self._correlation(name) for name in self.job.correlations},
        )
        if not self.job.averages:
            return evolution
        columns = averages.columns_of(self.observables.probes)
        return Unravelling(**vars(evolution), count=table.trajectories, columns=columns)

    def _correlation(self, name: str) -> tuple[Operator, Operator]:
        model, table = self.model, self.job.correlations[name]
        with self.at("correlations", name):
            later, earlier = model.operator_name(table.later), model.operator_name(table.earlier)
            model.require_one_change(later)
            model.require_one_change(earlier)
            # Of two operators that undo each other, one changes a law as the adjoint of the other does.
            undone = list(changes(model.operators[later].adjoint(), self.space.basis))
            if [*filter(any, undone)] != [*filter(any, model.changes(earlier))]:
                raise InputError(f"{later!r} must undo the change of {model.conserved} that {earlier!r} makes")
            changed_basis(model.operators[earlier], self.space.basis.plain)
        return model.operators[later], model.operators[earlier]

    def _response(self, name: str, table: SpectrumTable) -> Response:
        with self.at("spectra", name, "operator"):
            operator = self.model.operator_name(table.operator)
        frequencies = None
        if "points" in table.model_fields_set and not table.frequencies:
            with self.at("spectra", name, "points"):
                raise InputError("points divides a range; give frequencies = [lowest, highest] too")
        if table.frequencies:
            with self.at("spectra", name, "frequencies"):
                if not np.isfinite(table.frequencies).all():
                    raise InputError(f"expected finite frequencies, not {table.frequencies}")
            frequencies = np.linspace(table.frequencies[0], table.frequencies[1], table.points)
        options = table.options("broadening", "steps")
        return Response(
            self.model.operators[operator].at(self.job.start), frequencies, options, table.spectral_function
        )
