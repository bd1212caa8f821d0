"""Reads the Linux control groups by which containers and batch systems limit a process."""

from collections.abc import Iterator
from pathlib import Path

MEMBERSHIP = Path("/proc/self/cgroup")
MOUNT = Path("/sys/fs/cgroup")


def cgroup_files(name: str) -> Iterator[list[str]]:
    """The words of the control file `name` in this process's groups and all groups above them."""
    try:
        lines = MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        relative = Path(group.lstrip("/"))
        for folder in relative, *relative.parents:
            try:
                words = (MOUNT / controllers / folder / name).read_text().split()
            except OSError:
                continue
            if words:
                yield words
