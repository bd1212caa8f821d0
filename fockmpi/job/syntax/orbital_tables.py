"""The tables of a job file that say which orbitals it has: `[orbitals]` and `[convergence]`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from fockmpi.job.syntax.values import BY_SPECIES, Flag, KeyProblem, Positive, Several, Size, Table

MAX_RUNS = 100


class OrbitalsTable(Table):
    self_consistent: Flag = False
    regularization: Positive | None = None
    starts: Size | None = None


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
