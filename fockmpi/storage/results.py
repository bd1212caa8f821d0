"""`results.h5`: written whole under another name and renamed, so that it can be read at any moment.

Nothing here is collective.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from fockmpi.errors import InputError
from fockmpi.storage import files
from fockmpi.storage.quantities import Axis, Quantity
from fockmpi.storage.series import Series, type_and_shape

NAME = "results.h5"


class _Scales:
    """The dimension scales, all at the root. netCDF readers know an axis by its name alone."""

    def __init__(self, file: Any, names: list[str]) -> None:
        self._file = file
        self._taken = {name.split("/")[0] for name in names}
        self._made: dict[str, np.ndarray] = {}

    def mark(self, dataset: Any, label: str) -> Any:
        """Make a dataset the scale of the axes with this label."""
        dataset.make_scale(dataset.name[1:])
        dataset.attrs["long_name"] = label
        self._taken.add(dataset.name[1:])
        return dataset

    def attach(self, dataset: Any, axes: list[dict[str, Any]], first: tuple[Any, ...] = ()) -> None:
        """Label the axes of a dataset, after those that the scales `first` label."""
        scales = list(first)
        for axis in axes:
            scales.append(self._find(axis["name"], axis["values"], scales))
        for dimension, scale in zip(dataset.dims, scales):
            dimension.attach_scale(scale)
            dimension.label = scale.name[1:]

    def _find(self, label: str, values: np.ndarray, used: list[Any]) -> Any:
        for number in count(1):
            name = label.replace("/", "_") + (f"_{number}" if number > 1 else "")
            if name not in self._taken:
                self._made[name] = values
                return self.mark(self._file.create_dataset(name, data=values), label)
            if name in self._made and np.array_equal(self._made[name], values) and self._file[name] not in used:
                return self._file[name]


def write_results(
    folder: Path, series: Series, arrays: Mapping[str, Mapping[str, Any]], row_axis: str, **attributes: str
) -> None:
    """Publish the rows of a series, and the `arrays` (values and axes by name) that belong to no row."""
    with files.replacing(folder / NAME, "results") as file:
        file.attrs.update(attributes | {"row_axis": row_axis, "rows": series.rows})
        datasets = {}
        for column in series.columns:
            dtype, shape = type_and_shape(column)
            datasets[column["name"]] = file.create_dataset(column["name"], (series.rows, *shape), dtype)
        first = 0
        for block in series.blocks():
            for name, dataset in datasets.items():
                dataset[first : first + len(block)] = block[name]
            first += len(block)
        scales = _Scales(file, [*datasets, *arrays])
        if series.rows:
            rows = datasets.pop(row_axis, None) or file.create_dataset(row_axis, data=np.arange(series.rows))
            scales.mark(rows, row_axis)
        for column in series.columns:
            if column["name"] in datasets:
                scales.attach(datasets[column["name"]], column["axes"], (rows,))
        for name, array in arrays.items():
            scales.attach(file.create_dataset(name, data=array["values"]), array["axes"])


class Results:
    """An open results file. `results[name]` reads a quantity, whose axes include that of the rows."""

    def __init__(self, file: Any, path: Path) -> None:
        import h5py

        self._file, self.path = file, path
        self.status: str = file.attrs["status"]
        self.row_axis: str = file.attrs["row_axis"]
        self.rows = int(file.attrs["rows"])
        self.job: str = file.attrs["job"]
        self.version: str = file.attrs["fockmpi_version"]
        self.physics: dict[str, str] = json.loads(file.attrs["physics"])
        paths: list[str] = []
        file.visit(paths.append)
        self.names = [name for name in paths if isinstance(file[name], h5py.Dataset) and not file[name].is_scale]

    def _dataset(self, name: str) -> Any:
        if name not in self.names:
            raise InputError(f'{self.path} has no "{name}"; it has {", ".join(self.names) or "nothing yet"}')
        return self._file[name]

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of a quantity, without reading it."""
        return self._dataset(name).shape

    def axes(self, name: str) -> tuple[Axis, ...]:
        """The axes of a quantity, with their coordinates."""
        with files.blaming(self.path):
            dataset = self._dataset(name)
            return tuple(
                Axis(scales[0].attrs["long_name"], scales[0][()]) if len(scales) else Axis("index", np.arange(length))
                for scales, length in zip(dataset.dims, dataset.shape)
            )

    def __getitem__(self, name: str) -> Quantity:
        with files.blaming(self.path):
            return Quantity(self._dataset(name)[()], self.axes(name))


@contextmanager
def open_results(source: str | os.PathLike[str]) -> Iterator[Results]:
    """The results in a run's folder, or in a file. They stay as they are now, also while the job goes on."""
    path = Path(source)
    if not path.is_dir() and path.suffix in ("", ".toml") and (guess := Path(f"{path.stem}.out")).is_dir():
        raise InputError(f"{path} is not a run's folder or its results; did you mean {guess}?")
    if path.is_dir():
        if not (path / NAME).exists():
            raise InputError(f"{path} has no {NAME}: it is no run's folder, or the run has measured nothing yet")
        path /= NAME
    with files.reading(path, "results") as file:
        with files.blaming(path):
            results = Results(file, path)
        yield results
