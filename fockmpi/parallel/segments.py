"""Keeps a killed job's shared memory from outliving it."""

import os
import re
from contextlib import suppress
from pathlib import Path


def unlink_segments() -> None:
    """Take the name off the segment that MPICH has mapped here. Call it only after a collective of all ranks.

    MPICH 5 names the segment after the job, and removes it only when it is finalised. SLURM keeps a job's name when
    it requeues it, so after a kill MPI could not start on the same node again.
    """
    with suppress(OSError):
        for path in set(re.findall(rb" (/dev/shm/mpich_shm_\w+)$", Path("/proc/self/maps").read_bytes(), re.M)):
            with suppress(OSError):
                os.unlink(path)
