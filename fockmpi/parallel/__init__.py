"""Ranks, threads and memory. No other package imports mpi4py."""

from functools import cache

from fockmpi.parallel import signals
from fockmpi.parallel.library import has_company, mpi


@cache
def join_job() -> None:
    """Start MPI, and make this process behave as one rank among others. Collective over all ranks, once."""
    if has_company():
        signals.guard_rank()
    with signals.deferring():
        # These load NumPy, and signals must be caught before that.
        from fockmpi.parallel.failure import guard_job
        from fockmpi.parallel.lifelines import watch_links
        from fockmpi.parallel.team import world
        from fockmpi.parallel.threads import limit_blas_under_mpi

        guard_job()
        limit_blas_under_mpi()
    if world().size > 1:
        signals.guard_rank()  # again, since some MPI libraries set handlers of their own as they start
    signals.note_rank(world().rank)
    if world().size > 1:
        watch_links(mpi().COMM_WORLD)
