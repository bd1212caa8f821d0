#!/usr/bin/env bash
# on_host.sh HOST WORD...
#
# The remote shell of private_hosts.sh. Like ssh, it joins the words into one command for a shell on that host.
set -euo pipefail

first_process=$(<"$PRIVATE_HOSTS/$1")
shift
exec nsenter --target="$first_process" --mount --uts --ipc --net --pid --wdns="$PWD" bash -c "$*"
