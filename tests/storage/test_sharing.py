"""Every rank writes and reads its own part of a file."""

import errno
import io
import os
import shutil
import zlib
from collections import Counter
from contextlib import contextmanager, nullcontext
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from accidents import damage, full_disk

import fockmpi as fm
from fockmpi.parallel.team import Team, world
from fockmpi.storage import checkpoints, files, shared, stripes, trees
from fockmpi.storage.checksums import followed_by

pytestmark = pytest.mark.ranks

STRIPE = 256
IS_LAST = world().rank == world().size - 1


@pytest.fixture(autouse=True)
def small_stripes(monkeypatch):
    monkeypatch.setattr(stripes, "STRIPE_BYTES", STRIPE)
    monkeypatch.setattr(files, "BLOCK_BYTES", 1000)


def states_of(*sizes):
    return [fm.Space(fm.Bosons("a", size - 1, 2)).random_state(size, (float, complex)[size % 2]) for size in sizes]


def write(folder, states):
    checkpoints.write_checkpoint(world(), folder, {"states": states, "array": np.arange(50.0)}, bool)


def check(folder, states, wanted=True):
    path, tree = checkpoints.newest_checkpoint(world(), folder, bool, lambda _: wanted)
    for stored, state in zip(tree["states"], states, strict=True):
        assert np.array_equal(trees.loaded(stored, state.space).local, state.local)
    return path


def check_by_hand(path, states):
    data = path.read_bytes()
    assert data[:512].split() == [b"fockmpi", b"bytes=%d" % len(data), b"crc32=%08x" % zlib.crc32(data[512:])]
    with h5py.File(path) as file:
        for index, state in enumerate(states):
            assert np.array_equal(file[f"states/{index}"], whole := state.to_numpy())
            assert file[f"states/{index}"].attrs["crc32"] == zlib.crc32(whole)


def test_checksums_of_parts_combine():
    data = np.random.default_rng(0).bytes(70_000)
    for cut in 0, 1, 4464, 69_999, 70_000:
        assert followed_by(zlib.crc32(data[:cut]), len(data) - cut) ^ zlib.crc32(data[cut:]) == zlib.crc32(data)
    # The polynomial is primitive, so its powers of x repeat after 2^32 - 1.
    assert followed_by(0xC0FFEE, 300 * (2**32 - 1) + 5) == followed_by(0xC0FFEE, 5)


def test_each_stripe_has_one_writer_and_each_byte_is_written_once(shared_path, monkeypatch):
    states, written, store = states_of(2, 700, 3, 5, 33, 64, 301, 2, 97), [], shared._store_bytes

    def noting(stream, offset, block):
        written.extend(range(offset, offset + len(block)))
        store(stream, offset, block)

    monkeypatch.setattr(shared, "_store_bytes", noting)
    write(shared_path, states)
    everyone = world().collect(written)
    assert sum(map(len, everyone)) == sum(state.to_numpy().nbytes for state in states)
    assert set(Counter(stripe for own in everyone for stripe in {byte // STRIPE for byte in own}).values()) == {1}
    check_by_hand(check(shared_path, states), states)
    check(shared_path, states, wanted=False)


@contextmanager
def traffic():
    """The bytes that this rank reads and writes, as Linux counts them, what it sends, and its collectives."""

    def of_files():
        fields = dict(line.split(": ") for line in Path("/proc/thread-self/io").read_text().splitlines())
        return Counter(read=int(fields["rchar"]), written=int(fields["wchar"]))

    def counting(name):
        def call(team, *arguments):
            if name == "exchange":
                counts["messages"] += sum(array.nbytes for transfers in arguments for _, array in transfers)
            else:
                counts.update(collectives=1, messages=len(repr(arguments)))
            return original(team, *arguments)

        original = getattr(Team, name)
        return call

    counts, before = Counter(), of_files()
    names = "exchange", "sum", "max", "broadcast", "collect", "barrier"
    with mock.patch.multiple(Team, **{name: counting(name) for name in names}):
        yield counts
    counts.update(of_files() - before)


@pytest.mark.skipif(not os.path.exists("/proc/thread-self/io"), reason="needs Linux's counts of bytes")
def test_no_rank_passes_more_than_its_share(shared_path):
    atoms = fm.Bosons("atoms", 10, 10)
    H, start = atoms.number(0), fm.Space(atoms).random_state(1, complex)
    share, others = start.local.nbytes, 100_000  # all else that a run's files and messages hold

    def evolve(folder):
        return list(fm.evolve(H, start, [0.0], checkpoint=shared_path / folder))[-1][1]

    evolve("imports"), evolve("imports")
    path = shared_path / "state.h5"
    for kind, action in [
        ("written", lambda: evolve("run")),
        ("read", lambda: evolve("run")),
        ("read", lambda: fm.load(shared_path / "run")),
        ("written", lambda: fm.save(path, start)),
        ("read", lambda: fm.load(path)),
    ]:
        with traffic() as counts:
            state = action()
        assert state is None or np.array_equal(state.local, start.local)
        assert (
            share - STRIPE <= counts[kind] <= counts["read"] + counts["written"] + counts["messages"] < share + others
        )


@pytest.mark.skipif(not os.path.exists("/proc/thread-self/io"), reason="needs Linux's counts of bytes")
def test_the_collectives_of_a_file_do_not_depend_on_its_contents(shared_path):
    def collectives(states):
        with traffic() as counts:
            write(shared_path, states)
            checkpoints.newest_checkpoint(world(), shared_path, bool, bool)
        return counts["collectives"]

    assert collectives(states_of(2)) == collectives(states_of(900, 5, 301))


@pytest.mark.parametrize("is_blind", [IS_LAST, True], ids=["the last rank", "all but rank 0"])
def test_ranks_that_have_another_folder_of_that_name(shared_path, monkeypatch, is_blind):
    """First theirs is empty. Then it has a stale checkpoint of the same length and time, and then a damaged copy."""
    folder, local, states = shared_path / "first node", shared_path / "other node", states_of(700, 3, 301)
    world().on_root(lambda: (folder.mkdir(), local.mkdir()))
    same_file = shared._same_file
    if is_blind:
        monkeypatch.setattr(shared, "_same_file", lambda path, *details: same_file(local / path.name, *details))

    def copy():
        world().on_root(lambda: shutil.copy2(folder / "checkpoint.h5", local))

    write(folder, [2 * state for state in states])
    assert not world().any(os.listdir(local))
    copy()
    write(folder, states)
    world().on_root(lambda: shutil.copystat(folder / "checkpoint.h5", local / "checkpoint.h5"))
    check_by_hand(check(folder, states), states)
    copy()
    damage(local / "checkpoint.h5", "flip", 0.99)
    world().on_root(lambda: shutil.copystat(folder / "checkpoint.h5", local / "checkpoint.h5"))
    assert check(folder, states, wanted=False).name == "checkpoint.h5"


@contextmanager
def failing(how):
    """Writing amplitudes fails on the last rank alone."""
    error = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    class FailsToClose(io.FileIO):
        def close(self):
            was_open = not self.closed
            super().close()
            if was_open and self.mode == "rb+":
                raise error

    accident = {
        "write": full_disk(3000),
        "sync": mock.patch.object(shared, "os", mock.Mock(wraps=os, fsync=mock.Mock(side_effect=error))),
        "close": mock.patch.object(files, "Patient", type("Late", (files.Patient, FailsToClose), {})),
    }
    with accident[how] if IS_LAST else nullcontext():
        yield


@pytest.mark.parametrize("how", ["write", "sync", "close"])
def test_a_failure_on_one_rank_is_raised_on_all_and_loses_nothing(shared_path, how):
    states = states_of(700, 301)
    for _ in range(2):
        write(shared_path, states)
    before = {path: path.read_bytes() for path in shared_path.iterdir()}
    world().barrier()
    rank = rf" \(rank {world().size - 1}, on " if world().size > 1 else ""
    with failing(how), pytest.raises(OSError, match=rf"cannot write .*checkpoint\.h5: No space left on device{rank}"):
        write(shared_path, [2 * state for state in states])
    world().barrier()
    assert {path: path.read_bytes() for path in shared_path.iterdir()} == before


def test_an_agent_that_fails_leaves_no_client_waiting(shared_path, monkeypatch):
    states = states_of(700)
    write(shared_path, states)
    monkeypatch.setattr(shared, "_same_file", lambda *_: None)
    monkeypatch.setattr(shared, "_store_bytes", mock.Mock(side_effect=OSError(errno.EIO, "no answer")))
    with pytest.raises(OSError, match=r"cannot write .*no answer"):
        write(shared_path, states)
    check(shared_path, states)


@pytest.mark.parametrize("step", [173, pytest.param(1, marks=pytest.mark.slow)])
def test_a_flipped_bit_anywhere_in_a_checkpoint_is_damage(shared_path, step):
    write(shared_path, states_of(40, 31))
    path = shared_path / "checkpoint.h5"
    whole = path.read_bytes()
    for place in range(0, len(whole), step):
        flipped = whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        world().barrier()
        world().on_root(lambda data=flipped: path.write_bytes(data))
        with pytest.raises(files.DamagedFile):
            trees.read_tree(world(), path, bool, bool)


@pytest.mark.parametrize("storage", [{"compression": "gzip"}, {"dtype": [("i", float), ("r", float)]}, {}], ids=str)
def test_a_state_that_another_program_stored_again(shared_path, storage):
    (state,), path = states_of(301), shared_path / "state.h5"
    fm.save(path, state)

    def store_again():
        with h5py.File(path, "a") as file:
            values, attributes = file["amplitudes"][:], dict(file["amplitudes"].attrs)
            del file["amplitudes"]
            if "dtype" in storage:
                values = np.rec.fromarrays([values.imag, values.real], storage["dtype"])
            file.create_dataset("amplitudes", data=values, **storage).attrs.update(attributes)

    world().on_root(store_again)
    if "dtype" in storage:
        with pytest.raises(fm.InputError, match="do not fit"):
            fm.load(path)
    else:
        assert np.array_equal(fm.load(path).local, state.local)


def test_slices_of_unlike_types_are_refused(shared_path):
    if world().size == 1:
        pytest.skip("one rank has one slice")
    (state,) = states_of(40)
    with pytest.raises(fm.InputError, match="real on some ranks"):
        fm.save(shared_path / "state.h5", fm.State(state.space, state.local.astype(complex if IS_LAST else float)))
