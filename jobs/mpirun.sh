#!/usr/bin/env bash
# Runs a job on several ranks with the MPI that fockmpi is installed against. The same command resumes it.
#
#   jobs/mpirun.sh RANKS JOB.toml [OPTIONS OF fockmpi run]...
#
# MPIRUN is the launcher with its own options (default: mpiexec), FOCKMPI the program (default: fockmpi).
set -euo pipefail

if (($# < 2)) || [[ ! $1 =~ ^[1-9][0-9]*$ ]]; then
  echo "usage: $0 RANKS JOB.toml [--output DIR] [--wall-time 2h] [--set key=value]..." >&2
  exit 2
fi
ranks=$1
shift

# Without an active environment, take the one that jobs/local.sh makes.
if [[ -z ${FOCKMPI:-} ]] && ! command -v fockmpi >/dev/null; then
  PATH=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv/bin:$PATH
fi
if ! program=$(command -v "${FOCKMPI:-fockmpi}"); then
  echo "$0: ${FOCKMPI:-fockmpi} was not found: activate its environment, or set FOCKMPI to its path" >&2
  exit 2
fi
# An environment with the mpich extra has its own launcher, and no other one fits it.
PATH=$(dirname "$program"):$PATH
read -r -a launcher <<<"${MPIRUN:-mpiexec}"

exec "${launcher[@]}" -n "$ranks" "$program" run "$@"
