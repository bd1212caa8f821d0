"""Sets of addresses, against Python's sets."""

import numpy as np
import pytest

from fockmpi.action.paging.routes import _paced, epochs
from fockmpi.action.paging.runs import Runs, moves
from fockmpi.parallel import messages


def random_runs(rng):
    return Runs.packed(*np.sort(rng.integers(0, 60, 2 * rng.integers(0, 7))).reshape(-1, 2).T)


def places(runs):
    return {start + i: place + i for start, stop, place in zip(*runs) for i in range(stop - start)}


@pytest.mark.parametrize("seed", range(30))
def test_runs_behave_as_sets(seed):
    rng = np.random.default_rng(seed)
    one, other = random_runs(rng), random_runs(rng).shifted(100)
    a, b = places(one), places(other)
    assert places(Runs.union([one, other])) == {address: i for i, address in enumerate(sorted({*a, *b}))}
    assert places(one.within(other)) == {address: a[address] for address in a if address in b}
    assert places(one.without(other)) == {address: a[address] for address in a if address not in b}
    assert [item for part in range(3) for item in places(one.share(part, 3)).items()] == list(a.items())
    moved = [(here + i, there + i) for here, there, length in moves([one], other) for i in range(length)]
    assert moved == [(a[address], b[address]) for address in a if address in b]


def test_an_epoch_ends_when_its_room_is_full():
    steps = [Runs.of_span(span) for span in [(0, 4), (2, 6), (0, 3), (10, 13), (20, 40), (20, 21)]]
    assert [(list(numbers), runs.size) for numbers, runs in epochs(steps, 8)] == [
        ([0, 1, 2], 6),
        ([3], 3),
        ([4], 20),
        ([5], 1),
    ]


def test_pages_are_asked_for_at_an_even_rate_and_before_their_step():
    assert _paced([10] * 6) == [0, 0, 0, 1, 2, 3]
    assert _paced([0, 0, 0, 0, 30, 30]) == [0, 0, 0, 0, 0, 1]
    assert _paced([60, 0, 0, 0, 0, 1]) == [0, 0, 0, 1, 2, 3]


def test_messages_are_bounded_and_cover_their_pieces(monkeypatch):
    monkeypatch.setattr(messages, "LONG_PIECE", 8)
    monkeypatch.setattr(messages, "LONGEST_MESSAGE", 16)
    lengths = np.array([3, 40, 7, 7, 7, 7, 7, 8, 16, 1])
    starts = np.cumsum(lengths + 1) - lengths
    found = list(messages._messages(starts, lengths))
    assert max(own.sum() for _, own in found) < 16 + 8
    covered = [place + i for message in found for place, length in zip(*message) for i in range(length)]
    assert covered == [start + i for start, length in zip(starts, lengths) for i in range(length)]
