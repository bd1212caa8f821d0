#!/usr/bin/env bash
# Run a job on this machine, installing fockmpi and MPICH first if need be.
#   jobs/local.sh JOB.toml [options of "fockmpi run"]
# RANKS sets the number of ranks (default 2).
set -euo pipefail
if [[ $# -eq 0 ]]; then
  echo "usage: jobs/local.sh JOB.toml [options], for example jobs/local.sh configs/bose_hubbard_quench.toml" >&2
  exit 2
fi
source "$(dirname "${BASH_SOURCE[0]}")/setup.sh" mpich,plot
exec mpiexec -n "${RANKS:-2}" fockmpi run "$@"
