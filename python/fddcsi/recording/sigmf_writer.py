"""Writes a SigMF recording so that it is readable at every moment."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core.checks import one_of
from ..files import output
from ..files.text import FilePath
from . import sigmf_metadata as metadata
from .sigmf_metadata import Capture, Entries, Mark

_FULL_SCALE = 32768
# One element for each complex sample, so that interleaving moves I and Q together.
_SAMPLE_TYPES = {"cf32": np.dtype("<c8"), "ci16": np.dtype("<u4")}
_CACHED_SAMPLES = 1 << 16  # converted at once, over all channels


class SigmfWriter:
    """Metadata is replaced atomically, and before the samples that it describes are written.

    `description` holds further keys of the global object.
    """

    def __init__(
        self,
        path: FilePath,
        channels: int,
        first: Capture,
        datatype: str = "cf32",
        file_per_channel: bool = False,
        overwrite: bool = False,
        description: Entries | None = None,
    ) -> None:
        one_of("datatype", datatype, _SAMPLE_TYPES)
        base = metadata.base_name(path)
        if not os.path.basename(base) or os.path.isdir(base):
            raise ValueError(f"{str(path)!r} is not a name for a recording")
        self._collection = base + metadata.COLLECTION if file_per_channel else None
        for name in file_names(base, channels, file_per_channel):
            output.check_new(name, overwrite)
        self._datasets = [
            _Dataset(name, own, datatype, overwrite)
            for name, own in _layout(base, channels, file_per_channel).items()
        ]
        self._description = dict(description or {})
        self._marks: Sequence[Mark] = ()
        self.samples = 0
        self.add_capture(first)

    @property
    def clipped(self) -> int:
        """I and Q values that did not fit ci16."""
        return sum(dataset.clipped for dataset in self._datasets)

    def add_capture(self, capture: Capture) -> None:
        """It replaces an earlier capture with the same start."""
        for dataset in self._datasets:
            dataset.add_capture(capture)
        self._save()

    def describe(self, description: Entries) -> None:
        self._description |= description
        self._save()

    def set_marks(self, marks: Sequence[Mark]) -> None:
        self._marks = tuple(marks)
        self._save()

    def _save(self) -> None:
        streams = [dataset.save(self._description, self._marks) for dataset in self._datasets]
        if self._collection:
            collection = {"core:version": metadata.SIGMF_VERSION, "core:streams": streams}
            text = json.dumps({"collection": collection}, indent=2)
            output.write_text(self._collection, text + "\n", overwrite=True)

    def write(self, streams: Sequence[NDArray[np.complex64]]) -> None:
        """After an OSError the recording ends where it did before this call."""
        try:
            for dataset in self._datasets:
                dataset.write(streams)
        except OSError:
            for dataset in self._datasets:
                dataset.truncate(self.samples)
            raise
        self.samples += len(streams[0])


def file_names(base: str, channels: int, file_per_channel: bool) -> list[str]:
    """Of the files that hold a recording's samples and metadata."""
    parts = _layout(base, channels, file_per_channel)
    names = [part + suffix for part in parts for suffix in (metadata.DATA, metadata.META)]
    return [base + metadata.COLLECTION] * file_per_channel + names


def _layout(base: str, channels: int, file_per_channel: bool) -> dict[str, slice]:
    if file_per_channel:
        return {f"{base}-ch{index}": slice(index, index + 1) for index in range(channels)}
    return {base: slice(0, channels)}


class _Dataset:
    """One pair of data and metadata files."""

    def __init__(self, name: str, channels: slice, datatype: str, overwrite: bool) -> None:
        self._name, self._channels, self._datatype = name, channels, datatype
        width = channels.stop - channels.start
        rows = _CACHED_SAMPLES // width
        self._frames = np.empty((rows, width), _SAMPLE_TYPES[datatype])
        self._scaled = np.empty(2 * rows, np.float32)
        self._segments: list[str] = []
        self._last_start: int | None = None
        self._file = output.create(name + metadata.DATA, overwrite)
        self.clipped = 0

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def add_capture(self, capture: Capture) -> None:
        if capture.start == self._last_start:
            self._segments.pop()
        if len(self._segments) >= metadata.MAX_CAPTURES:
            raise OSError(f"{self._name} has reached the limit of {metadata.MAX_CAPTURES} captures")
        if not self._segments:
            self._first = capture
        entries = metadata.capture_entries(capture.of_channels(self._channels), self._first)
        self._segments.append(json.dumps(entries))
        self._last_start = capture.start

    def save(self, description: Entries, marks: Sequence[Mark]) -> dict[str, str]:
        """Writes the metadata, and returns the dataset's entry in a collection."""
        header = {
            "core:version": metadata.SIGMF_VERSION,
            "core:datatype": f"{self._datatype}_le",
            "core:sample_rate": self._first.rate,
            "core:num_channels": self._frames.shape[1],
            "core:recorder": "gr-fddcsi",
            "core:extensions": [metadata.EXTENSION],
            **description,
        }
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in header.items()]
        annotations = json.dumps([mark.entries() for mark in marks])
        text = _DOCUMENT % (",\n    ".join(lines), ",\n    ".join(self._segments), annotations)
        output.write_text(self._name + metadata.META, text, overwrite=True)
        return {"name": Path(self._name).name, "hash": hashlib.sha512(text.encode()).hexdigest()}

    def write(self, streams: Sequence[NDArray[np.complex64]]) -> None:
        own = streams[self._channels]
        if len(own) == 1 and own[0].dtype == self._frames.dtype:
            output.write_all(self._file, own[0].view(np.uint8).data)
            return
        for start in range(0, len(own[0]), len(self._frames)):
            frames = self._frames[: len(own[0]) - start]
            for column, stream in zip(frames.T, own, strict=True):
                part = stream[start : start + len(frames)]
                column[:] = self._quantised(part) if self._datatype == "ci16" else part
            output.write_all(self._file, frames.view(np.uint8).data)

    def truncate(self, samples: int) -> None:
        if Path(self._name + metadata.DATA).is_file():
            self._file.truncate(samples * self._frames[0].nbytes)

    def _quantised(self, samples: NDArray[np.complex64]) -> NDArray[np.uint32]:
        scaled = self._scaled[: 2 * len(samples)]
        with np.errstate(over="ignore", invalid="ignore"):
            np.rint(np.multiply(samples.view(np.float32), _FULL_SCALE, out=scaled), out=scaled)
            if not -_FULL_SCALE <= scaled.min() <= scaled.max() < _FULL_SCALE:
                # A saturated radio gives exactly 1.0, which is not our clipping.
                self.clipped += int(np.count_nonzero(~(abs(scaled) <= _FULL_SCALE)))
                np.clip(np.nan_to_num(scaled, copy=False), -_FULL_SCALE, _FULL_SCALE - 1, scaled)
        return scaled.astype("<i2").view("<u4")


_DOCUMENT = """{
  "global": {
    %s
  },
  "captures": [
    %s
  ],
  "annotations": %s
}
"""
