"""The ranks that work on one space."""

from functools import cache, cached_property
from typing import Any

from fockmpi.errors import InputError
from fockmpi.parallel.collectives import Ranks
from fockmpi.parallel.library import allowed_cores, alone_in_step, mpi, under_mpi, unlink_segments
from fockmpi.parallel.nodes import Nodes


class Team(Ranks):
    """A private copy of a communicator, which knows what ranks share a host."""

    def __init__(self, comm: Any) -> None:
        super().__init__(None if comm is None or comm.size == 1 else comm.Dup())
        self.node_cores, self.host = [allowed_cores()], 0  # a host is named by its first rank
        if self.size > 1:
            host = self.comm.Split_type(mpi().COMM_TYPE_SHARED)
            self.node_cores, self.host = host.allgather(allowed_cores()), host.bcast(self.rank)
            host.Free()
        self.node_size = len(self.node_cores)
        self._groups: dict[int, Team] = {1: self}

    def group(self, count: int) -> "Team":
        """This rank's team when all form so many equal groups of consecutive ranks. Collective."""
        if count not in self._groups:
            self._groups[count] = Team(self.split(self.rank * count // self.size).comm)
            self._parts.append(self._groups[count])
        return self._groups[count]

    @cached_property
    def nodes(self) -> Nodes:
        """The ranks by their hosts. Collective."""
        return Nodes(self, self.host)

    @cached_property
    def apart(self) -> Nodes:
        """Each rank as a node of its own, for where memory cannot be shared. Collective."""
        return Nodes(self, self.rank)


@cache
def world() -> Team:
    """All ranks of the job."""
    alone = (alone_in_step() and not under_mpi()) or mpi() is None
    team = Team(None if alone else mpi().COMM_WORLD)
    unlink_segments()  # making the team was collective, so every rank has its segments mapped by now
    return team


@cache
def _attribute_key() -> int:
    # MPI has few communicators to give (MPICH 2048), so a team's copy goes when its original is freed.
    return mpi().Comm.Create_keyval(delete_fn=lambda comm, key, team: team.free())


def team_of(comm: Any) -> Team:
    """The one team of an mpi4py communicator; None means all ranks. A team is accepted as it is."""
    if isinstance(comm, Team):
        return comm
    if comm is None:
        return world()
    if mpi() is None or not isinstance(comm, mpi().Intracomm) or not comm:
        raise InputError(f"comm must be an mpi4py intracommunicator that includes this rank, not {comm!r}")
    if comm == mpi().COMM_WORLD:
        return world()
    if comm.Get_attr(_attribute_key()) is None:
        comm.Set_attr(_attribute_key(), Team(comm))
    return comm.Get_attr(_attribute_key())
