import time
from math import inf

import pytest

from fockmpi import InputError
from fockmpi.parallel.stopping import Reason, Watch, seconds, slurm_seconds_left
from fockmpi.parallel.team import world

DURATIONS = {
    "0.5s": 0.5,
    "15m": 900,
    " 2 H ": 7200,
    "1h30m": 5400,
    "1 day 2 hours": 93600,
    "250ms": 0.25,
    "1e3": 1000,
    12: 12,
    "4:05": 245,
    "01:30:00": 5400,
    "2-12": 216000,
    "1-00:01": 86460,
    "1-02:03:04": 93784,
}


def test_durations():
    assert {text: seconds(text) for text in DURATIONS} == DURATIONS


@pytest.mark.parametrize("text", ["", "soon", "-1s", "5 parsecs", "1h30", "1:2:3:4", -1, float("nan"), True, None])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(InputError, match="wall_time must be a duration"):
        seconds(text, "wall_time")


@pytest.fixture
def squeue(tmp_path, monkeypatch):
    """Job 7, with a stand-in as the only `squeue` on the path."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)

    def answer(text):
        (tmp_path / "squeue").write_text(f"#!/bin/sh\necho '{text}'\n")
        (tmp_path / "squeue").chmod(0o755)

    return answer


@pytest.mark.parametrize(
    ("answer", "left"), [("7 1-00:00:01", 86401), ("8 0:10\n7 5:00", 300), ("7 UNLIMITED", inf), ("", inf), (None, inf)]
)
def test_squeue_tells_the_time_left(squeue, answer, left):
    if answer is not None:
        squeue(answer)
    assert slurm_seconds_left() == left


def test_the_earlier_of_budget_and_allocation_stops_a_run(squeue, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 50_000))
    assert [Watch(world(), 90_000).reason(reserve) for reserve in (0, 49_990)] == [Reason.NONE, Reason.ALLOCATION]
    assert [Watch(world(), 10_000).reason(reserve) for reserve in (0, 10_000)] == [Reason.NONE, Reason.BUDGET]
