import numpy as np
import pytest

import fockmpi as fm
from fockmpi.parallel import collectives
from fockmpi.parallel import team as team_module
from fockmpi.parallel.library import mpi
from fockmpi.parallel.memory import available_memory, node_memory
from fockmpi.parallel.team import world
from fockmpi.parallel.threads import thread_count

pytestmark = pytest.mark.ranks


class Watched:
    """A communicator that notes the size of every buffer."""

    def __init__(self, comm):
        self.comm, self.sizes = comm, [0]

    def __getattr__(self, name):
        def call(*arguments):
            self.sizes += [argument.nbytes for argument in arguments if isinstance(argument, np.ndarray)]
            return getattr(self.comm, name)(*arguments)

        return call


def test_long_messages_go_in_chunks(monkeypatch):
    team, whole = world(), np.arange(1001) * (1 + 2j)
    watched = Watched(team.comm)
    monkeypatch.setattr(collectives, "CHUNK_BYTES", 160)
    monkeypatch.setattr(team, "comm", watched)
    slices, found = team.slices(1001), np.zeros(1001, complex)
    own = slice(*slices[team.rank : team.rank + 2])
    found[own] = whole[own]
    team.assemble(found, slices)
    assert (found == whole).all()
    team.combine(found)
    assert (found == team.size * whole).all()
    assert (team.sum(whole) == team.size * whole).all()
    assert (team.broadcast(whole + team.rank) == whole).all()
    after, before = (team.rank + 1) % team.size, (team.rank - 1) % team.size
    team.exchange([(after, whole + team.rank)], [(before, found)])
    assert (found == whole + before).all()
    assert max(watched.sizes) <= 160


def test_slices_of_a_space_too_large_to_multiply_by_the_rank():
    dimension, count = 2**62 - 5, 8191
    assert collectives.equal_slices(dimension, count).tolist() == [dimension * r // count for r in range(count + 1)]


def test_rows_are_dealt_to_their_ranks():
    team = world()
    counts = (team.rank + np.arange(team.size)) % 3
    rows = np.array([(team.rank, to) for to in range(team.size)]).repeat(counts, axis=0)
    arrived, arriving = team.deal(rows, counts)
    assert arriving.tolist() == counts.tolist()
    assert arrived.tolist() == [[sender, team.rank] for sender in range(team.size) for _ in range(counts[sender])]


def test_an_error_on_one_rank_is_raised_on_all():
    team = world()
    with pytest.raises(KeyError, match="last"), team.together():
        if team.rank == team.size - 1:
            raise KeyError("last")
    with pytest.raises(ZeroDivisionError):
        team.on_root(lambda: 1 / 0)
    assert team.on_root(lambda: team.rank + 5) == 5


@pytest.mark.skipif(mpi() is None, reason="needs an MPI library")
def test_each_part_of_a_split_communicator_works_on_its_own():
    part = world().rank % 2
    comm, atoms = mpi().COMM_WORLD.Split(part), fm.Bosons("atoms", 3 + part, 2)
    state = fm.Space(atoms, comm=comm).random_state(part)
    assert state.space == fm.Space(atoms, comm=comm)
    assert fm.expectation(atoms.number(0) + atoms.number(1), state) == pytest.approx(3 + part)


@pytest.mark.skipif(mpi() is None, reason="needs an MPI library")
def test_freeing_a_communicator_frees_its_private_copy():
    comm = mpi().COMM_WORLD.Dup()
    team = team_module.team_of(comm)
    comm.Dup().Free()
    assert team.sum(1) == world().size
    comm.Free()
    assert team.size == 1 or team.comm == mpi().COMM_NULL


@pytest.mark.skipif(mpi() is None, reason="needs an MPI library")
def test_ranks_on_communicators_of_their_own_still_share_the_node():
    alone = fm.Space(fm.Bosons("atoms", 1, 2), comm=mpi().COMM_SELF).team
    assert world().sum(available_memory(alone)) <= node_memory()
    assert available_memory(alone) == available_memory(world())
    assert world().sum(thread_count.__wrapped__()) <= max(world().size, len(set().union(*world().node_cores)))
