"""Threads within a rank."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

from fockmpi.parallel.cgroups import cgroup_files
from fockmpi.parallel.team import allowed_cores, world

T = TypeVar("T")

_BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


@cache
def thread_count() -> int:
    """This rank's share of the cores that it may use, or fewer if `OMP_NUM_THREADS` says so."""
    team = world()
    share = sum(1 / max(1, sum(core in cores for cores in team.node_cores)) for core in allowed_cores())
    for words in cgroup_files("cpu.max"):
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


def in_threads(function: Callable[[int], T], count: int) -> list[T]:
    """`[function(0), ..., function(count - 1)]`, run at the same time. The function must release the GIL."""
    if count == 1:
        return [function(0)]
    pool = _pool(max(count, thread_count()) - 1, os.getpid())
    others = [pool.submit(function, thread) for thread in range(1, count)]
    try:
        first = function(0)
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


def single_threaded_blas() -> Any:
    """A context in which BLAS starts no threads: for BLAS calls inside `in_threads`."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def limit_blas_under_mpi() -> None:
    """One BLAS thread for each rank, unless the user has chosen a number."""
    if world().size > 1 and not any(os.environ.get(name) for name in _BLAS_VARIABLES):
        single_threaded_blas()
        # SciPy brings a BLAS of its own, which may load later and reads the environment then.
        os.environ.update(dict.fromkeys(_BLAS_VARIABLES[1:], "1"))
