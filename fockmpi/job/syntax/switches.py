"""Values of a job file that a word may stand for: `true` for a table's defaults, and `"all"` for a number."""

from contextlib import suppress
from typing import Any

from pydantic import BeforeValidator, PlainValidator

from fockmpi.errors import InputError
from fockmpi.inputs.words import shown
from fockmpi.job.syntax.symmetry_tables import ALL
from fockmpi.job.syntax.values import flag


def is_all(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == ALL


def as_flag(value: Any) -> bool | None:
    """True or false if it is a word for one. A number is none."""
    with suppress(InputError):
        if isinstance(value, bool) or (isinstance(value, str) and value.strip().isalpha()):
            return flag(value)
    return None


def or_all(number: PlainValidator) -> PlainValidator:
    """A number, or the word for all that there are."""

    def checked(value: Any) -> Any:
        if is_all(value):
            return ALL
        if isinstance(value, bool) or (isinstance(value, str) and value.strip().isalpha()):
            raise InputError(f'expected a whole number, or "{ALL}", not {shown(value)}')
        return number.func(value)  # type: ignore[call-arg]

    return PlainValidator(checked)


def _switched(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    try:
        return {} if flag(value) else None
    except InputError:
        raise InputError(f"expected true, false or a table of options, not {shown(value)}") from None


# A table, for whose defaults `true` stands, and for whose absence `false`.
SWITCH = BeforeValidator(_switched)
