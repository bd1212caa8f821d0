"""The tables of a job file that say which orbitals it has: `[orbitals]` and `[convergence]`."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from fockmpi.errors import InputError
from fockmpi.job.syntax.values import (
    BY_SPECIES,
    File,
    Flag,
    KeyProblem,
    Name,
    Numbers,
    Positive,
    Profile,
    Several,
    Size,
    Table,
    profile,
)

MAX_RUNS = 100


class ColumnsTable(Table):
    """Which columns of a table hold what. They count from 1."""

    file: Numbers
    coordinates: Several[Size] = Field(default=[])
    real: Several[Size] = Field(min_length=1)
    imaginary: Several[Size] = Field(default=[])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.imaginary and len(self.imaginary) != len(self.real):
            raise KeyProblem(f"expected one column for each of the {len(self.real)} real parts", "imaginary")
        if len(set(used := [*self.coordinates, *self.real, *self.imaginary])) < len(used):
            raise InputError("a column is named twice")
        return self


# One function or several: a formula, a file, or some columns of a file.
Functions = Profile | ColumnsTable


def _functions(value: Any, info: ValidationInfo) -> Functions | list[Functions]:
    """A list has an entry for each internal level."""

    def single(given: Any) -> Functions:
        if isinstance(given, dict):
            return ColumnsTable.model_validate(given, context=info.context)
        return profile("x", "y", "z").func(given, info)  # type: ignore[call-arg]

    return list(map(single, value)) if isinstance(value, list) else single(value)


Entries = Annotated[Several[Annotated[Functions | list[Functions], PlainValidator(_functions)]], Field(min_length=1)]


def _named_species(table: Any) -> Any:
    if not isinstance(table, dict):
        raise InputError('name the species, as in functions.atoms = ["exp(-x^2)", "x * exp(-x^2)"]')
    return table


class OrbitalsTable(Table):
    self_consistent: Flag = False
    regularization: Positive | None = None
    starts: Size | None = None
    functions: Annotated[dict[Name, Entries], BeforeValidator(_named_species)] | None = None
    run: File | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(keys := self.given("functions", "run") + ["starts"] * ((self.starts or 1) > 1)) > 1:
            raise KeyProblem(f"{keys[0]} and {keys[1]} both say where the orbitals start; keep one", keys[1])
        return self


class ConvergenceTable(Table):
    modes: Annotated[dict[str, Annotated[Several[Size], Field(max_length=MAX_RUNS)]], BY_SPECIES]

    @model_validator(mode="after")
    def _grows(self) -> Self:
        if len(lengths := {len(counts) for counts in self.modes.values()}) > 1:
            raise KeyProblem("each species needs one number for each run, but the lists differ in length", "modes")
        if max(lengths, default=0) < 2:
            raise KeyProblem("a comparison needs at least two numbers of orbitals, as in [2, 3, 4]", "modes")
        for before, after in pairwise(zip(*self.modes.values())):
            if before == after or any(fewer > more for fewer, more in zip(before, after)):
                raise KeyProblem("each run must have more orbitals than the one before, and no species fewer", "modes")
        return self

    @property
    def runs(self) -> int:
        return len(next(iter(self.modes.values())))
