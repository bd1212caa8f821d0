#!/usr/bin/env bash
# private_hosts.sh COUNT COMMAND...
#
# Runs a command, as root, on the login host of a private network with COUNT more hosts: host1, host2 and so on. Each
# has its own name, network card, process numbers and /dev/shm, and all see the same files. Nothing leads out of the
# network, and whatever runs in it ends with the command. It needs Debian's iproute2.
#
#   mpiexec -n 4 -ppn 2 ...       two ranks on host1 and two on host2, with TCP between them; Open MPI spreads too
#   $ON_HOST host2 'COMMAND'      runs a shell command there, as ssh would
#   ip link set to-host2 down     pulls its cable
#   kill -KILL "$(<"$PRIVATE_HOSTS/host2")"      ends every process on it
#
# RATE=200mbit limits what each host sends. With NETWORK=loopback the hosts have no cards, and share one loopback.
set -euo pipefail

if (($# < 2)) || [[ ! $1 =~ ^[1-9][0-9]?$ ]]; then
  echo "usage: [RATE=200mbit] $0 COUNT COMMAND...      with 1 to 99 hosts" >&2
  exit 2
fi
if (($$ != 1)); then
  exec unshare --net --uts --ipc --pid --mount-proc --fork --kill-child bash "$0" "$@"
fi
names=$(seq --format=host%g "$1")
shift

PATH=$PATH:/usr/sbin:/sbin
ON_HOST=$(realpath "$(dirname "$0")")/on_host.sh
# The records lie on a file system that goes with this namespace, however the command ends.
mount -t tmpfs tmpfs /run
export ON_HOST PRIVATE_HOSTS=/run/private_hosts
mkdir "$PRIVATE_HOSTS"

[[ ${NETWORK:-} == loopback ]] && subnet=127.0.9 || subnet=198.51.100
address() { echo "$subnet.$((100 + ${1#host}))"; }

start_host() {
  local own=(--uts --ipc --pid --mount-proc)
  [[ ${NETWORK:-} == loopback ]] || own+=(--net)
  # Once the host is up, its first process only collects orphans.
  mkfifo "$PRIVATE_HOSTS/$1.up"
  unshare "${own[@]}" --fork bash -ec "
    hostname $1; mount -t tmpfs tmpfs /dev/shm; ip link set dev lo up; echo >$PRIVATE_HOSTS/$1.up
    sleep infinity & wait" </dev/null &>"$PRIVATE_HOSTS/$1.log" &
  read -r -t 30 <>"$PRIVATE_HOSTS/$1.up" || { cat "$PRIVATE_HOSTS/$1.log" >&2 && exit 1; }
  tr -d ' ' <"/proc/$!/task/$!/children" >"$PRIVATE_HOSTS/$1"
  disown
}

plug_in() {
  ip link add name "to-$1" up master hub type veth peer name card netns "$(<"$PRIVATE_HOSTS/$1")"
  "$ON_HOST" "$1" "ip address add $(address "$1")/24 dev card && ip link set dev card up"
  # UCX looks for cards in /sys, which would still show the real ones. The rest of it, such as cgroups, stays.
  "$ON_HOST" "$1" "cd $PRIVATE_HOSTS && mkdir -p sys && mount -t sysfs host sys &&
    mount --bind {sys,/sys}/class/net && mount --bind {sys,/sys}/devices/virtual/net"
  if [[ -n ${RATE:-} ]]; then
    "$ON_HOST" "$1" "tc qdisc add dev card root tbf rate $RATE burst 256kb latency 100ms"
  fi
}

hostname login
ip link set dev lo up
if [[ ${NETWORK:-} == loopback ]]; then
  # A resolver that sees no address but 127.0.0.1 takes IPv4 to be switched off.
  ip address add "$subnet.1/8" dev lo
else
  ip link add name hub up type bridge
  ip address add "$subnet.1/24" dev hub
fi
{
  echo "127.0.0.1 localhost"
  echo "$subnet.1 login"
  for name in $names; do echo "$(address "$name") $name"; done
} >"$PRIVATE_HOSTS/addresses"
mount --bind "$PRIVATE_HOSTS/addresses" /etc/hosts

for name in $names; do
  start_host "$name"
  [[ ${NETWORK:-} == loopback ]] || plug_in "$name"
done

echo "$names" >"$PRIVATE_HOSTS/names"
export HYDRA_LAUNCHER=rsh HYDRA_LAUNCHER_EXEC=$ON_HOST HYDRA_HOST_FILE=$PRIVATE_HOSTS/names
# Only the login host can enter the others, so Open MPI's daemons must not start each other.
export OMPI_MCA_plm_rsh_agent=$ON_HOST OMPI_MCA_plm_rsh_no_tree_spawn=1
export OMPI_MCA_orte_default_hostfile=$PRIVATE_HOSTS/names
# UCX and libfabric would see one kernel behind all hosts, and look for its shared memory.
export UCX_TLS=self,tcp FI_PROVIDER=tcp
# UCX refuses a loopback between two ranges of process numbers.
[[ ${NETWORK:-} != loopback ]] || export MPIR_CVAR_CH4_NETMOD=ofi
"$@"
