"""Jobs on several hosts with TCP between them, under MPICH and Open MPI: their results, dead hosts and dead links."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from dimer import write_job
from private import TESTS, check_resumed, require_namespaces, require_programs, run_beside

from fockmpi.space.space import SCHEMES

OPEN_MPI, MPICH = "Open MPI", "MPICH"

# `spread host1:2,host2:1 3 ARGUMENTS...` runs Python on two ranks of host1 and one of host2.
SPREAD = {
    MPICH: 'spread() { mpiexec -hosts "$1" -n "$2" ${WRAPPER:-} python "${@:3}"; }',
    OPEN_MPI: 'spread() { MPI4PY_LIBMPI=libmpi.so.40 mpiexec.openmpi --host "$1" -n "$2" python "${@:3}"; }',
}
RUNNING = """
run() { spread "$1" "$2" -m fockmpi run "a dimer.toml" --output "the run" "${@:3}"; }
no_rank_is_left() { ! grep -qsa '^python.-m.fockmpi' /proc/[0-9]*/cmdline; }
"""


@pytest.fixture
def hosts(launch, tmp_path):
    """`hosts(library, script)` runs a bash script in `tmp_path` beside three hosts, and returns what it printed."""
    require_namespaces()

    def run(library, script, **variables):
        if library == OPEN_MPI:
            require_programs("openmpi-bin", "mpiexec.openmpi")
        elif not shutil.which("mpiexec.hydra", path=Path(sys.executable).parent):
            pytest.skip("the mpich extra is not installed")
        paths = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
        environment = launch.environment | {"PYTHONPATH": paths} | variables
        return run_beside("hosts/private_hosts.sh", 3, SPREAD[library] + RUNNING + script, tmp_path, environment)

    return run


@pytest.mark.parametrize(
    ("library", "ranks"),
    [
        (MPICH, [1, 2, 1]),
        (OPEN_MPI, [2, 1]),
        pytest.param(MPICH, [1, 1], marks=pytest.mark.slow),
        pytest.param(MPICH, [3, 2], marks=pytest.mark.slow),
        pytest.param(OPEN_MPI, [2, 1, 2], marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_every_scheme_gives_the_closed_forms(hosts, library, ranks):
    counts = {f"host{number}": count for number, count in enumerate(ranks, 1)}
    places = ",".join(f"{host}:{count}" for host, count in counts.items())
    log = hosts(library, f'spread {places} {sum(ranks)} "$SCRIPT"', SCRIPT=str(TESTS / "hosts" / "products.py"))
    report = json.loads(log[log.index("{") : log.rindex("}") + 1])
    assert report["library"] == library
    assert report["hosts"] == [host for host, count in counts.items() for _ in range(count)]
    assert report["ranks on the node"] == [count for count in ranks for _ in range(count)]
    assert tuple(report["errors"]) == tuple(SCHEMES)
    assert all(error < 1e-11 for errors in report["errors"].values() for error in errors.values()), report


@pytest.mark.parametrize(
    ("library", "dying"),
    [
        (MPICH, "host2"),
        pytest.param(OPEN_MPI, "host2", marks=pytest.mark.slow),
        # Rank 0 is there, so the next job must outwait its lock.
        pytest.param(MPICH, "host1", marks=pytest.mark.slow),
        pytest.param(OPEN_MPI, "host1", marks=pytest.mark.slow),
    ],
)
def test_a_host_dies_and_the_job_resumes_on_the_others(hosts, tmp_path, library, dying):
    write_job(tmp_path, 1e5, every="0.05s")
    script = f"""
    run host1:1,host2:1 2 && echo "it ended well" || echo "it failed" &
    await has_passed 20
    kill -KILL "$(<"$PRIVATE_HOSTS/{dying}")"
    wait
    await no_rank_is_left
    shorten
    run {"host2" if dying == "host1" else "host1"}:1,host3:1 2 --set parallel.scheme=rows
    """
    log = hosts(library, script)
    assert "it failed" in log, log
    check_resumed(tmp_path, log)


@pytest.mark.parametrize("library", [OPEN_MPI, pytest.param(MPICH, marks=pytest.mark.slow)])
def test_a_link_goes_down_and_the_job_resumes_without_it(hosts, tmp_path, library):
    write_job(tmp_path, 1e5, every="0.05s")
    script = """
    run host1:1,host2:1 2 &
    await has_passed 20
    ip link set to-host2 down
    await no_rank_is_left
    shorten
    run host1:1,host3:1 2
    """
    log = hosts(library, script, FOCKMPI_LINK_TIMEOUT="1s")
    assert "host1 has lost contact with host2" in log, log
    check_resumed(tmp_path, log)


# Rank 0 counts the barriers that all have passed, and the last rank gives its process number.
BARRIERS = """
import itertools, os, pathlib, time, fockmpi
from mpi4py.MPI import COMM_WORLD as comm
if comm.rank == comm.size - 1:
    pathlib.Path("process").write_text(str(os.getpid()))
for count in itertools.count():
    comm.Barrier()
    if comm.rank == 0:
        pathlib.Path("count").write_text(str(count))
        os.replace("count", "the run/progress")
    time.sleep(0.05)
"""


def test_only_a_dead_link_ends_ranks_and_it_ends_all(hosts, tmp_path):
    (tmp_path / "barriers.py").write_text(BARRIERS)
    # This outlives its rank, so the launcher ends no other. Rank 1 has no neighbour on another host.
    (tmp_path / "wrapper").write_text('"$@"; echo $? >>statuses; sleep 600')
    script = """
    mkdir "the run"; touch statuses
    WRAPPER="sh wrapper" spread host1:3,host2:1 4 barriers.py &
    await has_passed 10
    $ON_HOST host2 "kill -STOP $(<process); sleep 5; kill -CONT $(<process)"
    ip link set to-host2 down; sleep 0.3; ip link set to-host2 up
    await has_passed $(($(progress) + 10))
    [[ ! -s statuses ]]
    ip link set to-host2 down
    all_have_ended() { (($(wc -l <statuses) == 4)); }
    await all_have_ended
    """
    log = hosts(MPICH, script, FOCKMPI_LINK_TIMEOUT="2s")
    assert (tmp_path / "statuses").read_text().split() == ["69"] * 4, log
    assert "host1 has lost contact with host2" in log and "Warning" not in log, log


@pytest.mark.slow
def test_a_job_runs_on_where_its_links_cannot_be_watched(hosts):
    script = """
    $ON_HOST host2 hostname localhost
    spread host1:1,host2:1 2 -c 'import time, fockmpi; time.sleep(4)'
    """
    assert "Warning: host1 cannot watch its link to localhost" in hosts(MPICH, script, FOCKMPI_LINK_TIMEOUT="1s")
