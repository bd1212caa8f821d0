import socket
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from fockmpi import InputError
from fockmpi.parallel import lifelines


def test_only_a_caller_with_the_password_gets_the_line():
    listener = lifelines._listen(is_near=True)
    invitation = lifelines.Invitation(*listener.getsockname(), b"the password")
    with ThreadPoolExecutor() as threads:
        admitted = threads.submit(lifelines._admit, listener, invitation.password)
        with pytest.raises(ConnectionError):
            lifelines._call(invitation._replace(password=b"another word"))
        with lifelines._call(invitation) as calling, admitted.result(30) as answering:
            assert calling.getsockname() == answering.getpeername()
    assert listener.fileno() == -1


@pytest.mark.parametrize("timeout", [0.001, 1, 9.5, 11, 300, 86400])
def test_the_kernel_gives_up_no_sooner_than_the_timeout(timeout):
    with socket.socket() as line:
        lifelines._keep_probing(line, timeout)
        interval, count = (line.getsockopt(socket.IPPROTO_TCP, o) for o in (socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT))
    assert timeout <= (count - 1) * interval  # from the first unanswered probe to the last
    assert (count + 1) * interval <= 1.3 * timeout + 3


@pytest.mark.parametrize("ranks", [[("a", "0"), ("b", "1m")], [("a", None), ("a", None)]], ids=["off", "one node"])
def test_nothing_listens_unless_it_is_needed(monkeypatch, ranks):
    listeners = []
    monkeypatch.setattr(lifelines, "_listen", listeners.append)
    lifelines.watch_links(SimpleNamespace(allgather=lambda own: ranks))
    assert not listeners


def test_a_timeout_that_is_no_duration_is_refused():
    with pytest.raises(InputError, match="FOCKMPI_LINK_TIMEOUT must be a duration"):
        lifelines.watch_links(SimpleNamespace(allgather=lambda own: [("a", "soon"), ("b", None)]))
