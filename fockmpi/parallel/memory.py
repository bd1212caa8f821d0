"""How much memory a rank may use."""

import os
from functools import cache

from fockmpi.parallel.cgroups import cgroup_files
from fockmpi.parallel.team import Team


@cache
def node_memory() -> int:
    """Bytes that this job may hold on this node: its RAM, or less under a cgroup or SLURM limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in "memory.max", "memory.limit_in_bytes":
        limits += [int(words[0]) for words in cgroup_files(name) if words[0].isdigit()]

    def slurm(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdigit() else 0

    megabytes = slurm("SLURM_MEM_PER_NODE") or slurm("SLURM_MEM_PER_CPU") * slurm("SLURM_CPUS_ON_NODE")
    if megabytes:
        limits.append(megabytes << 20)
    return min(limits)


def available_memory(team: Team) -> int:
    """Bytes for each rank, when the ranks of a node share its memory equally: the least over all ranks."""
    return -team.max(-(node_memory() // team.node_size))


def readable_bytes(count: float) -> str:
    """A size as people write it: `1.3 GB`."""
    if count >= 10**21:
        return f"about 1e{len(str(int(count))) - 1} bytes" if count < 10**300 else "more than 1e300 bytes"
    power = min(6, (len(str(int(count))) - 1) // 3)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"
