"""One file, of which every rank reads or writes its own bytes.

A network file system shows a node what others wrote only if they closed the file before it opened it. So the file is
opened afresh for each use, and closed everywhere before the use ends. A rank that does not see the file, as when the
folder is on a disk of rank 0's node, has an *agent* among those that do, and passes its bytes to it a block at a time.
"""

import os
import socket
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fockmpi.parallel.team import Team
from fockmpi.storage import files

# An offset in the file, and the bytes that belong there.
Piece = tuple[int, np.ndarray]
# Fills a block of bytes with what an open file has at an offset.
Fetch = Callable[[Any, int, np.ndarray], None]

_HEAD_BYTES = 1024
_AMPLITUDE_BYTES = 16


def _identity(stream: Any) -> tuple[Any, ...]:
    """What tells a file from another of its name on another node's disk. Its head has its seal or its checksum."""
    status = os.fstat(stream.fileno())
    return status.st_ino, status.st_size, status.st_mtime_ns, os.pread(stream.fileno(), _HEAD_BYTES, 0)


def _same_file(path: Path, mode: str, identity: tuple[Any, ...]) -> Any:
    """The open file, if this rank finds at the path the one that rank 0 found."""
    with suppress(OSError), ExitStack() as stack:
        if path.is_file() and _identity(stream := stack.enter_context(files.Patient(path, mode))) == identity:
            stack.pop_all()
            return stream
    return None


def _blocks(size: int) -> Iterator[slice]:
    """Parts of so many bytes, none of which splits an amplitude."""
    step = max(1, files.BLOCK_BYTES // _AMPLITUDE_BYTES) * _AMPLITUDE_BYTES
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def fetch_bytes(stream: Any, offset: int, block: np.ndarray) -> None:
    """The `Fetch` for bytes that lie in the file as they do in memory."""
    stream.seek(offset)
    while len(block):
        if not (count := stream.readinto(block)):
            raise OSError("it is cut short")
        block = block[count:]


def _store_bytes(stream: Any, offset: int, block: np.ndarray) -> None:
    stream.seek(offset)
    stream.write(block)
    if stream.failure is not None:
        raise stream.failure


class SharedFile:
    """All ranks call `read` and `write` in the same order. `stream` is None on those that do not see the file.

    A rank that fails goes on passing messages, so that none waits for ever, and keeps the cause as `failure`.
    """

    def __init__(self, team: Team, stream: Any) -> None:
        self._team, self._stream = team, stream
        self.failure: Exception | None = None
        self._agent, self._clients = team.rank, []
        if team.any(stream is None):
            sees = team.sum((np.arange(team.size) == team.rank) * int(stream is not None))
            seeing, blind = np.flatnonzero(sees), np.flatnonzero(sees == 0)
            agents = np.resize(seeing, len(blind))
            self._clients = blind[agents == team.rank].tolist()
            if stream is None:
                self._agent = int(agents[np.searchsorted(blind, team.rank)])

    def write(self, pieces: Sequence[Piece]) -> None:
        """Write this rank's pieces. Every rank has as many, and any may be empty."""
        self._announce([(offset, len(data)) for offset, data in pieces])
        for offset, data in pieces:
            for part in _blocks(len(data)):
                if self._stream is None:
                    self._team.exchange([(self._agent, data[part])], [])
                else:
                    self._attempt(_store_bytes, offset + part.start, data[part])
        for client, offset, block in self._errands(len(pieces)):
            self._team.exchange([], [(client, block)])
            self._attempt(_store_bytes, offset, block)

    def read(self, offset: int, size: int, into: np.ndarray | None, fetch: Fetch = fetch_bytes) -> int:
        """The checksum of this rank's range of bytes, which also go `into` an array if one is given."""
        self._announce([(offset, size)])
        checksum = 0
        for start, block in self._places(offset, size, into):
            if self._stream is None:
                self._team.exchange([], [(self._agent, block)])
            else:
                self._attempt(fetch, start, block)
            checksum = zlib.crc32(block.data, checksum)
        for client, start, block in self._errands(1):
            self._attempt(fetch, start, block)
            self._team.exchange([(client, block)], [])
        return checksum

    def _attempt(self, action: Fetch, offset: int, block: np.ndarray) -> None:
        try:
            if self.failure is None:
                action(self._stream, offset, block)
        except Exception as error:
            self.failure = error

    def _announce(self, ranges: list[tuple[int, int]]) -> None:
        if self._stream is None:
            self._team.exchange([(self._agent, np.array(ranges, np.int64))], [])

    def _errands(self, count: int) -> Iterator[tuple[int, int, np.ndarray]]:
        """For each block of the ranges that the clients announce: the client, the offset, and room for the block."""
        for client in self._clients:
            ranges = np.empty((count, 2), np.int64)
            self._team.exchange([], [(client, ranges)])
            for offset, size in ranges.tolist():
                yield from ((client, *place) for place in self._places(offset, size))

    @staticmethod
    def _places(offset: int, size: int, into: np.ndarray | None = None) -> Iterator[Piece]:
        """Each block of a range, as a part of `into`, or else in one buffer that serves them all."""
        buffer = None
        for part in _blocks(size):
            if into is not None:
                yield offset + part.start, into[part]
            else:
                buffer = np.empty(part.stop, np.uint8) if buffer is None else buffer
                yield offset + part.start, buffer[: part.stop - part.start]


@contextmanager
def _naming_the_rank(team: Team) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if team.size == 1:
            raise
        raise OSError(f"{error.strerror or error} (rank {team.rank}, on {socket.gethostname()})") from None


@contextmanager
def sharing(
    team: Team, path: Path, mode: str, explain: Callable[[], AbstractContextManager[None]]
) -> Iterator[SharedFile]:
    """The file that rank 0 has at `path`, to read ("r") or to write into ("r+"), in a fixed number of collectives.

    Afterwards all that was written is on disk. A failure on any rank is raised on all, as `explain` words it.
    """
    stream: Any = None

    def open_first() -> tuple[Path, tuple[Any, ...]]:
        nonlocal stream
        with explain():
            stream = files.Patient(path, mode)
            return path.absolute(), _identity(stream)

    try:
        place, identity = team.on_root(open_first)
        if stream is None:
            stream = _same_file(place, mode, identity)
        # No rank gets past this collective, to change the file, before all have looked at it.
        shared = SharedFile(team, stream)
        yield shared
        with team.together(), explain(), _naming_the_rank(team):
            if stream is not None:
                with stream:
                    if shared.failure is not None:
                        raise shared.failure
                    if stream.writable():
                        os.fsync(stream.fileno())
    finally:
        if stream is not None:
            with suppress(OSError):
                stream.close()
