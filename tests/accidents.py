"""Things that happen to files."""

import errno
import io
import os
from contextlib import contextmanager
from unittest import mock

from fockmpi.parallel.team import world
from fockmpi.storage import files


@contextmanager
def full_disk(room):
    """No HDF5 file can grow past so many bytes."""

    class Small(io.FileIO):
        def write(self, data):
            if self.tell() >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data[: room - self.tell()])

    with mock.patch.object(files, "Patient", type("Full", (files.Patient, Small), {})):
        yield


def damage(path, how, part=0.5):
    """Cut a file at this part of its length, flip a bit there, remove the file, or put another in its place."""

    def act():
        data = bytearray(path.read_bytes())
        place = int(part * len(data))
        data[place] ^= 4
        if how in ("remove", "replace"):
            path.unlink()
        if how != "remove":
            path.write_bytes({"cut": data[:place], "flip": data, "replace": data[::-1]}[how])

    world().on_root(act)
