"""Ends the ranks of a job whose nodes can no longer reach each other.

MPI may wait for a silent node for good, and a launcher cannot end the ranks beyond a dead link, of which one may hold
the run's lock. A limit on waiting would also end a long step. So each rank keeps an idle TCP connection, a *line*, to
the next one in a ring. The kernels probe it and answer the probes, however busy the ranks are, and even if they are
suspended. A rank whose line breaks passes that on round the ring, and ends.
"""

import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from math import ceil
from typing import Any, NamedTuple, NoReturn

from fockmpi.parallel.stopping import seconds

VARIABLE, DEFAULT_TIMEOUT = "FOCKMPI_LINK_TIMEOUT", "5m"
# EX_UNAVAILABLE: the fault is not the job's, and the same command goes on from the last checkpoint.
CUT_OFF_STATUS = 69
# How long a rank listens for the one before it, and how long a caller has to give the password.
LISTENING_SECONDS, PASSWORD_SECONDS = 120.0, 10.0
_LOOPBACK = "127.0.0.1"
_WELCOME, _ALARM = b"+", b"!"
_LONGEST_TIMEOUT = 86400.0

_lines: list[socket.socket] = []


class Invitation(NamedTuple):
    """How the rank before reaches this one."""

    host: str
    port: int
    password: bytes


def watch_links(comm: Any) -> None:
    """Start the watch, if the ranks are on several nodes. Collective; the lines are then made in the background."""
    hosts, settings = zip(*comm.allgather((socket.gethostname(), os.environ.get(VARIABLE))))
    timeout = min(seconds(settings[0] or DEFAULT_TIMEOUT, VARIABLE), _LONGEST_TIMEOUT)
    if not timeout or len(set(hosts)) == 1:
        return
    before, after = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
    offered = None
    with suppress(OSError):
        is_near = hosts[before] == hosts[comm.rank]
        listener = _listen(is_near)
        offered = Invitation(
            _LOOPBACK if is_near else hosts[comm.rank], listener.getsockname()[1], secrets.token_bytes(16)
        )
        _start(lambda: _admit(listener, offered.password), hosts[before], timeout, bool(settings[0]))
    if received := comm.sendrecv(offered, dest=before, source=after):
        _start(lambda: _call(received), hosts[after], timeout, bool(settings[0]))


def _listen(is_near: bool) -> socket.socket:
    if not is_near and socket.has_dualstack_ipv6():
        return socket.create_server(("", 0), family=socket.AF_INET6, dualstack_ipv6=True)
    return socket.create_server((_LOOPBACK if is_near else "", 0))


def _admit(listener: socket.socket, password: bytes) -> socket.socket:
    """The line from the rank before. Other callers are turned away, and afterwards nothing listens."""
    deadline = time.monotonic() + LISTENING_SECONDS
    with listener:
        while (left := deadline - time.monotonic()) > 0:
            listener.settimeout(left)
            line, _ = listener.accept()
            line.settimeout(PASSWORD_SECONDS)
            with suppress(OSError):
                if secrets.compare_digest(line.recv(len(password)), password):
                    line.sendall(_WELCOME)
                    return line
            line.close()
    raise TimeoutError("timed out")


def _call(invitation: Invitation) -> socket.socket:
    """The line to the rank after."""
    line = socket.create_connection((invitation.host, invitation.port), LISTENING_SECONDS)
    line.sendall(invitation.password)
    if line.recv(1) != _WELCOME:
        raise ConnectionRefusedError("something else answered")
    return line


def _keep_probing(line: socket.socket, timeout: float) -> None:
    """Have the kernel break the line once its probes have gone unanswered for this long."""
    interval = ceil(timeout / 10)
    idle = getattr(socket, "TCP_KEEPIDLE", None) or socket.TCP_KEEPALIVE  # type: ignore[attr-defined]
    line.setsockopt(socket.IPPROTO_TCP, idle, interval)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, interval)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, ceil(timeout / interval) + 1)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    line.settimeout(None)


def _start(connect: Callable[[], socket.socket], host: str, timeout: float, is_asked_for: bool) -> None:
    """Make a line and hold it, in a thread. A job whose firewall allows no lines runs without them."""

    def attend() -> None:
        try:
            line = connect()
            _keep_probing(line, timeout)
        except OSError as error:
            if is_asked_for:
                _say(f"Warning: {socket.gethostname()} cannot watch its link to {host}: {error}")
        else:
            _hold(line, host)

    threading.Thread(target=attend, daemon=True, name="fockmpi-lifeline").start()


def _hold(line: socket.socket, host: str) -> None:
    """Returns if the other rank ends, since its node then still answers and the launcher sees to the rest."""
    _lines.append(line)
    try:
        if line.recv(1) == _ALARM:
            _end()
    except OSError as error:
        if host != socket.gethostname():
            cause = f"{socket.gethostname()} has lost contact with {host} ({error.strerror}), so the job ends."
            # The launcher may lie beyond the dead link too, and then a write can wait for good.
            threading.Thread(target=_say, args=(f"Error: {cause}",), daemon=True).start()
            time.sleep(0.2)
        _end()


def _say(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"{message}\n".encode())


def _end() -> NoReturn:
    """MPI_Abort is no help: only the main thread may call it, and it needs the network."""
    for line in _lines:
        with suppress(OSError):
            line.send(_ALARM)
    os._exit(CUT_OFF_STATUS)
