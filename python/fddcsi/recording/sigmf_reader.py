"""Reads SigMF recordings, ours and other tools': pairs of files, collections and archives."""

import bisect
import contextlib
import json
import os
import re
import tarfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core import limits
from ..core.checks import positive_number, whole_number
from ..files.text import FilePath, read_text
from . import sigmf_metadata as metadata
from .sigmf_metadata import Capture, Entries

_DATATYPE = re.compile(r"c(f32|f64|i32|u32|i16|u16|i8|u8)(?:_([lb])e)?")
_CACHED_SAMPLES = 1 << 16  # converted at once, over all channels


class SigmfReader:
    """One recording, or several whose channels lie side by side. Integers are scaled to ±1.

    `default_rate` stands in where the metadata states no rate.
    """

    def __init__(self, path: FilePath | Sequence[FilePath], default_rate: float) -> None:
        paths = [path] if isinstance(path, str | os.PathLike) else path
        self._datasets = [
            dataset for each in paths for dataset in _open(_locate(each), default_rate)
        ]
        if not self._datasets:
            raise ValueError(f"{path} names no recording")
        self.channels = sum(dataset.channels for dataset in self._datasets)
        # After a kill, one channel's file may be a little longer than the next.
        self.samples = min(dataset.samples for dataset in self._datasets)

    def captures(self) -> list[list[Capture]]:
        """For each channel, the captures that the samples reach, with its own frequency alone."""
        return [
            [
                capture.of_channels(slice(channel, channel + 1))
                for capture in dataset.captures
                if capture.start < max(self.samples, 1)
            ]
            for dataset in self._datasets
            for channel in range(dataset.channels)
        ]

    def read(self, start: int, streams: Sequence[NDArray[np.complex64]]) -> None:
        """Fills one array for each channel with the samples from `start` on."""
        first = 0
        for dataset in self._datasets:
            dataset.read(start, streams[first : first + dataset.channels])
            first += dataset.channels


@dataclass(frozen=True)
class _Bytes:
    """Where a dataset lies: a whole file, or a member of an archive."""

    path: Path
    start: int
    size: int


class _Dataset:
    def __init__(self, document: Entries, data: _Bytes, default_rate: float) -> None:
        header, segments = document["global"], metadata.objects(document, "captures")
        self._part = _part_type(header.get("core:datatype"))
        self.channels = whole_number(
            "core:num_channels",
            metadata.count(header, "core:num_channels", 1),
            1,
            limits.MAX_ANTENNAS,
        )
        if len(segments) > metadata.MAX_CAPTURES:
            raise ValueError(f"it is over the limit of {metadata.MAX_CAPTURES} captures")
        rate = positive_number("core:sample_rate", header.get("core:sample_rate", default_rate))
        offset = metadata.count(header, "core:offset")
        self.captures = metadata.read_captures(segments, rate, self.channels, offset)

        # A capture's samples may follow a header of the recording tool's own.
        headers = [0] * (len(self.captures) - len(segments))
        headers += [metadata.count(segment, "core:header_bytes") for segment in segments]
        self._frame_bytes = 2 * self._part.itemsize * self.channels
        end = data.start + data.size - metadata.count(header, "core:trailing_bytes")
        self._run_starts: list[int] = []
        self._run_origins: list[int] = []  # where sample 0 would be, were the run extended back
        origin, self.samples = data.start, 0
        for capture, skipped in zip(self.captures, headers, strict=True):
            if skipped or not self._run_starts:
                origin += skipped
                reach = (end - origin) // self._frame_bytes
                self.samples = min(self.samples, capture.start) if reach < capture.start else reach
                self._run_starts.append(capture.start)
                self._run_origins.append(origin)
        self._file = open(data.path, "rb", buffering=0)  # noqa: SIM115 - it lives as long as we do

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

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
        if os.preadv(self._file.fileno(), [array.view(np.uint8).data], position) != array.nbytes:
            raise OSError(f"{self._file.name} became shorter while it was being read")


def _locate(path: FilePath) -> Path:
    """The metadata, collection or archive that a name with or without a suffix stands for."""
    base = metadata.base_name(path)
    suffix = str(path)[len(base) :].replace(metadata.DATA, metadata.META)
    suffixes = [suffix] if suffix else [metadata.META, metadata.COLLECTION, metadata.ARCHIVE]
    found = [Path(base + each) for each in suffixes if os.path.isfile(base + each)]
    if not found and suffix == metadata.ARCHIVE:  # sigmf_sink takes such a name as a base too
        return _locate(base)
    if not found:
        raise FileNotFoundError(f"{path} is not a SigMF recording: there is no {base}{suffixes[0]}")
    if len(found) > 1:
        raise ValueError(f"{path} could be {found[0]} or {found[1]}; give the whole name")
    return found[0]


def _open(path: Path, default_rate: float) -> list[_Dataset]:
    if path.suffix == metadata.ARCHIVE:
        with _blaming(path):
            return [_open_archive(path, default_rate)]
    text = read_text(path, metadata.MAX_METADATA_BYTES)
    if path.suffix == metadata.COLLECTION:
        with _blaming(path):
            members = _members(_parse(text, "collection")["collection"])
        found = [_locate(path.with_name(name + metadata.META)) for name in members]
        return [dataset for member in found for dataset in _open(member, default_rate)]
    with _blaming(path):
        document = _parse(text, "global")
        name = document["global"].get("core:dataset", path.stem + metadata.DATA)
        data = path.with_name(_neighbour(name))
        if not data.is_file():
            raise ValueError(f"its samples are missing: there is no {data}")
        return [_Dataset(document, _Bytes(data, 0, data.stat().st_size), default_rate)]


def _open_archive(path: Path, default_rate: float) -> _Dataset:
    try:
        with tarfile.open(path, "r:") as archive:
            files = [member for member in archive if member.isfile() and not member.issparse()]
            metas, datas = (
                [member for member in files if member.name.endswith(suffix)]
                for suffix in (metadata.META, metadata.DATA)
            )
            if len(metas) != 1 or len(datas) != 1 or metas[0].size > metadata.MAX_METADATA_BYTES:
                raise ValueError("it does not hold exactly one recording; unpack it with tar")
            member = archive.extractfile(metas[0])
            text = member.read() if member else b""
    except tarfile.TarError as error:
        raise ValueError(f"it is not a whole, uncompressed tar archive ({error})") from None
    data = _Bytes(path, datas[0].offset_data, datas[0].size)
    return _Dataset(_parse(text, "global"), data, default_rate)


def _parse(text: str | bytes, section: str) -> Entries:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise ValueError(f"it has no {section!r} object")
    metadata.check_versions(document[section])
    return document


def _members(collection: Entries) -> list[str]:
    streams = collection.get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= limits.MAX_ANTENNAS:
        raise ValueError(f"core:streams must list from 1 to {limits.MAX_ANTENNAS} recordings")
    names = []
    for stream in streams:
        # SigMF 1.0 wrote a [name, hash] pair where later versions write an object.
        name = stream[0] if stream and isinstance(stream, list) else stream
        name = name.get("name") if isinstance(name, dict) else name
        names.append(metadata.base_name(_neighbour(name)))
    return names


def _neighbour(name: object) -> str:
    if not isinstance(name, str) or not name or Path(name).name != name:
        raise ValueError(f"{name!r} is not the name of a file in the same directory")
    return name


def _part_type(datatype: object) -> np.dtype:
    """The type of a sample's I or Q."""
    match = _DATATYPE.fullmatch(str(datatype))
    if not match:
        raise ValueError(f"core:datatype must be complex, such as cf32_le, not {datatype!r}")
    number, order = match.groups()
    return np.dtype(f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
