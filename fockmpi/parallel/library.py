"""Loads the MPI library, if there is one, and checks it against the launcher."""

import os
import sys
from functools import cache
from typing import Any

from fockmpi.errors import InputError

# Where launchers announce how many processes they started: Open MPI, MVAPICH, Hydra and PMI, srun.
# srun sets the last two, and an mpiexec that runs inside one of its steps passes them on. So they come last.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_processes() -> int:
    """How many processes the launcher says that it started."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 1


def _at_srun_terminal() -> bool:
    """Whether this runs in the shell of `srun --pty`, where the step's other tasks are no copies of this program."""
    only_srun = not any(os.environ.get(name) for name in _SIZE_VARIABLES[:-1])
    # A further srun from that shell inherits the variable, but not the terminal.
    return only_srun and "SLURM_PTY_PORT" in os.environ and any(map(os.isatty, range(3)))


def under_mpi() -> bool:
    """Whether there may be other ranks, as far as can be told without starting MPI."""
    return launched_processes() > 1 or "mpi4py.MPI" in sys.modules


@cache
def mpi() -> Any:
    """The initialised `mpi4py.MPI` module, or None where no MPI library is installed."""
    launched = 1 if _at_srun_terminal() else launched_processes()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if launched > 1:
            raise InputError(
                f"a launcher started {launched} processes, but no MPI library could be loaded ({error}). "
                "Load your cluster's MPI module, or install fockmpi with its `mpich` extra."
            ) from None
        return None
    if launched > 1 and MPI.COMM_WORLD.size == 1:
        library = " ".join(MPI.Get_library_version().split()[:3])
        raise InputError(
            f"a launcher started {launched} processes, but each one is alone in its MPI library ({library}). "
            "Use the mpiexec that belongs to this library, or give srun the matching --mpi option."
        )
    return MPI
