"""Ranks, threads and memory. No other package imports mpi4py."""

from functools import cache

from fockmpi.parallel.failure import guard_job
from fockmpi.parallel.threads import limit_blas_under_mpi


@cache
def join_job() -> None:
    """Start MPI, and make this process behave as one rank among others. Collective over all ranks, once."""
    guard_job()
    limit_blas_under_mpi()
