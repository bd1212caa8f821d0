"""The orbitals that a finished run leaves, on the grid that it had."""

import json
import re
from collections.abc import Mapping

import numpy as np

from fockmpi.errors import InputError
from fockmpi.realspace import Grid, Orbitals
from fockmpi.storage.states import Contents


def orbitals_in(contents: Contents) -> Orbitals | None:
    return None if contents.orbitals is None else Orbitals(_grid_of(contents.settings), contents.orbitals)


def _grid_of(settings: Mapping[str, str]) -> Grid:
    """The settings of a run name its grid: those of a job by three keys, and those of a script in one text."""
    if found := re.fullmatch(r"Grid\((.*), periodic=(.*)\)", settings.get("the grid", "")):
        lists = f"[{found[1]}, {found[2].lower()}]".replace(",)", ")").replace("(", "[").replace(")", "]")
    else:
        given = {"grid.periodic": "[false]", **settings}
        lists = f"[{given.get('grid.points')}, {given.get('grid.extent')}, {given['grid.periodic']}]"
    try:
        points, extent, periodic = json.loads(lists)
    except ValueError:
        raise InputError("the run does not say on which grid its orbitals lie") from None
    axes = max(len(points), len(extent))
    return Grid(np.resize(points, axes).tolist(), np.resize(extent, (axes, 2)).tolist(), periodic)
