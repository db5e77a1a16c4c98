"""The samples of one SigMF recording, in any complex format."""

import bisect
import os
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..core import limits
from ..core.checks import positive_number, whole_number
from . import sigmf_metadata as metadata
from .sigmf_storage import Stored

_DATATYPE = re.compile(r"c(f32|f64|i32|u32|i16|u16|i8|u8)(?:_([lb])e)?")
_CACHED_SAMPLES = 1 << 16  # converted at once, over all channels


class Dataset:
    """Integers are scaled to ±1. `default_rate` stands in where the metadata states no rate.

    Attributes:
        notes: What was ignored, assumed or found missing.
    """

    def __init__(self, stored: Stored, default_rate: float) -> None:
        self.name, self._data, self.notes = stored.name, stored.data, list(stored.notes)
        header, segments = stored.document["global"], metadata.objects(stored.document, "captures")
        self._part = _part_type(header.get("core:datatype"))
        self.channels = whole_number(
            "core:num_channels",
            metadata.count(header, "core:num_channels", 1),
            1,
            limits.MAX_ANTENNAS,
        )
        if len(segments) > metadata.MAX_CAPTURES:
            raise ValueError(f"it is over the limit of {metadata.MAX_CAPTURES} captures")
        rate = header.get("core:sample_rate")
        if rate is None:
            rate = default_rate
            self.notes.append("it states no core:sample_rate, so the link's is assumed")
        rate = positive_number("core:sample_rate", metadata.number("core:sample_rate", rate))
        offset = metadata.count(header, "core:offset")
        self.captures = metadata.read_captures(segments, rate, self.channels, offset, self.notes)
        self.origin = metadata.Origin.read(segments, self.captures, offset)
        self.marks = metadata.read_marks(stored.document)

        # A capture's samples may follow a header of the recording tool's own.
        headers = [0] * (len(self.captures) - len(segments))
        headers += [metadata.count(segment, "core:header_bytes") for segment in segments]
        self._find_samples(headers, metadata.count(header, "core:trailing_bytes"))

    def _find_samples(self, headers: list[int], trailer: int) -> None:
        self._frame_bytes = 2 * self._part.itemsize * self.channels
        self._run_starts: list[int] = []
        self._run_origins: list[int] = []  # where sample 0 would be, were the run extended back
        origin, end = self._data.start, self._data.start + self._data.size - trailer
        self.samples = 0
        for capture, skipped in zip(self.captures, headers, strict=True):
            if skipped or not self._run_starts:
                origin += skipped
                reach = (end - origin) // self._frame_bytes
                self.samples = min(self.samples, capture.start) if reach < capture.start else reach
                self._run_starts.append(capture.start)
                self._run_origins.append(origin)
        if self.captures[-1].start > self.samples:
            self.notes.append(
                f"it is cut short: it holds {self.samples} samples, and its last capture starts "
                f"at sample {self.captures[-1].start}"
            )
        elif spare := (end - origin) % self._frame_bytes:
            self.notes.append(
                f"it ends inside a sample, so 1 sample ({spare} of {self._frame_bytes} bytes) is "
                f"left out after {self.samples} whole ones; it is cut short, or core:datatype or "
                "core:num_channels is wrong"
            )
        self.captures = [each for each in self.captures if each.start < max(self.samples, 1)]

    def read(self, start: int, streams: Sequence[NDArray[np.complex64]]) -> None:
        done, wanted = 0, len(streams[0])
        while done < wanted:
            at = start + done
            run = bisect.bisect_right(self._run_starts, at)
            count = min(wanted - done, _CACHED_SAMPLES // self.channels)
            if run < len(self._run_starts):
                count = min(count, self._run_starts[run] - at)
            position = self._run_origins[run - 1] + at * self._frame_bytes
            self._convert(position, [stream[done : done + count] for stream in streams])
            done += count

    def _convert(self, position: int, streams: Sequence[NDArray[np.complex64]]) -> None:
        if self.channels == 1 and self._part == np.float32:
            self._fill(streams[0], position)
            return
        stored = np.empty((len(streams[0]), 2 * self.channels), self._part)
        self._fill(stored, position)
        parts = stored.astype(np.float32, copy=False)
        if self._part.kind != "f":
            parts *= np.float32(2.0 ** (1 - 8 * self._part.itemsize))
            if self._part.kind == "u":
                parts -= 1
        for stream, column in zip(streams, parts.view(np.complex64).T, strict=True):
            stream[:] = column

    def _fill(self, array: np.ndarray, position: int) -> None:
        if (
            os.preadv(self._data.file.fileno(), [array.view(np.uint8).data], position)
            != array.nbytes
        ):
            raise OSError(f"{self.name} became shorter while it was being read")


def _part_type(datatype: object) -> np.dtype:
    """The type of a sample's I or Q."""
    match = _DATATYPE.fullmatch(str(datatype))
    if not match:
        raise ValueError(f"core:datatype must be complex, such as cf32_le, not {datatype!r}")
    number, order = match.groups()
    return np.dtype(f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
