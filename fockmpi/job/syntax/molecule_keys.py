"""The keys of a job file that choose among a molecule's states, and those of its oscillator strengths."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from fockmpi.errors import InputError
from fockmpi.inputs.words import shown
from fockmpi.job.syntax.values import Count, KeyProblem, Numbers, Table, choice, whole
from fockmpi.molecules.groups import GROUPS, NUMBERINGS
from fockmpi.molecules.irreps import ANY

STATED = "ISYM"


def _irrep(value: Any) -> int | str:
    if not isinstance(value, str) or value.strip().isdecimal():
        return whole().func(value)  # type: ignore[call-arg]
    word = value.strip()
    return {ANY: ANY, STATED.lower(): STATED}.get(word.lower(), word.capitalize())


def _orbitals(value: Any) -> list[int]:
    if not isinstance(value, list):
        raise InputError(f"expected a list of orbitals, counted from 0, not {shown(value)}")
    return sorted(whole().func(one) for one in value)  # type: ignore[call-arg]


def _count_or_orbitals(value: Any) -> int | list[int]:
    return _orbitals(value) if isinstance(value, list) else whole().func(value)  # type: ignore[call-arg]


def _determinant(value: Any) -> list[Any]:
    is_by_species = isinstance(value, list) and value and isinstance(value[0], list)
    return [_orbitals(own) for own in value] if is_by_species else _orbitals(value)


Irrep = Annotated[int | str, PlainValidator(_irrep)]
Orbitals = Annotated[int | list[int], PlainValidator(_count_or_orbitals)]


class MoleculeKeys(Table):
    """Those of `[fcidump]`."""

    irrep: Irrep | None = None
    group: Annotated[str, choice(GROUPS, "point group")] | None = None
    numbering: Annotated[str, choice(NUMBERINGS, "numbering")] | None = None
    frozen: Orbitals = 0
    active: Orbitals | None = None
    excitations: Count | None = None
    reference: Annotated[list[Any], PlainValidator(_determinant)] | None = None

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if self.reference is not None and self.excitations is None:
            raise KeyProblem("this is the determinant from which excitations count; give excitations too", "reference")
        return self


def _as_list(value: Any) -> Any:
    """One array, or three files."""
    return value if isinstance(value, list) and value and all(isinstance(one, str) for one in value) else [value]


class StrengthsTable(Table):
    dipoles: Annotated[list[Numbers], BeforeValidator(_as_list)]
    from_irrep: Irrep | None = None


# The dipole integrals alone may stand for the table.
Strengths = Annotated[
    StrengthsTable, BeforeValidator(lambda value: value if isinstance(value, dict) else {"dipoles": value})
]
