#!/usr/bin/env bash
# Submits a parameter sweep as a SLURM job array, one task for each value. Value i, from 0, is run in FOLDER/i.
#
#   jobs/array.sh [OPTIONS OF sbatch, as --name=value]... JOB.toml FOLDER KEY VALUE... [-- OPTIONS OF fockmpi run]
#   jobs/array.sh --ntasks=8 --time=4:00:00 quench.toml sweep hamiltonian.1.strength 1 2 4 8
#
# Each task is a run of slurm.sh, so it requeues itself, and the same command later resumes those that are unfinished.
set -euo pipefail

batch=()
while [[ ${1:-} == --?* ]]; do
  batch+=("$1")
  shift
done
count=0
for value in "${@:4}"; do
  [[ $value == -- ]] && break
  count=$((count + 1))
done
if ((count == 0)); then
  echo "usage: $0 [--sbatch-option=value]... JOB.toml FOLDER KEY VALUE... [-- OPTIONS OF fockmpi run]" >&2
  exit 2
fi

exec sbatch --array="0-$((count - 1))" ${batch[@]+"${batch[@]}"} "$(dirname "${BASH_SOURCE[0]}")/slurm.sh" \
  "$1" "$2" --sweep "${@:3}"
