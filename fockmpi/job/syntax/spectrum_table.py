"""A `[spectra.NAME]` table of a job file."""

from typing import Annotated

from fockmpi.job.syntax.values import Flag, Interval, Name, Positive, Profile, Table, profile, whole
from fockmpi.solvers.spectra import MAX_STEPS, default_steps

MAX_COMPLEX_FREQUENCIES = 10**4


class SpectrumTable(Table):
    operator: Name
    other: Name | None = None
    spectral_function: Flag = False
    broadening: Positive | None = None
    frequencies: Interval | None = None
    points: Annotated[int, whole(2, 10**6)] = 1001
    complex_frequencies: Annotated[Profile, profile("n")] | None = None
    complex_points: Annotated[int, whole(1, MAX_COMPLEX_FREQUENCIES)] | None = None
    steps: Annotated[int, whole(1, MAX_STEPS)] | None = None
    tolerance: Positive | None = None

    @property
    def default_steps(self) -> int:
        return default_steps(self.broadening) if self.complex_frequencies is None else MAX_STEPS
