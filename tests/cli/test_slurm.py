"""The batch scripts: their decisions against stand-ins, and their whole course under a real slurmctld."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from dimer import check_results, write_job
from private import check_resumed, require_namespaces, require_programs, run_beside

from fockmpi.parallel.library import mpi

JOBS = Path(__file__).parents[2] / "jobs"


@pytest.mark.parametrize(
    ("launcher", "settings", "status", "requeued"),
    [
        ("echo 8 >out/progress; exit 75", {}, 75, "requeue 12"),
        ("echo 8 >out/progress; exit 0", {}, 0, None),
        ("echo 8 >out/progress; exit 1", {}, 1, None),
        ("exit 75", {}, 75, None),
        ("echo 8 >out/progress; exit 69", {}, 69, "requeue 12"),
        ("exit 69", {}, 69, None),
        ("echo 8 >out/progress; kill $PPID; exit 75", {}, 75, None),
        ("echo 8 >out/progress; exit 75", {"MAX_RESTARTS": "1"}, 75, None),
        (
            "mkdir out/3; echo 1 >out/3/progress; exit 75",
            {"SLURM_ARRAY_JOB_ID": "9", "SLURM_ARRAY_TASK_ID": "3"},
            75,
            "requeue 9_3",
        ),
    ],
)
def test_only_a_stopped_job_that_makes_progress_is_requeued(tmp_path, launcher, settings, status, requeued):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "progress").write_text("7\n")
    for name, text in {"srun": f'echo "$@" >launched; {launcher}', "scontrol": 'echo "$@"'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "SLURM_JOB_ID": "12", "SLURM_RESTART_COUNT": "1"} | settings
    command = [JOBS / "slurm.sh", "job.toml", "out", "--overwrite", "--set", "a=$(b)"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout.strip() or None) == (status, requeued)
    launched = (tmp_path / "launched").read_text()
    assert "--overwrite" not in launched and launched.endswith("--set a=$(b)\n")


@pytest.mark.parametrize(("status", "nodes", "waits"), [(1, "exit 1", True), (1, "true", False), (2, "exit 1", False)])
def test_a_failed_job_waits_for_slurm_only_if_a_node_is_silent(tmp_path, status, nodes, waits):
    for name, text in {"mpiexec": f"exit {status}", "srun": nodes}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "SLURM_JOB_ID": "12", "SLURM_JOB_NUM_NODES": "2"}
    environment |= {"LAUNCHER": "mpiexec", "NODE_WAIT": "0"}
    command = [JOBS / "slurm.sh", "job.toml", "out"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "a node does not answer" in done.stderr) == (status, waits)


@pytest.mark.parametrize(
    ("settings", "cpus"),
    [
        ({}, "unset"),
        ({"SLURM_CPUS_PER_TASK": "4"}, "4"),
        ({"SLURM_CPUS_PER_TASK": "4", "SRUN_CPUS_PER_TASK": "2"}, "2"),
    ],
)
def test_srun_is_told_the_cpus_of_a_task(tmp_path, settings, cpus):
    (tmp_path / "srun").write_text('#!/bin/sh\necho "${SRUN_CPUS_PER_TASK-unset}"\n')
    (tmp_path / "srun").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "SLURM_JOB_ID": "12"} | settings
    command = [JOBS / "slurm.sh", "job.toml", "out"]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=60).strip() == cpus


@pytest.mark.parametrize("first", ["dies before the script", "dies before writing", "dies while clearing", "writes"])
def test_overwrite_replaces_the_old_run_and_never_the_new(tmp_path, first):
    def allocation(restarts, launcher, job="12"):
        """Whether it was told to overwrite."""
        (tmp_path / "srun").write_text(f'#!/bin/sh\necho "$@"; cd out; {launcher}; exit 1\n')
        (tmp_path / "srun").chmod(0o755)
        environment = {"PATH": f"{tmp_path}:{os.defpath}", "SLURM_JOB_ID": job, "SLURM_RESTART_COUNT": str(restarts)}
        command = [JOBS / "slurm.sh", "job.toml", "out", "--overwrite"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60)
        assert (done.returncode, done.stderr) == (1, "")
        return "--overwrite" in done.stdout

    (tmp_path / "out").mkdir()
    for name in "checkpoint.h5", "checkpoint.previous.h5", "results.h5":
        (tmp_path / "out" / name).write_text(f"old {name}")
    replace = "rm -f *.h5; echo new >checkpoint.h5"
    if first != "dies before the script":
        assert allocation(0, {"writes": replace, "dies while clearing": "rm results.h5"}.get(first, "true"))
    if first != "writes":
        assert allocation(1, "true") and allocation(2, replace)
    assert not allocation(3, "mv checkpoint.h5 checkpoint.previous.h5")
    assert not allocation(4, "true")
    assert allocation(1, "true", job="13")


def test_the_warning_to_the_script_reaches_a_launcher_outside_any_step(tmp_path):
    (tmp_path / "mpiexec").write_text(
        f"#!{sys.executable}\nimport os, signal, time\n"
        "signal.signal(signal.SIGUSR1, lambda *_: (time.sleep(0.1), os._exit(75)))\n"
        "os.kill(os.getppid(), signal.SIGUSR1); time.sleep(30)\n"
    )
    (tmp_path / "mpiexec").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "SLURM_JOB_ID": "12", "LAUNCHER": "mpiexec"}
    assert (
        subprocess.run([JOBS / "slurm.sh", "job.toml", "out"], cwd=tmp_path, env=environment, timeout=60).returncode
        == 75
    )
    assert "#SBATCH --signal=B:USR1@" in (JOBS / "slurm.sh").read_text()


@pytest.fixture
def cluster(launch, tmp_path):
    """Runs a bash script in `tmp_path` beside a private cluster, waits for its jobs, and returns their logs."""
    require_programs("slurm-wlm, munge", "slurmctld", "slurmd", "sbatch", "munged", "mungekey")
    require_namespaces()
    environment = launch.environment | {"JOBS": str(JOBS)}
    if mpi().get_vendor()[0] != "MPICH":
        environment["LAUNCHER"] = "srun --mpi=pmix --kill-on-bad-exit=0"

    def run(script, timeout=240, nodes=1, **variables):
        script += "\nwhile [[ $(squeue --noheader) ]]; do sleep 0.2; done; scontrol --oneliner show jobs"
        return run_beside("cli/private_slurm.sh", nodes, script, tmp_path, environment | variables, timeout)

    return run


SUBMITTED = """
job=$(sbatch --parsable ${SIZE:---nodes=1 --ntasks-per-node=2} "$JOBS/slurm.sh" "a dimer.toml" "the run" --overwrite)
await test -s "the run/progress"
"""
SIGNALLED = """
scancel --batch --signal=USR1 "$job"
await grep -q Stopped slurm-1.out
shorten
"""
KILLED = """
await has_passed 20
kill -KILL "$(<"$PRIVATE_HOSTS/$DYING")"
shorten
"""
# As many nodes as there are, with one task on each.
ELASTIC = {"nodes": 2, "SIZE": "--nodes=1-2"}


def check_requeued_onto_one_node(folder, log):
    assert re.findall(r"configurations on (\d) rank", log) == ["2", "1"], log
    for phrase in "Restarts=1 ", "=COMPLETED", "NumNodes=1 ":
        assert phrase in log, log
    check_resumed(folder, log)


def test_signalled_checkpointed_and_requeued_onto_fewer_nodes(cluster, tmp_path):
    write_job(tmp_path, 1e5)
    log = cluster(SUBMITTED + "scontrol update nodename=host2 state=drain reason=repairs" + SIGNALLED, **ELASTIC)
    assert "a signal arrived" in log and "requeueing job" in log and "host2: task 1" in log, log
    check_requeued_onto_one_node(tmp_path, log)


@pytest.mark.slow
def test_requeued_onto_more_nodes(cluster, tmp_path):
    write_job(tmp_path, 1e5)
    before, after = (f"scontrol update nodename=host2 state={state}" for state in ("drain reason=repairs", "resume"))
    log = cluster(before + SUBMITTED + after + SIGNALLED, **ELASTIC)
    assert re.findall(r"configurations on (\d) rank", log) == ["1", "2"] and "NumNodes=2 " in log, log
    check_resumed(tmp_path, log)


def test_a_job_whose_launcher_dies_with_a_node_waits_to_be_requeued(cluster, tmp_path):
    write_job(tmp_path, 1e5, every="0.05s")
    # SLURM would do the same after SlurmdTimeout.
    noticed = 'await grep -q "does not answer" slurm-1.out; scontrol update nodename=host2 state=down reason=silent'
    options = {"DYING": "host2", "LAUNCHER": "mpiexec", "SETTINGS": "MessageTimeout=5"}
    check_requeued_onto_one_node(tmp_path, cluster(SUBMITTED + KILLED + noticed, **ELASTIC, **options))


def test_a_job_that_fails_on_sound_nodes_ends_at_once(cluster):
    sizes = "--ntasks-per-node=3 --cpus-per-task=2", "--ntasks=5 --mem=1"
    submit = 'FOCKMPI=false NODE_WAIT=0 sbatch --nodes=2 {} "$JOBS/slurm.sh" job.toml out'
    log = cluster("\n".join(map(submit.format, sizes)), nodes=2)
    assert log.count("=FAILED") == log.count("Restarts=0 ") == 2 and "does not answer" not in log, log


@pytest.mark.slow
@pytest.mark.parametrize("dying", ["host1", "host2"])
def test_slurm_notices_a_dead_node_and_requeues_the_job(cluster, tmp_path, dying):
    write_job(tmp_path, 1e5, every="0.05s")
    log = cluster(SUBMITTED + KILLED, **ELASTIC, DYING=dying, SETTINGS="SlurmdTimeout=10")
    check_requeued_onto_one_node(tmp_path, log)


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [1, 2])
@pytest.mark.parametrize("setting", ["", "export LAUNCHER=mpiexec"])
def test_signalled_checkpointed_requeued_finished(cluster, tmp_path, setting, nodes):
    write_job(tmp_path, 1e5)
    log = cluster(setting + SUBMITTED + SIGNALLED, nodes=nodes, SIZE=f"--nodes={nodes} --ntasks=2")
    assert log.count("on 2 ranks") == 2, log
    for phrase in "a signal arrived", "requeueing job", "Restarts=1 ", "=COMPLETED":
        assert phrase in log, log
    check_resumed(tmp_path, log)


def test_the_script_leaves_the_size_to_the_user():
    assert not re.search(r"^#SBATCH +(-[nNc]|--(ntasks|nodes|cpus))", (JOBS / "slurm.sh").read_text(), re.M)


@pytest.mark.slow
def test_nodes_and_tasks_per_node_give_the_size(cluster):
    log = cluster('FOCKMPI=echo sbatch --nodes=1 --ntasks-per-node=5 "$JOBS/slurm.sh" job.toml out')
    assert log.count("run job.toml --output out") == 5, log


def test_a_job_array_sweeps_a_key(cluster, tmp_path):
    write_job(tmp_path, 50)
    log = cluster(
        '"$JOBS/array.sh" --ntasks=1 "a dimer.toml" sweep hamiltonian.0.strength 0.5 -2 -- --set propagate.until=2'
    )
    assert log.count("=COMPLETED") == 2, log
    for task, hopping in enumerate([0.5, -2]):
        check_results(tmp_path / "sweep" / str(task), 2, hopping)


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["", "export LAUNCHER=mpiexec"])
def test_a_cancelled_job_has_a_checkpoint_and_stays_cancelled(cluster, tmp_path, setting):
    write_job(tmp_path, 1e5)
    log = cluster(setting + SUBMITTED + 'scancel "$job"')
    assert "a signal arrived" in log and "=CANCELLED" in log and "Restarts=0 " in log, log
    check_results(tmp_path / "the run")


@pytest.mark.slow
def test_a_killed_job_starts_again_on_the_same_node(cluster, tmp_path):
    write_job(tmp_path, 1e4)
    script = """
    $ON_HOST host1 kill -KILL "$(grep -o 'process": [0-9]*' "the run/lock" | tr -dc 0-9)"
    sed -i "s/^until = .*/until = 100/" "a dimer.toml"
    scontrol requeue "$job"
    """
    log = cluster(SUBMITTED + script)
    assert "Resuming from the checkpoint" in log and "=COMPLETED" in log, log
    check_results(tmp_path / "the run", 100)


@pytest.mark.slow
def test_the_end_of_the_allocation_needs_no_signal(cluster, tmp_path):
    write_job(tmp_path, 1e5)
    log = cluster('MAX_RESTARTS=1 sbatch --ntasks=2 --time=1 --signal=CONT@1 "$JOBS/slurm.sh" "a dimer.toml" out', 500)
    assert log.count("allocation is about to end") == 2 and "Restarts=1 " in log, log
    check_results(tmp_path / "out")
