"""A disk that fills up."""

import errno
import io
import os

from gnuradio.fddcsi.files import output


def limit_disk(monkeypatch, room):
    """Each file from `output.create` behaves as on a full disk past `room` bytes."""

    class SmallFile(io.FileIO):
        def write(self, data):
            if self.tell() >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data[: room - self.tell()])

    monkeypatch.setattr(output, "create", lambda path, overwrite: SmallFile(path, "w"))
