"""The rows measured so far, in a file that only grows. Nothing here is collective.

A checkpoint holds the number of rows and their checksum, so its cost does not depend on how many there are.
"""

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from fockmpi.errors import InputError
from fockmpi.storage import files
from fockmpi.storage.quantities import axes_of, numbers_of

NAME = "series.bin"


def type_and_shape(column: Mapping[str, Any]) -> tuple[str, tuple[int, ...]]:
    """What one row holds of a quantity."""
    return "<c16" if column["complex"] else "<f8", tuple(len(axis["values"]) for axis in column["axes"])


class Series:
    """Rows of one layout, which the first row sets. `summary` is what `Series.summary()` gave at a checkpoint."""

    def __init__(self, folder: Path, summary: Mapping[str, Any] | None = None) -> None:
        self.path = folder / NAME
        summary = summary or {"rows": 0, "crc32": 0, "columns": []}
        self.rows: int = summary["rows"]
        self.columns: list[dict[str, Any]] = summary["columns"]
        self._checksum: int = summary["crc32"]
        self._stream: IO[bytes] | None = None

    @cached_property
    def _layout(self) -> np.dtype:
        return np.dtype([(column["name"], *type_and_shape(column)) for column in self.columns])

    @property
    def _block_rows(self) -> int:
        return max(1, files.BLOCK_BYTES // self._layout.itemsize)

    def append(self, row: Mapping[str, Any]) -> None:
        """Add a row. The first call drops whatever the file holds beyond the rows that this series counts."""
        values = {name: numbers_of(value, name) for name, value in row.items()}
        if not self.columns:
            _check_names(list(row))
            self.columns = [
                {"name": name, "complex": values[name].dtype == complex, "axes": axes_of(value, name)}
                for name, value in row.items()
            ]
        data = self._packed(values)
        with files.explaining(self.path):
            if self._stream is None:
                self._stream = self.path.open("ab")
                self._stream.truncate(self.rows * len(data))
            self._stream.write(data)
        self.rows, self._checksum = self.rows + 1, zlib.crc32(data, self._checksum)

    def _packed(self, values: dict[str, np.ndarray]) -> bytes:
        names = [column["name"] for column in self.columns]
        if values.keys() != set(names):
            raise InputError(f"every row must measure the same: earlier rows have {names}, this one {list(values)}")
        record = np.zeros((), self._layout)
        for name, array in values.items():
            field = record[name]
            if array.shape != field.shape:
                raise InputError(f'"{name}" has the shape {array.shape}, but had {field.shape} in earlier rows')
            if field.dtype.kind != "c" and array.imag.any():
                raise InputError(f'"{name}" is complex, but was real in the first row: make it complex in every row')
            field[...] = array if field.dtype.kind == "c" else array.real
        return record.tobytes()

    def summary(self) -> dict[str, Any]:
        """Put every row on disk, and describe them."""
        if self._stream is not None:
            with files.explaining(self.path):
                self._stream.flush()
                os.fsync(self._stream.fileno())
        return {"rows": self.rows, "crc32": self._checksum, "columns": self.columns}

    def blocks(self) -> Iterator[np.ndarray]:
        """The rows, some at a time, as structured arrays. Raises at the end if they are not what was written."""
        if not self.rows:
            return
        if self._stream is not None:
            with files.explaining(self.path):
                self._stream.flush()
        checksum = 0
        with files.blaming(self.path), self.path.open("rb") as stream:
            for first in range(0, self.rows, self._block_rows):
                count = min(self._block_rows, self.rows - first)
                data = stream.read(count * self._layout.itemsize)
                checksum = zlib.crc32(data, checksum)
                yield np.frombuffer(data, self._layout, count)
        if checksum != self._checksum:
            raise files.DamagedFile(f"{self.path} is damaged: its checksum is wrong")

    def column(self, name: str) -> np.ndarray:
        """One quantity in every row."""
        return np.concatenate([block[name].copy() for block in self.blocks()]) if self.rows else np.empty(0)

    def verify(self, results: Path) -> None:
        """Raise `DamagedFile` unless the file has these rows, or can be given them from a results file."""
        try:
            for _ in self.blocks():
                pass
        except files.DamagedFile as fault:
            checksum = 0
            with suppress(InputError):
                for data in self._copies(results):
                    checksum = zlib.crc32(data, checksum)
                if checksum == self._checksum:
                    with files.explaining(self.path), self.path.open("wb") as stream:
                        stream.writelines(self._copies(results))
                        stream.flush()
                        os.fsync(stream.fileno())
                    return
            raise fault

    def _copies(self, results: Path) -> Iterator[bytes]:
        with files.reading(results, "results") as file, files.blaming(results):
            for first in range(0, self.rows, self._block_rows):
                block = np.empty(min(self._block_rows, self.rows - first), self._layout)
                for column in self.columns:
                    block[column["name"]] = file[column["name"]][first : first + len(block)]
                yield block.tobytes()

    def close(self) -> None:
        """Rows that no checkpoint counts may be lost here; they are measured again."""
        if self._stream is not None:
            with suppress(OSError):
                self._stream.close()


def _check_names(names: list[Any]) -> None:
    """Each must be the path of an HDF5 dataset that lies inside no other."""
    for name in names:
        if not isinstance(name, str) or not name.isprintable() or {"", "."} & set(name.split("/")):
            raise InputError(f'a measured quantity needs a name such as "density" or "density/up", not {name!r}')
        if any(other != name and str(other).startswith(name + "/") for other in names):
            raise InputError(f'"{name}" names both a measured quantity and a group of them')
