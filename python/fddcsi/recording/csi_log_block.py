"""The block that logs paths and CSI."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable
from typing import Any

from gnuradio import gr
from numpy.typing import NDArray

from ..blocks.message_block import MessageBlock
from ..blocks.pdu import Meta
from ..core.link import Link
from ..files.text import FilePath
from .csi_log_file import CsiLogWriter
from .naming import unused_name

_BACKLOG = 1024  # well above what a lossless sender lets build up


class csi_log(gr.hier_block2):
    """Logs the PDUs on `paths` and `csi` (either may be left open) for `read_csi_log`.

    Args:
        max_paths: Room in each record. Any further paths, the weakest, are left out.
        with_csi: False leaves no room for the downlink channel, for a receive-only flowgraph.
        numbered: If the file exists, keep it and write NAME-2.npy, NAME-3.npy and so on. The
            attribute `path` is the name that was used.

    If a write fails, `error` says why. docs/counters.md lists the counters.
    """

    def __init__(
        self,
        link: Link,
        path: FilePath,
        overwrite: bool = False,
        max_paths: int = 64,
        with_csi: bool = True,
        *,
        numbered: bool = False,
    ) -> None:
        no_streams = gr.io_signature(0, 0, 0)
        gr.hier_block2.__init__(self, "csi_log", no_streams, no_streams)
        stem, suffix = os.path.splitext(path)
        if not overwrite:
            stem = unused_name(stem, lambda name: [name + suffix], numbered)
        self.path = stem + suffix
        self._writer = CsiLogWriter(link, self.path, max_paths, with_csi, overwrite)
        # A message block quits when its first sender does, so each input has a block of its own.
        self._inputs = [
            _Input("paths", self._writer.add_paths),
            _Input("csi", self._writer.add_csi),
        ]
        for block in self._inputs:
            self.message_port_register_hier_in(block.port)
            self.msg_connect(self, block.port, block, block.port)

    @property
    def error(self) -> OSError | None:
        """Why a PDU could not be written, such as a full disk; None if all could."""
        return next((block.error for block in self._inputs if block.error), None)

    def counters(self) -> Counter[str]:
        """What the block has handled and lost so far."""
        own = Counter(soundings=self._writer.soundings, paths_left_out=self._writer.paths_left_out)
        return sum((block.counters() for block in self._inputs), own)


class _Input(MessageBlock):
    def __init__(self, port: str, store: Callable[[Meta, NDArray[Any]], None]) -> None:
        super().__init__("csi_log")
        self.port, self._store = port, store
        self.error: OSError | None = None
        self.on_pdu(port, self._log, _BACKLOG)

    def _log(self, meta: Meta, data: NDArray[Any]) -> None:
        try:
            self._store(meta, data)
        except OSError as error:
            self.error = error
            self.tally.warn("write_failed", error)
        else:
            self.tally.count(self.port)
