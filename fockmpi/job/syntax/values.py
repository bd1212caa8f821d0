"""The kinds of value in a job file. Each accepts the ways that people write it, and nothing ambiguous."""

import cmath
import hashlib
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from fockmpi.errors import InputError, whole_number
from fockmpi.inputs.array_files import Shape, read_array, split_reference
from fockmpi.inputs.formula import Formula
from fockmpi.inputs.words import choose, nearest, shown
from fockmpi.parallel.stopping import seconds

T = TypeVar("T")

MAX_NAMES = 1000
EVERY_SPECIES = "*"
_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


class KeyProblem(InputError):
    """A fault that is found while a whole table is checked, and lies with one of its keys."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


class Table(BaseModel):
    """A table of a job file."""

    model_config = ConfigDict(arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise InputError(f"expected a table with the keys {', '.join(cls.model_fields)}, not {shown(table)}")
        for key in table:
            if key not in cls.model_fields:
                advice = f"the nearest valid key is {nearest(key, cls.model_fields)!r}"
                raise KeyProblem(f"unknown key {shown(key)}; {advice}. Valid here: {', '.join(cls.model_fields)}", key)
        return table

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def options(self, *keys: str) -> dict[str, Any]:
        """The values of those of the keys that are not at their default."""
        return {key: value for key, value in self if key in keys and value != type(self).model_fields[key].default}

    def require_one(self, *keys: str) -> None:
        if len(found := self.given(*keys)) != 1:
            raise InputError(f"expected exactly one of {', '.join(keys)}; found {' and '.join(found) or 'none'}")


def named() -> Any:
    """The field of a table whose entries the user names."""
    return Field(default={}, max_length=MAX_NAMES)


def choice(known: Collection[str], what: str = "choice") -> PlainValidator:
    return PlainValidator(lambda word: choose(word, known, what))


def of_kinds(kinds: Mapping[str, type[Table]]) -> PlainValidator:
    """A table whose `kind` decides what its other keys are."""

    class Kind(Table):
        kind: Annotated[str, choice(kinds, "kind")]

    def checked(table: Any, info: ValidationInfo) -> Table:
        if not isinstance(table, dict):
            raise InputError(f"expected a table with a kind, not {shown(table)}")
        unknown = table.keys() - {key for kind in kinds.values() for key in kind.model_fields}
        if "kind" not in table and not unknown:
            raise KeyProblem(f"this key is required; the kinds are {', '.join(kinds)}", "kind")
        kind = Kind.model_validate({key: table[key] for key in table.keys() & {"kind"} or unknown}).kind
        return kinds[kind].model_validate(table | {"kind": kind}, context=info.context)

    return PlainValidator(checked)


def _number(value: Any) -> Any:
    """A finite number, from a number or a constant formula."""
    if isinstance(value, str):
        value = Formula(value, ())()
    if isinstance(value, bool) or not isinstance(value, int | float | complex):
        raise InputError(f"expected a number, not {shown(value)}")
    if abs(value) > 1e300 or not cmath.isfinite(value):
        raise InputError(f"expected a finite number, not {shown(value)}")
    return value


def _real(value: Any) -> float:
    if isinstance(number := _number(value), complex):
        raise InputError(f"expected a real number, not {shown(value)}")
    return number + 0.0


def _positive(value: Any) -> float:
    if (number := _real(value)) <= 0:
        raise InputError(f"expected a number above zero, not {shown(value)}")
    return number


def _bytes(value: Any) -> float:
    found = re.fullmatch(r"\s*([\d.]+)\s*([kmgt])(i?)b?\s*", value.lower()) if isinstance(value, str) else None
    if not found:
        raise InputError(f'expected a size with its unit, as in "500 MB" or "2.5 GB", not {shown(value)}')
    return _positive(found[1]) * (1024 if found[3] else 1000) ** (1 + "kmgt".index(found[2]))


def whole(least: int = 0, most: int = 2**63 - 1) -> PlainValidator:
    def checked(value: Any) -> int:
        number = whole_number(_number(value), "the value", least)
        return number if number <= most else whole_number(number, "the value", least, most)

    return PlainValidator(checked)


def or_free(number: PlainValidator, free: Any) -> PlainValidator:
    """A number, or a word that leaves it open, which gives `free`."""

    def checked(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in ("free", "any", "none"):
            return free
        try:
            return number.func(value)  # type: ignore[call-arg]
        except InputError:
            if isinstance(value, str) and value.strip().isalpha():
                raise InputError(f'expected a number, or "free", not {shown(value)}') from None
            raise

    return PlainValidator(checked)


def flag(value: Any) -> bool:
    if (word := str(value).strip().lower()) not in _FLAGS:
        raise InputError(f"expected true or false, not {shown(value)}")
    return _FLAGS[word]


def _name(value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"\w[\w-]{0,63}", value)):
        raise InputError(f"a name has up to 64 letters, digits, _ and -; {shown(value)} is not one")
    return value


def formula(*variables: str) -> PlainValidator:
    def checked(value: Any) -> Formula:
        parsed = Formula(value if isinstance(value, str) else _number(value), variables)
        return parsed if parsed.used else Formula(parsed(), variables)

    return PlainValidator(checked)


def _path_text(value: Any, folder: Path) -> str:
    """Backslashes count as separators, unless a file has one in its name."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected a path in quotes, not {shown(value)}")
    if re.search(r"[\x00-\x1f]", value) or len(value) > 1024:
        raise InputError(f"{shown(value)} is not a path; write it with forward slashes, or in single quotes")
    text = value if exists(folder / value) else value.strip().replace("\\", "/")
    return str(Path(text).expanduser()) if text.startswith("~/") else text


def exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _file(value: Any, info: ValidationInfo) -> Path:
    return info.context / _path_text(value, info.context)  # type: ignore[arg-type, operator]


class Array:
    """Numbers written in the job file, or a reference to a file that is read when their shape is known."""

    def __init__(self, value: Any, info: ValidationInfo) -> None:
        folder: Any = info.context
        self._file = split_reference(_path_text(value, folder), folder) if isinstance(value, str) else None
        self._inline = np.empty(0) if self._file else _inline(value)
        self.digest = ""

    def load(self, shape: Shape, what: str = "the array") -> np.ndarray:
        """The numbers. Sets `digest`, which depends on them alone and not on how they are stored."""
        if self._file:
            array = read_array(*self._file, shape=shape, what=what)
        else:
            array = self._inline
            if shape is not None and (
                array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape))
            ):
                raise InputError(f"{what} has shape {array.shape}: expected {str(tuple(shape)).replace('None', 'any')}")
        if array.dtype == complex and not array.imag.any():
            array = array.real.copy()
        self.digest = digest_of(array)
        return array


# A value for each site or mode.
Profile = Formula | Array


def profile(*variables: str) -> PlainValidator:
    """A number, a formula, a list, or a file. Text is a file if there is one, or if it ends as a file's name does."""

    def checked(value: Any, info: ValidationInfo) -> Profile:
        is_array = isinstance(value, list) or (isinstance(value, str) and _names_a_file(value, info.context))
        return Array(value, info) if is_array else formula(*variables).func(value)  # type: ignore[call-arg]

    return PlainValidator(checked)


def _names_a_file(text: str, folder: Any) -> bool:
    if re.search(r"\.(?!(e\d*|j)\b)[a-z]\w*(:.*)?$", text.strip(), re.IGNORECASE):
        return True
    with suppress(InputError, OSError):
        return split_reference(_path_text(text, folder), folder)[0].is_file()
    return False


def digest_of(array: np.ndarray) -> str:
    """A few numbers in full, and a checksum of more."""
    return str(array.tolist()) if array.size <= 16 else f"sha256 {hashlib.sha256(array.data).hexdigest()[:16]}"


def _inline(value: Any) -> np.ndarray:
    if not isinstance(value, list):
        raise InputError(f'expected a list of numbers, or a file such as "h.npy" or "data.h5:name", not {shown(value)}')
    entries = np.array(value, object)
    if any(isinstance(entry, list) for entry in entries.flat):
        raise InputError("the rows of the list differ in length")
    numbers = np.array([_number(entry) + 0.0 for entry in entries.flat])
    return numbers.reshape(entries.shape)


def _two(values: list[T]) -> list[T]:
    if len(values) != 2:
        raise InputError(f"expected two numbers, as in [0, 4], not {len(values)}")
    return values


def _ascending(ends: list[float]) -> list[float]:
    if not ends[0] < ends[1]:
        raise InputError(f"expected [start, stop] with start below stop, not {ends}")
    return ends


def edge(value: Any) -> float:
    return float(value) if str(value).lower().lstrip("+-") == "inf" else _real(value)


def _wrapping(is_single: Callable[[Any], bool]) -> BeforeValidator:
    return BeforeValidator(lambda value: [value] if is_single(value) else value)


NUMBER, REAL = PlainValidator(_number), PlainValidator(_real)
Real = Annotated[float, REAL]
Positive = Annotated[float, PlainValidator(_positive)]
Bytes = Annotated[float, PlainValidator(_bytes)]
Count = Annotated[int, whole()]
Size = Annotated[int, whole(1)]
Flag = Annotated[bool, PlainValidator(flag)]
Name = Annotated[str, PlainValidator(_name)]
Duration = Annotated[float, PlainValidator(lambda value: seconds(value, what="the value"))]
File = Annotated[Path, PlainValidator(_file)]
Numbers = Annotated[Array, PlainValidator(lambda value, info: Array(value, info))]
# One value may stand for a list of one.
Several = Annotated[list[T], _wrapping(lambda value: not isinstance(value, list))]
Two = Annotated[list[T], AfterValidator(_two)]
Interval = Annotated[Two[Annotated[float, PlainValidator(edge)]], AfterValidator(_ascending)]
# A table by the names of species; or one value, which is kept under the name `EVERY_SPECIES`.
BY_SPECIES = BeforeValidator(lambda value: value if isinstance(value, dict) else {EVERY_SPECIES: value})
# An interval for each axis.
Box = Annotated[
    list[Interval], _wrapping(lambda value: not (isinstance(value, list) and value and isinstance(value[0], list)))
]
