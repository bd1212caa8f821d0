"""Calls that the ranks should make together, from a program that each runs for itself and that may go its own way.

Such a program's numbers differ between the ranks by rounding, or by more, and then so may the calls that it makes.
So the ranks meet before each call and compare. The first time that they differ, they part, and communicate no more.
A rank that ends comes to one last meeting, so that none waits for it.
"""

import atexit
import time
from functools import cache
from typing import Any, TypeVar

import numpy as np

from fockmpi.errors import InputError
from fockmpi.parallel.library import mpi
from fockmpi.parallel.team import Team

T = TypeVar("T")

ROUNDING = 1e-9  # numbers that differ by less, relative to the largest in their array or to 1, count as the same
_EAGER_SECONDS = 0.02


class Meetings:
    """`team` is all the ranks while they agree, and this one alone after they have parted."""

    def __init__(self, team: Team) -> None:
        self._all, self._alone, self.team = team, team.group(team.size), team
        self._channel = team.split(0)
        atexit.register(self._leave)

    def rejoin(self) -> None:
        """Work together again. Collective."""
        if self.team is not self._all:
            self._channel.barrier()
            self.team = self._all

    def meet(self, call: T, patience: float) -> T:
        """The first rank's version of a call, if all have the same but for rounding. Otherwise this rank's own.

        A call is made of tuples, lists, arrays and scalars. It is an error if a rank takes `patience` seconds to come.
        """
        if self.team.size == 1:
            return call
        self._await_all(patience)
        first = self._channel.broadcast(call)
        if self._channel.any(not _is_close(first, call)):
            self.team = self._alone
            return call
        return first

    def _await_all(self, patience: float) -> None:
        request, begun = self._channel.comm.Ibarrier(), time.monotonic()
        while not request.Test():
            waited = time.monotonic() - begun
            if waited > patience:
                self.team = self._alone
                raise InputError(
                    f"rank {self._all.rank} has waited {patience:g} s for the others to call the solver. All ranks of "
                    "its communicator must make the same calls. Give comm=MPI.COMM_SELF to use it on one rank, or "
                    "raise its patience if the others are only late"
                )
            time.sleep(0 if waited < _EAGER_SECONDS else 1e-3)

    def _leave(self) -> None:
        if self.team.size > 1 and not mpi().Is_finalized() and self._channel.comm:
            self.meet(None, np.inf)


@cache
def meetings_of(team: Team) -> Meetings:
    """Those of a team. Collective."""
    return Meetings(team)


def _is_close(one: Any, other: Any) -> bool:
    if isinstance(one, tuple | list):
        return type(one) is type(other) and len(one) == len(other) and all(map(_is_close, one, other))
    if one is other or not isinstance(one, np.ndarray | float):
        return one is other or (type(one) is type(other) and one == other)
    if not isinstance(other, np.ndarray | float) or np.shape(one) != np.shape(other):
        return False
    return bool(np.abs(one - other).max(initial=0) <= ROUNDING * np.abs(one).max(initial=1))
