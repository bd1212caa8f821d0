"""Threads within a rank."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from queue import SimpleQueue
from typing import TypeVar

from fockmpi.parallel.blas import one_blas_thread
from fockmpi.parallel.cgroups import cgroup_files
from fockmpi.parallel.library import allowed_cores
from fockmpi.parallel.team import world

T = TypeVar("T")

VALUES_PER_THREAD = 1 << 15
_PIECES_PER_THREAD = 8
_PAUSE_SECONDS = 1e-3
_BLAS_VARIABLES = {"openblas": "OPENBLAS_NUM_THREADS", "mkl": "MKL_NUM_THREADS", "blis": "BLIS_NUM_THREADS"}


@cache
def thread_count() -> int:
    """This rank's share of the cores that it may use, or fewer if `OMP_NUM_THREADS` says so."""
    team = world()
    share = sum(1 / max(1, sum(core in cores for cores in team.node_cores)) for core in allowed_cores())
    first_version = map(list.__add__, cgroup_files("cpu.cfs_quota_us"), cgroup_files("cpu.cfs_period_us"))
    for words in *cgroup_files("cpu.max"), *first_version:
        if words[0].isdigit():
            share = min(share, int(words[0]) / int(words[1]) / team.node_size)
    for name in "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK":
        asked = os.environ.get(name, "").split(",")[0].strip()
        if asked.isdigit():
            share = min(share, int(asked))
    return max(1, int(share + 1e-9))


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but none of its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="fockmpi")


def in_threads(function: Callable[[int], T], count: int, meanwhile: Callable[[], bool] | None = None) -> list[T]:
    """`[function(0), ..., function(count - 1)]`, run at the same time. The function must release the GIL.

    With `meanwhile`, the calling thread takes no part, and instead calls that now and then until it returns True.
    """
    if count == 1 and meanwhile is None:
        return [function(0)]
    own = int(meanwhile is None)
    pool = _pool(max(count, thread_count()) - own, os.getpid())
    others = [pool.submit(function, thread) for thread in range(own, count)]
    try:
        first = [function(0)] if own else []
        while meanwhile and not meanwhile() and wait(others, _PAUSE_SECONDS).not_done:
            pass
    finally:
        wait(others)
    return [*first, *(other.result() for other in others)]


def threads_for_values(values: int) -> int:
    """How many threads a pass over so many numbers pays for."""
    return 1 if values < 2 * VALUES_PER_THREAD else min(thread_count(), values // VALUES_PER_THREAD)


def in_pieces(function: Callable[[slice], T], length: int, values: int) -> list[T]:
    """`function` on slices that cover `range(length)`, in as many threads as a pass over so many values pays for.

    Cores differ in speed, so each thread takes the next slice when it is free. The slices themselves are fixed.
    """
    if (threads := min(threads_for_values(values), length)) <= 1:
        return [function(slice(0, length))]
    count = min(_PIECES_PER_THREAD * threads, values // VALUES_PER_THREAD, length)
    tickets, results = SimpleQueue[int | None](), {}
    for ticket in [*range(count), *[None] * threads]:
        tickets.put(ticket)

    def work(thread: int) -> None:
        for n in iter(tickets.get, None):
            results[n] = function(slice(length * n // count, length * (n + 1) // count))

    with one_blas_thread():
        in_threads(work, threads)
    return [results[n] for n in range(count)]


def limit_blas_under_mpi() -> None:
    """One BLAS thread for each rank, unless the user has chosen a number."""
    if world().size > 1 and not os.environ.get("OMP_NUM_THREADS"):
        from threadpoolctl import ThreadpoolController

        unset = [library for library, name in _BLAS_VARIABLES.items() if not os.environ.get(name)]
        ThreadpoolController().select(internal_api=unset).limit(limits=1)
        # SciPy brings a BLAS of its own, which may load later and reads the environment then.
        os.environ.update({_BLAS_VARIABLES[library]: "1" for library in unset})
