"""Runs a job's calculation in its folder, from the start or from the checkpoint there, and says how it ended."""

import time
import warnings
from dataclasses import replace

from fockmpi.cli.progress import Progress, readable_duration
from fockmpi.inputs.words import counted
from fockmpi.parallel.stopping import STOPPED_STATUS, Stopped
from fockmpi.runs import identity
from fockmpi.runs.averaging import run_unravelling
from fockmpi.runs.calculation import Calculation, Equilibrium, Evolution, Scan, Unravelling
from fockmpi.runs.run import Options, Run
from fockmpi.runs.scanning import run_scan
from fockmpi.runs.searching import run_search
from fockmpi.runs.thermal import run_equilibrium
from fockmpi.runs.trajectory import run_evolution
from fockmpi.solvers.setting import ToleranceWarning
from fockmpi.storage import results


def run(calculation: Calculation, options: Options) -> int:
    """Return the exit status: 0 once the calculation is done, or 75 if it stopped early with a checkpoint."""
    started, task = time.monotonic(), calculation.task
    # A job has warned of its tolerances already, with their place in its file.
    once = warnings.catch_warnings(action="ignore", category=ToleranceWarning)
    with once, Progress(calculation.space.team.rank == 0) as progress:
        try:
            with Run(replace(calculation, physics=identity.of_job(calculation)), options, progress) as folder:
                if isinstance(task, Equilibrium):
                    worked = run_equilibrium(task, folder)
                elif isinstance(task, Unravelling):
                    worked = run_unravelling(task, folder)
                elif isinstance(task, Evolution):
                    worked = run_evolution(task, folder)
                elif isinstance(task, Scan):
                    worked = not folder.finished and run_scan(task, folder)
                else:
                    worked = bool(task and not folder.finished and run_search(task, folder))
                if not worked:
                    folder.confirm()
        except Stopped as stop:
            progress.say(f"Stopped with a checkpoint ({progress.position}): {stop}. The same command goes on from it.")
            return STOPPED_STATUS
        outcome = f"Finished in {readable_duration(time.monotonic() - started)}" if worked else "Nothing is left to do"
        if not folder.finished:
            outcome += " up to this job's end, but the run was stopped on its way to a later one; raise until to go on"
        if folder.lost_rows:
            outcome += f", without {counted(folder.lost_rows, 'lost row')}"
        progress.say(f"{outcome}. The results are in {options.folder / results.NAME}")
    return 0
