"""SigMF's names and capture segments, with the `fddcsi` extension that keeps a radio's tags."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from typing import Any, TypeVar

from ..blocks.pdu import DeviceTime
from ..core.checks import finite_number, positive_number, whole_number

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
ARCHIVES = (ARCHIVE, *(f"{ARCHIVE}.{packing}" for packing in ("gz", "xz", "bz2", "zip")))
CALIBRATION = "-calibration.npz"
SIGMF_VERSION = "1.2.0"
EXTENSION = {"name": "fddcsi", "version": "1.1.0", "optional": True}
MAX_CAPTURES = 100_000
MAX_METADATA_BYTES = 1 << 26
MAX_INDEX = (1 << 63) - 1

# Outside 2001 to 2286 a radio's clock is taken to count from its own start, not from 1970.
_UNIX_SECONDS = range(10**9, 10**10)
_DATETIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(?:Z|UTC|([-+]\d\d):?(\d\d)?)?"
)
# gr-sigmf appends the fraction as C++ prints it, which for a small one is "0" or "1.5e-05".
_GR_SIGMF_DATETIME = re.compile(r"(.*T\d\d:\d\d:\d\d)(0|\d(?:\.\d+)?E-\d\d)Z")

Entries = dict[str, Any]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Capture:
    """What the radio's tags said at sample `start`."""

    start: int
    rate: float
    frequencies: tuple[float, ...] | None = None  # one for each channel
    time: DeviceTime | None = None
    resolution: float = 0.0  # of a time that comes from a date, in seconds
    host_time: DeviceTime | None = None  # the same moment by the recording host's clock

    def of_channels(self, channels: slice) -> "Capture":
        return replace(self, frequencies=self.frequencies and self.frequencies[channels])


@dataclass(frozen=True)
class Mark:
    """A labelled stretch of samples. Without an `end` it lasts as long as the recording."""

    label: str
    start: int
    end: int | None = None

    def entries(self) -> Entries:
        length = {} if self.end is None else {"core:sample_count": self.end - self.start}
        return {"core:sample_start": self.start, **length, "core:label": self.label}


def base_name(path: object) -> str:
    """A recording's name without SigMF's suffixes."""
    return re.sub(r"\.sigmf(-meta|-data|-collection|\.(gz|xz|bz2|zip))?$", "", str(path))


def capture_entries(capture: Capture, first: Capture) -> Entries:
    """The core keys serve other tools; ours hold what those cannot hold exactly."""
    entries: Entries = {"core:sample_start": capture.start}
    if capture.frequencies:
        entries["core:frequency"] = capture.frequencies[0]
        if len(set(capture.frequencies)) > 1:
            entries["fddcsi:rx_freq"] = capture.frequencies
    if capture.rate != first.rate:
        entries["fddcsi:rx_rate"] = capture.rate
    if capture.time is not None and capture.time.seconds in _UNIX_SECONDS:
        entries["core:datetime"] = _format_datetime(capture.time)
    elif capture.host_time is not None and capture.host_time.seconds in _UNIX_SECONDS:
        entries["core:datetime"] = _format_datetime(capture.host_time)
        entries["fddcsi:host_clock"] = True
    if capture.time is None:
        return entries
    entries["fddcsi:rx_time"] = capture.time
    if first.time is not None and capture.rate == first.rate:
        index = round(capture.time.since(first.time) * first.rate)
        if capture.start <= index <= MAX_INDEX:
            entries["core:global_index"] = index
    return entries


def read_captures(
    segments: list[Entries], rate: float, channels: int, offset: int, notes: list[str]
) -> list[Capture]:
    """The inverse of `capture_entries`, for any tool's segments. The first starts at sample 0."""
    starts = [count(segment, "core:sample_start") for segment in segments]
    if starts != sorted(starts):
        raise ValueError("the captures are not in the order of their core:sample_start")
    # Tools differ on whether sample_start includes core:offset.
    if starts and starts[0] >= offset:
        starts = [start - offset for start in starts]
    captures = [] if starts[:1] == [0] else [Capture(0, rate)]
    anchor: tuple[int, DeviceTime] | None = None
    for start, segment in zip(starts, segments, strict=True):
        time, resolution = _stated_time(segment, notes)
        index = optional(segment, "core:global_index", _count, notes)
        if index is not None and "fddcsi:rx_time" not in segment:
            # A sample count is exact, where a date is often the host's clock.
            if anchor is None and start and "core:global_index" not in segments[0]:
                # Where there is no global_index, SigMF takes it to equal sample_start.
                anchor = offset, captures[0].time or DeviceTime(0, 0.0)
            anchor = anchor or (index, time or DeviceTime(0, 0.0).after(start / rate))
            if index >= anchor[0]:
                time, resolution = anchor[1].after((index - anchor[0]) / rate), 0.0
        if time is not None:
            whole_number("a capture's time in seconds", time.seconds, 0, MAX_INDEX)
        own_rate = positive_number("fddcsi:rx_rate", segment.get("fddcsi:rx_rate", rate))
        frequencies = _frequencies(segment, channels, notes)
        captures.append(Capture(start, own_rate, frequencies, time, resolution))
    return captures


@dataclass(frozen=True)
class Origin:
    """What a recording states about its first sample, to lay it beside another recording."""

    index: int  # in the stream that it was cut from
    time: DeviceTime | None = None
    resolution: float = 0.0

    @classmethod
    def read(cls, segments: list[Entries], captures: list[Capture], offset: int) -> "Origin":
        """What is wrong with the keys has been noted by `read_captures`."""
        if not segments:
            return cls(offset)
        first = captures[-len(segments)]
        index = optional(segments[0], "core:global_index", _count, [])
        time, resolution = _stated_time(segments[0], [])
        return cls(
            offset if index is None else index - first.start,
            time and time.after(-first.start / first.rate),
            resolution,
        )


def read_marks(document: Entries) -> list[Mark]:
    """The annotations that have a label. The rest, however malformed, are none of our business."""
    marks = []
    annotations = document.get("annotations")
    for entry in annotations if isinstance(annotations, list) else ():
        if isinstance(entry, dict) and isinstance(entry.get("core:label"), str):
            start = optional(entry, "core:sample_start", _count, [])
            length = optional(entry, "core:sample_count", _count, [])
            if start is not None:
                marks.append(
                    Mark(entry["core:label"], start, None if length is None else start + length)
                )
    return marks


def optional(
    entries: Entries, key: str, read: Callable[[str, Any], Value], notes: list[str]
) -> Value | None:
    """The samples can be read without this key, so a bad value costs only a note."""
    if entries.get(key) is None:
        return None
    try:
        return read(key, entries[key])
    except (ValueError, OverflowError) as error:
        _note_once(notes, key, f"{key} is ignored: {error}")
        return None


def count(entries: Entries, key: str, default: int = 0) -> int:
    return default if entries.get(key) is None else _count(key, entries[key])


def number(key: str, value: Any) -> float:
    """Some tools write numbers in quotes."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", value):
        value = float(value)
    return finite_number(key, value)


def objects(entries: Entries, key: str) -> list[Entries]:
    value = entries.get(key) or []
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise ValueError(f"{key} must be a list of objects")
    return value


def check_versions(header: Entries) -> None:
    versions = {"SigMF": header.get("core:version")}
    # Before SigMF 1.0 the extensions were an object, and ours did not exist.
    extensions = header.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("name") == EXTENSION["name"]:
            versions["the fddcsi extension"] = extension.get("version")
    for what, version in versions.items():
        major = re.match(r"v?(\d{1,9})", str(version))
        if major and int(major[1]) > 1:
            raise ValueError(
                f"it uses version {version} of {what}, and this gr-fddcsi reads version 1; upgrade"
            )


def _count(key: str, value: Any) -> int:
    if isinstance(value, float | str) and number(key, value).is_integer():
        value = int(value) if str(value).isdecimal() else int(float(value))
    return whole_number(key, value, 0, MAX_INDEX)


def _note_once(notes: list[str], key: str, note: str) -> None:
    if not any(earlier.startswith(key) for earlier in notes):
        notes.append(note)


def _frequencies(segment: Entries, channels: int, notes: list[str]) -> tuple[float, ...] | None:
    if "fddcsi:rx_freq" in segment:
        values = segment["fddcsi:rx_freq"]
        if not isinstance(values, list) or len(values) != channels:
            raise ValueError("fddcsi:rx_freq must list one frequency for each channel")
        return tuple(finite_number("fddcsi:rx_freq", value) for value in values)
    frequency = optional(segment, "core:frequency", number, notes)
    return None if frequency is None else (frequency,) * channels


def _stated_time(segment: Entries, notes: list[str]) -> tuple[DeviceTime | None, float]:
    """The time and its resolution."""
    if "fddcsi:rx_time" in segment:
        parts = segment["fddcsi:rx_time"]
        if not isinstance(parts, list) or len(parts) != 2:
            raise ValueError("fddcsi:rx_time must be [seconds, fraction]")
        seconds = whole_number("fddcsi:rx_time", parts[0], 0, MAX_INDEX)
        return DeviceTime(seconds, finite_number("fddcsi:rx_time", parts[1])), 0.0
    if segment.get("fddcsi:host_clock"):
        return None, 0.0
    key = "core:datetime"
    if garbled := _GR_SIGMF_DATETIME.fullmatch(str(segment.get(key)).upper()):
        mended = garbled[1] + f"{float(garbled[2]):.12f}Z"[1:]
        _note_once(notes, key, f"{key} {segment[key]!r} is malformed; it is taken as {mended}")
        segment = {key: mended}
    return optional(segment, key, _parse_datetime, notes) or (None, 0.0)


def _parse_datetime(_: str, text: Any) -> tuple[DeviceTime, float]:
    match = _DATETIME.fullmatch(str(text).strip().upper())
    if not match:
        raise ValueError(f"{text!r} is not like 2025-01-31T12:00:00.5Z")
    whole, digits, hours, minutes = match.groups()
    moment = datetime.fromisoformat(f"{whole}{hours or '+00'}:{minutes or '00'}")
    if moment.timestamp() < 0:
        raise ValueError(f"{text!r} is before 1970")
    time = DeviceTime(int(moment.timestamp()), float(f"0.{digits or 0}"))
    return time, 10.0 ** -min(len(digits or ""), 18)


def _format_datetime(time: DeviceTime) -> str:
    carry, picoseconds = divmod(round(time.fraction * 1e12), 10**12)
    moment = datetime.fromtimestamp(time.seconds + carry, timezone.utc)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{picoseconds:012d}Z"
