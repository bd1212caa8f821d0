#!/usr/bin/env bash
# Runs a job under SLURM until it is finished: before each time limit it checkpoints, and requeues itself.
#
#   sbatch [--ntasks=64 --time=24:00:00 ...] jobs/slurm.sh JOB.toml FOLDER [OPTIONS OF fockmpi run]...
#
# With --array it sweeps a key. Task i takes value i, counted from 0, and writes to FOLDER/i:
#
#   sbatch --array=0-2 jobs/slurm.sh JOB.toml FOLDER --sweep hamiltonian.1.strength 1 2 4 [-- OPTIONS...]
#
# FOCKMPI is the program (default: fockmpi), LAUNCHER what starts its ranks (default: srun), MAX_RESTARTS the most
# requeues (default: 1000), and NODE_WAIT the seconds that SLURM gets to notice a dead node (default: 900).
# sbatch passes your environment on, so load modules and activate fockmpi's first.
# The size is left to you: a number of tasks here would beat your --nodes and --ntasks-per-node.
#
#SBATCH --job-name=fockmpi
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
trap : USR1

refuse() {
  echo "slurm.sh: $1" >&2
  exit 2
}

(($# >= 2)) && [[ $2 != -* ]] || refuse "usage: sbatch jobs/slurm.sh JOB.toml FOLDER [OPTIONS]..."
[[ -n ${SLURM_JOB_ID:-} ]] || refuse "submit this script with sbatch"
job=$1 folder=$2 restarts=${SLURM_RESTART_COUNT:-0} name=$SLURM_JOB_ID
shift 2

options=()
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
  folder=$folder/$SLURM_ARRAY_TASK_ID
  # One task has the number of the whole array, which alone would requeue them all.
  name=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
fi
if [[ ${1:-} == --sweep ]]; then
  (($# >= 3)) && [[ -n ${SLURM_ARRAY_TASK_ID:-} ]] || refuse "--sweep needs a key, values and sbatch --array"
  key=$2 values=()
  shift 2
  while (($#)) && [[ $1 != -- ]]; do
    values+=("$1")
    shift
  done
  shift
  ((SLURM_ARRAY_TASK_ID < ${#values[@]})) || refuse "task $SLURM_ARRAY_TASK_ID has no value: there are ${#values[@]}"
  options+=(--set "$key=${values[SLURM_ARRAY_TASK_ID]}")
fi

# A line for each file of the run in the folder, which stays the same when a checkpoint becomes the previous one.
contents() {
  local file
  for file in "$folder"/{checkpoint.h5,checkpoint.previous.h5,results.h5}; do
    [[ ! -e $file ]] || { stat -L -c '%s %Y' -- "$file" && head -c 512 -- "$file"; } | cksum
  done
}

# Any allocation may die before it has replaced the old run, and none may replace the job's own. So the first to get
# here lists the old run's files, and the folder is overwritten for as long as it has no others.
must_overwrite() {
  local list=$folder/.overwrites-$name now
  now=$(contents)
  if ((restarts == 0)) || [[ ! -e $list ]]; then
    if ! { mkdir -p -- "$folder" && echo "$now" >"$list"; }; then
      echo "slurm.sh: cannot write in the folder $folder" >&2
      [[ -w $folder ]] && exit 1 || exit 2
    fi
    sync -- "$list" "$folder" 2>/dev/null
  fi
  ((restarts == 0)) || { [[ -n $now ]] && [[ -z $(grep -vxFf "$list" <<<"$now" 2>&1) ]]; }
}

for option; do
  case $option in
    --output | --output=*) refuse "the folder is this script's second argument; leave out --output" ;;
    --overwrite) must_overwrite && options+=("$option") ;;
    *) options+=("$option") ;;
  esac
done

# The file changes whenever a checkpoint is further than the one before.
progress() { cat -- "$folder/progress" 2>/dev/null; }
before=$(progress)
[[ " ${options[*]-} " == *" --overwrite "* ]] && before=

# On scancel, pre-emption or the time limit the ranks get SIGTERM too, and this script must outlast their checkpoint.
terminated=0
trap 'terminated=1' TERM

# From SLURM 22.05 on, srun need not inherit the job's --cpus-per-task, and could then bind each rank to one CPU.
[[ -z ${SLURM_CPUS_PER_TASK:-} ]] || export SRUN_CPUS_PER_TASK=${SRUN_CPUS_PER_TASK:-$SLURM_CPUS_PER_TASK}

# All ranks exit with 75 together, and none may be killed for it. A rank that crashes ends the rest a minute later.
read -r -a launcher <<<"${LAUNCHER:-srun --kill-on-bad-exit=0 --wait=60}"
# A warning that comes before Python can catch it would kill a rank.
program=(sh -c 'trap "" USR1; exec "$0" "$@"' "${FOCKMPI:-fockmpi}")
(
  trap "" USR1
  exec "${launcher[@]}" "${program[@]}" run "$job" --output "$folder" ${options[@]+"${options[@]}"}
) &
launched=$!
# SLURM's warning comes to this script, since ranks that mpiexec starts need not be in any step of the job.
trap 'kill -USR1 "$launched" 2>/dev/null' USR1
# Not a plain wait, which loses the status if a signal comes just as the launcher ends.
pause=0.01
while kill -0 "$launched" 2>/dev/null; do
  sleep "$pause"
  ((SECONDS < 2)) || pause=1
done
wait "$launched"
status=$?

nodes_answer() {
  local nodes=${SLURM_JOB_NUM_NODES:-1}
  ((nodes == 1)) || SRUN_CPUS_PER_TASK=1 timeout --signal=KILL 60 \
    srun --overlap --mpi=none --nodes="$nodes" --ntasks="$nodes" --ntasks-per-node=1 true &>/dev/null
}

# A dead node can end the launcher minutes before SLURM notices, and SLURM requeues only a job that is still running.
if ((status != 0 && status != 2 && status != 75 && !terminated)); then
  nodes_answer &
  if ! wait $! && ((!terminated)); then
    echo "slurm.sh: a node does not answer; waiting up to ${NODE_WAIT:=900} s for SLURM to requeue the job" >&2
    deadline=$((SECONDS + NODE_WAIT))
    while ((SECONDS < deadline && !terminated)); do sleep 1; done
  fi
fi

# 75 is a stop with a checkpoint, and 69 a link between the ranks that has gone down.
((status == 75 || status == 69)) || exit "$status"
if ((terminated)); then
  # SLURM requeues a pre-empted job itself, and a cancelled one must stay cancelled.
  echo "slurm.sh: SLURM ended the job; it has a checkpoint" >&2
elif [[ $(progress) == "$before" ]]; then
  echo "slurm.sh: not requeued, since this allocation made no progress; give it more time" >&2
elif ((restarts >= ${MAX_RESTARTS:-1000})); then
  echo "slurm.sh: not requeued, since it has been $restarts times; submit it again to go on" >&2
else
  echo "slurm.sh: requeueing job $name" >&2
  scontrol requeue "$name" || echo "slurm.sh: this cluster does not requeue; submit the job again to go on" >&2
fi
exit "$status"
