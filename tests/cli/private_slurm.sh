#!/usr/bin/env bash
# private_slurm.sh COUNT COMMAND...
#
# Runs a command, as root, with a SLURM cluster of COUNT nodes with eight CPUs each. They are the hosts of
# private_hosts.sh, on its loopback network: the cluster can reach nothing, and its daemons end with the command.
# SETTINGS adds lines to slurm.conf.
set -euo pipefail

if [[ -z ${PRIVATE_HOSTS:-} ]]; then
  NETWORK=loopback exec "$(dirname "$0")/../hosts/private_hosts.sh" "$1" bash "$0" "$@"
fi
count=$1 home=$PRIVATE_HOSTS/slurm
shift
# Launchers are to find the nodes through SLURM.
unset "${!SLURM_@}" "${!SBATCH_@}" "${!SRUN_@}" "${!HYDRA_@}" "${!OMPI_MCA_plm_@}" "${!OMPI_MCA_orte_@}"

mkdir -p "$home/controller"
export SLURM_CONF=$home/slurm.conf
printf '%s\n' >"$SLURM_CONF" \
  ClusterName=tests SlurmUser=root SlurmctldHost=login \
  "StateSaveLocation=$home/controller" "SlurmctldPidFile=$home/controller.pid" \
  "SlurmdSpoolDir=$home/%n" "SlurmdPidFile=$home/%n.pid" \
  "AuthInfo=socket=$home/munge,cred_expire=5" \
  TaskPlugin=task/none ProctrackType=proctrack/linuxproc MpiDefault=pmi2 KillWait=15 \
  SelectType=select/cons_tres SelectTypeParameters=CR_CPU SlurmdParameters=config_overrides \
  SchedulerParameters=batch_sched_delay=0,sched_interval=1 \
  "NodeName=host[1-$count] Port=[7001-$((7000 + count))] CPUs=8" \
  "PartitionName=tests Nodes=ALL Default=YES" "${SETTINGS:-}"

mungekey --create --keyfile="$home/munge.key"
munged --force --key-file="$home/munge.key" --socket="$home/munge" --log-file="$home/munge.log" \
  --pid-file="$home/munge.pid" --seed-file="$home/munge.seed" 2>>"$home/munge.log"
slurmctld -D &>"$home/controller.log" &
for node in $(<"$PRIVATE_HOSTS/names"); do
  mkdir "$home/$node"
  "$ON_HOST" "$node" slurmd -D -N "$node" &>"$home/$node.log" &
done
disown -a

until [[ $(timeout 3 sinfo --noheader --format=%T 2>/dev/null) == idle ]]; do
  if ((SECONDS > 40)); then
    tail "$home"/*.log >&2
    echo "the private SLURM cluster did not start" >&2
    exit 1
  fi
  sleep 0.2
done
"$@"
