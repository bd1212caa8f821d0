"""When a run must stop: a signal to any rank, a wall-time budget, or the end of a SLURM allocation."""

import os
import re
import subprocess
import time
from contextlib import ExitStack
from enum import IntEnum
from math import inf
from typing import Any, Self

from fockmpi.errors import InputError, as_real
from fockmpi.parallel import signals
from fockmpi.parallel.team import Team

# EX_TEMPFAIL: the run has a checkpoint, and the same command continues it.
STOPPED_STATUS = 75
# What is left of an allocation for the launcher to end and the batch script to requeue itself.
SLURM_MARGIN_SECONDS = 30.0

_UNITS = (
    dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0)
    | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
    | dict.fromkeys(("d", "day", "days"), 86400.0)
    | {"ms": 1e-3}
)
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PART = rf"({_NUMBER}) *([a-z]+) *"


class Reason(IntEnum):
    """Why a run stops."""

    NONE = 0
    BUDGET = 1
    ALLOCATION = 2
    SIGNAL = 3

    def __str__(self) -> str:
        return ("", "the wall-time budget is spent", "the SLURM allocation is about to end", "a signal arrived")[self]


class Stopped(Exception):
    """Raised on every rank once the checkpoint of a stopping run is on disk."""


def seconds(duration: Any, what: str = "the duration") -> float:
    """A duration in seconds, from a number of seconds, `"1h30m"` or one of SLURM's forms such as `"2-12:00:00"`."""
    if as_real(duration) >= 0:
        return as_real(duration)
    text = duration.strip().lower() if isinstance(duration, str) and len(duration) < 100 else ""
    if re.fullmatch(_NUMBER, text):
        return float(text)
    parts = re.findall(_PART, text)
    if parts and not re.sub(_PART, "", text) and all(unit in _UNITS for _, unit in parts):
        return sum(float(number) * _UNITS[unit] for number, unit in parts)
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?|()(?:(\d+):)?(\d+):(\d+)", text):
        fields = match.groups()[:4] if match[1] else match.groups()[4:]
        return sum(int(field or 0) * size for field, size in zip(fields, (86400.0, 3600.0, 60.0, 1.0)))
    raise InputError(f'{what} must be a duration such as "30s", "15m", "2h" or "1-12:00:00", not {duration!r}')


def slurm_seconds_left() -> float:
    """The time until SLURM ends this job; infinite outside SLURM, without a limit, or if SLURM does not say."""
    job, end = os.environ.get("SLURM_JOB_ID", ""), os.environ.get("SLURM_JOB_END_TIME", "")
    if not job.isdigit():
        return inf
    # Older versions lack the variable, and it does not follow a limit that was raised.
    if end.isdigit() and int(end) > time.time():
        return int(end) - time.time()
    try:
        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
        answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=20)
        # One task of an array has the number of the whole array, which lists them all.
        left = [words[1] for words in map(str.split, answer.stdout.splitlines()) if words[:1] == [job]]
        return seconds(left[0])
    except (OSError, subprocess.TimeoutExpired, IndexError, InputError):
        return inf


class Watch:
    """Inside `with`, tells whether this rank has a reason to stop. Ranks must combine their answers."""

    def __init__(self, team: Team, wall_time: float | None) -> None:
        self._team, started = team, signals.started()
        left = team.on_root(slurm_seconds_left)
        self._deadlines = {
            Reason.BUDGET: inf if wall_time is None else started + wall_time,
            Reason.ALLOCATION: time.monotonic() + left - min(SLURM_MARGIN_SECONDS, left / 4),
        }

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        self._stack.enter_context(signals.listening())
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        if kind is Stopped:
            signals.settle()
            self._team.barrier()  # a launcher may reach some ranks later than the one that made them stop
            signals.settle()
        self._stack.__exit__(kind, *details)

    def seconds_left(self) -> float:
        """The time until the nearest deadline; infinite without one."""
        return min(self._deadlines.values()) - time.monotonic()

    def reason(self, reserve: float) -> Reason:
        """Why to stop now, if going on and stopping at the next chance would take `reserve` seconds."""
        if signals.stop_is_requested():
            return Reason.SIGNAL
        then = time.monotonic() + reserve
        return next((reason for reason, deadline in self._deadlines.items() if then >= deadline), Reason.NONE)
