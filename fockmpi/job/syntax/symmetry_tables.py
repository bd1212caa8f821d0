"""The `[symmetry]` table of a job file."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from fockmpi.errors import InputError
from fockmpi.inputs.words import choose, shown
from fockmpi.job.syntax.values import NUMBER, REAL, Flag, KeyProblem, Name, Profile, Several, Table, Two, profile, whole

ALL, AUTO = "all", "auto"
MAX_GENERATORS = 64
_PARITIES, _AXES = {"even": 1, "odd": -1}, ("x", "y", "z")
_INTEGER = whole(-(10**9), 10**9)


def _word(value: Any) -> str:
    return value.strip().lower() if isinstance(value, str) else ""


def _each(validator: PlainValidator, values: Any) -> list[Any]:
    return [validator.func(value) for value in (values if isinstance(values, list) else [values])]  # type: ignore[call-arg]


def _eigenvalue(value: Any) -> complex:
    if _word(value) in _PARITIES:
        return _PARITIES[_word(value)]
    if isinstance(value, bool | list) or _word(value).rstrip(".,;").isalpha():
        raise InputError(f'expected an eigenvalue, such as 1, -1, "even", "odd" or "exp(2j*pi/3)", not {shown(value)}')
    return _each(NUMBER, value)[0]


def _momentum(value: Any) -> list[int] | str:
    if _word(value) == ALL:
        return ALL
    try:
        return _each(_INTEGER, value)
    except InputError:
        raise InputError(
            f'expected a whole number m for each periodic axis, where k = 2 pi m / L, or "{ALL}"; not {shown(value)}'
        ) from None


def _axis(value: Any) -> int | list[float]:
    if isinstance(value, list):
        return _each(REAL, value)
    return _AXES.index(_word(value)) if _word(value) in _AXES else _each(whole(), value)[0]


def _about(value: Any) -> str | list[float]:
    if len(_word(value)) > 2 and _word(value).isalpha():
        return choose(value, ("site", "bond", "plaquette"), "centre").replace("bond", "plaquette")
    return _each(REAL, value)


Eigenvalue = Annotated[complex, PlainValidator(_eigenvalue)]
About = Annotated[str | list[float], PlainValidator(_about)]


class Mirror(Table):
    axis: Annotated[int | list[float], PlainValidator(_axis)] = 0
    about: About | None = None


class Turn(Table):
    order: Annotated[int, whole(2, 10**6)] | None = None
    about: About | None = None
    plane: Two[Annotated[int, PlainValidator(_axis)]] = Field(default=[0, 1])


class OfSpecies(Table):
    species: Several[Name] = Field(default=[])


class Reflection(Mirror):
    eigenvalue: Eigenvalue = 1


class Rotation(Turn):
    eigenvalue: Eigenvalue = 1


class Internal(OfSpecies):
    eigenvalue: Eigenvalue = 1


def _part(value: Any) -> Any:
    """In a generator, `true` stands for a part with its defaults, and names for its species."""
    if isinstance(value, bool):
        return {} if value else None
    return value if isinstance(value, dict) or not isinstance(value, str | list) else {"species": value}


class Generator(Table):
    """The product of its parts, which act in the order of these keys."""

    sites: Annotated[Profile, profile("i", "x", "y", "z")] | None = None
    reflection: Annotated[Mirror | None, BeforeValidator(_part)] = None
    rotation: Annotated[Turn | None, BeforeValidator(_part)] = None
    shift: Several[Annotated[int, _INTEGER]] | None = None
    flip: Annotated[OfSpecies | None, BeforeValidator(_part)] = None
    swap: Annotated[OfSpecies | None, BeforeValidator(_part)] = None
    eigenvalue: Eigenvalue = 1

    @model_validator(mode="after")
    def _has_a_part(self) -> Self:
        if not self.given(*(parts := ("sites", "reflection", "rotation", "shift", "flip", "swap"))):
            raise InputError(f"expected at least one of {', '.join(parts)}")
        return self


def _tables(counter: str | None = None) -> BeforeValidator:
    """A number stands for a table with this eigenvalue. Its place in a list gives the key `counter`."""

    def listed(given: Any) -> list[Any]:
        values = given if isinstance(given, list) else [given]
        return [
            value if isinstance(value, dict) else {"eigenvalue": _eigenvalue(value)} | ({counter: n} if counter else {})
            for n, value in enumerate(values)
        ]

    return BeforeValidator(listed)


def _few() -> Any:
    return Field(default=[], max_length=MAX_GENERATORS)


class SymmetryTable(Table):
    auto: Flag = False
    momentum: Annotated[list[int] | str, PlainValidator(_momentum)] | None = None
    space_group: Flag = False
    reflection: Annotated[list[Reflection], _tables("axis")] = _few()
    rotation: Annotated[list[Rotation], _tables()] = _few()
    flip: Annotated[list[Internal], _tables()] = _few()
    swap: Annotated[list[Internal], _tables()] = _few()
    generators: Several[Generator] = _few()

    @property
    def keys(self) -> list[str]:
        """Those that ask for something."""
        return list(self.options(*type(self).model_fields))

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.auto and len(self.keys) > 1:
            raise KeyProblem("auto finds the symmetries by itself; leave out either this key or auto", self.keys[1])
        return self


def _table_or_auto(value: Any) -> Any:
    return {AUTO: True} if _word(value) == AUTO else value


Symmetries = Annotated[SymmetryTable, BeforeValidator(_table_or_auto)]
