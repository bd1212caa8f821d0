"""When a run writes checkpoints and when it stops, on a clock that only its steps and checkpoints move."""

import signal
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from kept_dimer import ATOMS, HOPPING

import fockmpi as fm
from fockmpi.parallel import signals, stopping
from fockmpi.parallel.stopping import Stopped
from fockmpi.parallel.team import world
from fockmpi.runs import identity, run
from fockmpi.runs.calculation import Calculation, Search
from fockmpi.storage import checkpoints

pytestmark = pytest.mark.ranks


@pytest.fixture
def follow(shared_path, monkeypatch):
    """Take steps of 10 s until `until` or a stop. Returns the start and end of each checkpoint, and the time."""
    clock, write = SimpleNamespace(now=0.0), checkpoints.write_checkpoint
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(run, "time", clock)
    monkeypatch.setattr(stopping, "time", clock)
    monkeypatch.setattr(signals, "started", clock.monotonic)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    space = fm.Space(ATOMS)
    search = Search(HOPPING, space, options={"tolerance": None})
    calculation = Calculation(space, search, identity.of_search(search), lambda _: {})

    def follow(costs, until, during=bool, **options):
        clock.now, spans = 0.0, []

        def slow_write(*arguments):
            write(*arguments)
            spans.append((clock.now, clock.now + costs[min(len(spans), len(costs) - 1)]))
            clock.now = spans[-1][1]
            during()

        monkeypatch.setattr(checkpoints, "write_checkpoint", slow_write)
        with suppress(Stopped), run.Run(calculation, run.Options(shared_path, **options), run.Reporter()) as kept:
            while clock.now < until:
                clock.now += 10
                kept.pause(dict)
        return np.array(spans), clock.now

    return follow


def gaps(spans):
    return (spans[1:, 0] - spans[:-1, 1]).tolist()


def test_the_interval_counts_from_the_end_of_a_checkpoint(follow):
    assert gaps(follow([15], 450, checkpoint_every=100)[0]) == [100, 100, 100]


def test_slow_checkpoints_are_spaced_out_but_not_after_one_slow_write(follow):
    assert gaps(follow([60], 900, checkpoint_every=20)[0]) == [20, 300, 300]
    assert gaps(follow([0, 60, 0], 140, checkpoint_every=20, overwrite=True)[0]) == [20, 20, 20]


@pytest.mark.parametrize("cost", [5, 100, 300, 600])
def test_a_deadline_is_kept_although_no_checkpoint_has_been_timed(follow, cost):
    for slower in 1 / 5, 1:  # the second allocation has fewer nodes
        spans, end = follow([slower * cost], 2000, checkpoint_every=5000, wall_time=1000)
        assert 1000 - 2 * slower * cost - 10 <= end == spans[-1, 1] <= 1000
        assert len(spans) <= 2


def test_a_signal_during_a_checkpoint_needs_no_other(follow):
    def signal_the_last_rank():
        if world().rank == world().size - 1:
            signal.raise_signal(signal.SIGUSR1)

    spans, end = follow([50], 1000, signal_the_last_rank, checkpoint_every=100)
    assert (spans.tolist(), end) == ([[100, 150]], 150)
