"""The tables of a job file that give the task, and the whole file with the rules that need no physics."""

import re
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from fockmpi.errors import InputError
from fockmpi.inputs.words import choose, shown
from fockmpi.job.syntax.constraint_kinds import Limits
from fockmpi.job.syntax.propagate_table import PropagateTable
from fockmpi.job.syntax.symmetry_tables import ALL, Symmetries, SymmetryTable
from fockmpi.job.syntax.system_tables import FcidumpTable, GridTable, LatticeTable, OrbitalsTable, SpeciesTable
from fockmpi.job.syntax.term_kinds import Term, Terms
from fockmpi.job.syntax.thermal_table import ThermalTable
from fockmpi.job.syntax.values import (
    Box,
    Bytes,
    Count,
    Duration,
    File,
    Flag,
    Interval,
    KeyProblem,
    Name,
    Positive,
    Profile,
    Real,
    Several,
    Size,
    Table,
    choice,
    profile,
    whole,
)
from fockmpi.solvers import levels
from fockmpi.solvers.spectra import MAX_STEPS
from fockmpi.space.space import SCHEMES

MAX_SPECIES = 16
MAX_LEVELS = 10**4
MAX_NAMES = 1000
SCALAR_PRODUCT = "total"
PATTERNS = ("up", "down", "neel", "domain_wall")
_OF_MODE = profile("i", "x", "y", "z")

OBSERVABLES = (
    "energy",
    "norm",
    "density",
    "density_correlations",
    "current",
    "momentum_distribution",
    "natural_occupations",
    "natural_orbitals",
    "g1",
    "g2",
    "one_body_density_matrix",
    "two_body_density_matrix",
    "three_body_density_matrix",
    "local_moments",
    "spin_correlations",
    "structure_factor",
    "overlap",
    "energy_variance",
    "total_spin",
    "leakage",
    "log_norm",
)


def _named() -> Any:
    return Field(default={}, max_length=MAX_NAMES)


def _all_as_none(modes: Any) -> Any:
    return None if isinstance(modes, str) and modes.strip().lower() == "all" else modes


def _pattern_or_values(value: Any, info: ValidationInfo) -> Profile | str:
    if isinstance(value, str) and re.fullmatch(r"[^\W\d]{2}[\w -]*", value.strip()):
        with suppress(InputError):
            return _OF_MODE.func(value, info)  # type: ignore[call-arg]
        return choose(value.replace("\u00e9", "e"), PATTERNS, "pattern")
    return _OF_MODE.func(value, info)  # type: ignore[call-arg]


def _named_spins(table: Any) -> Any:
    if not isinstance(table, dict):
        raise InputError('name the species, as in z.s = "neel"')
    return table


Directions = Annotated[Profile | str, PlainValidator(_pattern_or_values)]


class InitialTable(Table):
    occupations: dict[Name, Annotated[Profile, _OF_MODE]] | None = None
    z: Annotated[dict[Name, Directions], BeforeValidator(_named_spins)] | None = None
    ground_state: Flag = False
    hamiltonian: Terms | None = None
    seed: Count | None = None
    run: File | None = None
    level: Count | None = None
    project: Flag = False
    tolerance: Positive | None = None
    apply: Name | None = None
    _denies_ground_state: bool = False

    @property
    def denies_ground_state(self) -> bool:
        """Whether `ground_state = false` stands beside `hamiltonian`, which overrules it."""
        return self._denies_ground_state

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        is_denied = "ground_state" in self.model_fields_set and not self.ground_state
        self._denies_ground_state = is_denied and self.hamiltonian is not None
        self.ground_state = self.ground_state or self.hamiltonian is not None
        if bool(self.given("occupations", "z")) + len(self.given("seed", "run")) + self.ground_state != 1:
            raise InputError(
                "expected exactly one of occupations (z for spins), ground_state = true, hamiltonian, seed, run"
            )
        if self.level is not None and self.run is None:
            raise KeyProblem("level chooses among the eigenstates of another run; give that as run", "level")
        if self.tolerance and not self.ground_state:
            raise KeyProblem("tolerance applies only to a ground state; leave it out", "tolerance")
        return self


class EigenstatesTable(Table):
    count: Annotated[int, whole(1, MAX_LEVELS)] = 1
    tolerance: Positive | None = None
    method: Annotated[str, choice(levels.METHODS, "method")] = "auto"
    memory: Bytes | None = None
    max_applications: Size | None = None
    max_iterations: Size | None = None
    time: Real | None = None


def _components(word: Any) -> str:
    if not isinstance(word, str) or not re.fullmatch(f"[-+xyz]{{2}}|{SCALAR_PRODUCT}", word.strip().lower()):
        raise InputError(f'expected two of x, y, z, + and -, as in "zz", or "{SCALAR_PRODUCT}"; not {shown(word)}')
    return word.strip().lower()


class MeasureTable(Table):
    observables: Several[Annotated[str, choice(OBSERVABLES, "observable")]] = Field(default=[])
    operators: Several[Name] = Field(default=[])
    entropy: dict[Name, dict[Name, Annotated[Several[Count] | None, BeforeValidator(_all_as_none)]]] = _named()
    regions: dict[Name, Box] = _named()
    reference: Several[Real] | None = None
    components: Several[Annotated[str, PlainValidator(_components)]] = Field(default=[])


class SpectrumTable(Table):
    operator: Name
    spectral_function: Flag = False
    broadening: Positive | None = None
    frequencies: Interval | None = None
    points: Annotated[int, whole(2, 10**6)] = 1001
    steps: Annotated[int, whole(1, MAX_STEPS)] | None = None


class CorrelationTable(Table):
    later: Name
    earlier: Name


class ParallelTable(Table):
    scheme: Annotated[str, choice(SCHEMES, "scheme")] = "terms"
    groups: Size | None = None


class CheckpointTable(Table):
    every: Duration = 900.0
    wall_time: Duration | None = None


class Job(Table):
    """A whole job file."""

    species: dict[Name, SpeciesTable] = Field(default={}, max_length=MAX_SPECIES)
    constraints: Limits = Field(default=[])
    symmetry: Symmetries = Field(default_factory=SymmetryTable)
    lattice: LatticeTable | None = None
    grid: GridTable | None = None
    fcidump: FcidumpTable | None = None
    orbitals: OrbitalsTable = Field(default_factory=OrbitalsTable)
    hamiltonian: Terms = Field(default=[])
    operators: dict[Name, Terms] = _named()
    initial: InitialTable | None = None
    propagate: PropagateTable | None = None
    eigenstates: EigenstatesTable | None = None
    thermal: ThermalTable | None = None
    measure: MeasureTable = Field(default_factory=MeasureTable)
    spectra: dict[Name, SpectrumTable] = _named()
    correlations: dict[Name, CorrelationTable] = _named()
    parallel: ParallelTable = Field(default_factory=ParallelTable)
    checkpoint: CheckpointTable = Field(default_factory=CheckpointTable)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.species and not self.fcidump:
            raise InputError("the job has no particles; add a table such as [species.atoms], or [fcidump]")
        if not self.hamiltonian and not self.fcidump:
            raise InputError("the job has no Hamiltonian; add a [[hamiltonian]] table for each term")
        if len(sources := self.given("lattice", "grid", "fcidump")) > 1:
            raise KeyProblem(f"[{sources[0]}] and [{sources[1]}] both give the modes; keep one", sources[1])
        if len(self.given("propagate", "eigenstates", "thermal")) != 1:
            raise InputError("a job needs exactly one of [propagate], [eigenstates] and [thermal]")
        if self.propagate and not self.initial:
            raise KeyProblem("a propagation starts from a state; add [initial]", "propagate")
        moving, imaginary = self.orbitals.self_consistent, self.propagate and self.propagate.imaginary
        for wrong, key, message in (
            (self.correlations and self.eigenstates, "correlations", "two-time correlations need [propagate]"),
            (self.correlations and imaginary, "correlations", "two-time correlations need real time"),
            (moving and not self.grid, "orbitals", "self-consistent orbitals need a [grid]"),
            (self.orbitals.starts and not moving, "orbitals", "starts applies only with self_consistent = true"),
            (moving and imaginary, "orbitals", "self-consistent orbitals relax by [eigenstates], not imaginary time"),
            (
                moving and (self.spectra or self.correlations),
                "orbitals",
                "spectra and correlations need fixed orbitals",
            ),
        ):
            if wrong:
                raise KeyProblem(message, key)
        return self

    @model_validator(mode="after")
    def _fits_its_task(self) -> Self:
        table, wanted = self.propagate, ("spectra", "correlations")
        what = "[thermal]" if self.thermal else "jumps" if table and table.all_jumps else "hermitian = false"
        if self.thermal or (table and table.is_lossy):
            for key in filter(self.__getattribute__, (*wanted, "initial") if self.thermal else wanted):
                raise KeyProblem(f"[{key}] does not go with {what}; leave it out", key)
            if self.orbitals.self_consistent:
                raise KeyProblem(f"a job with {what} needs fixed orbitals", "orbitals")
        if table and table.all_jumps and self.symmetry.auto:
            raise KeyProblem("auto looks at H and the start, but not at the jumps; name a sector, or none", "symmetry")
        return self

    @model_validator(mode="after")
    def _fits_its_symmetry(self) -> Self:
        table, start = self.symmetry, self.initial
        if start and start.project and not start.run and not (table.keys and start.given("occupations", "z")):
            message = "project applies to the state of another run, given as run, or to a configuration in a sector"
            raise KeyProblem(message, "initial", "project")
        if table.keys and self.orbitals.self_consistent:
            raise KeyProblem("self-consistent orbitals need the whole space, not a sector", "symmetry")
        if table.auto and self.eigenstates:
            raise KeyProblem(
                "auto takes its eigenvalues from the start of a propagation, but the lowest levels may lie in any "
                f'sector. Name one, or give momentum = "{ALL}" for the levels of each momentum',
                "symmetry",
            )
        for key in ("propagate", "initial", "spectra") if table.momentum == ALL else ():
            if getattr(self, key):
                raise KeyProblem(f"all momenta give only levels; [{key}] needs one momentum", "symmetry", "momentum")
        return self

    @property
    def term_lists(self) -> list[list[Term]]:
        """The terms of the Hamiltonian, and then those of the initial one and of each named operator."""
        return [self.hamiltonian, (self.initial and self.initial.hamiltonian) or [], *self.operators.values()]

    @property
    def averages(self) -> bool:
        """Whether the results are means over many states."""
        return bool(self.thermal or (self.propagate and self.propagate.all_jumps and self.propagate.trajectories > 1))

    @property
    def start(self) -> float:
        """The time at which the job begins, or at which it takes the Hamiltonian."""
        frozen = self.eigenstates or self.thermal
        return self.propagate.start if self.propagate else (frozen and frozen.time) or 0.0
