"""The `[initial]` table of a job file."""

import re
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, ValidationInfo, model_validator

from fockmpi.errors import InputError
from fockmpi.inputs.words import choose
from fockmpi.job.syntax.term_kinds import OfPosition, Terms
from fockmpi.job.syntax.values import (
    BY_SPECIES,
    Count,
    File,
    Flag,
    KeyProblem,
    Name,
    Positive,
    Profile,
    Real,
    Several,
    Table,
    profile,
)

PATTERNS = ("up", "down", "neel", "domain_wall")
_OF_MODE = profile("i", "x", "y", "z")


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
    kick: Annotated[dict[str, Several[Real]], BY_SPECIES] | None = None
    phase: Annotated[dict[str, OfPosition], BY_SPECIES] | None = None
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
