"""SigMF's names and capture segments, with the `fddcsi` extension that keeps a radio's tags."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from typing import Any

from ..blocks.pdu import DeviceTime
from ..core.checks import finite_number, positive_number, whole_number

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
SIGMF_VERSION = "1.2.0"
EXTENSION = {"name": "fddcsi", "version": "1.0.0", "optional": True}
MAX_CAPTURES = 100_000
MAX_METADATA_BYTES = 1 << 26
MAX_INDEX = (1 << 63) - 1

# Outside 2001 to 2286 a radio's clock is taken to count from its own start, not from 1970.
_UNIX_SECONDS = range(10**9, 10**10)
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[-+]\d\d:\d\d)?")

Entries = dict[str, Any]


@dataclass(frozen=True)
class Capture:
    """What the radio's tags said at sample `start`."""

    start: int
    rate: float
    frequencies: tuple[float, ...] | None = None  # one for each channel
    time: DeviceTime | None = None

    def of_channels(self, channels: slice) -> "Capture":
        return replace(self, frequencies=self.frequencies and self.frequencies[channels])


def base_name(path: object) -> str:
    """A recording's name without SigMF's suffixes."""
    return re.sub(r"\.sigmf(-meta|-data|-collection)?$", "", str(path))


def capture_entries(capture: Capture, first: Capture) -> Entries:
    """The core keys serve other tools; ours hold what those cannot hold exactly."""
    entries: Entries = {"core:sample_start": capture.start}
    if capture.frequencies:
        entries["core:frequency"] = capture.frequencies[0]
        if len(set(capture.frequencies)) > 1:
            entries["fddcsi:rx_freq"] = capture.frequencies
    if capture.rate != first.rate:
        entries["fddcsi:rx_rate"] = capture.rate
    if capture.time is None:
        return entries
    entries["fddcsi:rx_time"] = capture.time
    if capture.time.seconds in _UNIX_SECONDS:
        entries["core:datetime"] = _format_datetime(capture.time)
    if first.time is not None and capture.rate == first.rate:
        index = round(capture.time.since(first.time) * first.rate)
        if capture.start <= index <= MAX_INDEX:
            entries["core:global_index"] = index
    return entries


def read_captures(
    segments: list[Entries], rate: float, channels: int, offset: int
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
        time = _stated_time(segment)
        if "core:global_index" in segment and "fddcsi:rx_time" not in segment:
            # A sample count is exact, where a date is often the host's clock.
            index = count(segment, "core:global_index")
            anchor = anchor or (index, time or DeviceTime(0, 0.0).after(start / rate))
            if index >= anchor[0]:
                time = anchor[1].after((index - anchor[0]) / rate)
        if time is not None:
            whole_number("a capture's time in seconds", time.seconds, 0, MAX_INDEX)
        own_rate = positive_number("fddcsi:rx_rate", segment.get("fddcsi:rx_rate", rate))
        captures.append(Capture(start, own_rate, _frequencies(segment, channels), time))
    return captures


def count(entries: Entries, key: str, default: int = 0) -> int:
    value = entries.get(key, default)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return whole_number(key, value, 0, MAX_INDEX)


def objects(entries: Entries, key: str) -> list[Entries]:
    value = entries.get(key, [])
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise ValueError(f"{key} must be a list of objects")
    return value


def check_versions(header: Entries) -> None:
    versions = {"SigMF": header.get("core:version", SIGMF_VERSION)}
    # Before SigMF 1.0 the extensions were an object, and ours did not exist.
    if not isinstance(header.get("core:extensions"), dict):
        for extension in objects(header, "core:extensions"):
            if extension.get("name") == EXTENSION["name"]:
                versions["the fddcsi extension"] = extension.get("version")
    for what, version in versions.items():
        if not re.match(r"v?[01](\.|$)", str(version)):
            raise ValueError(
                f"it uses version {version} of {what}, and this gr-fddcsi reads version 1; upgrade"
            )


def _frequencies(segment: Entries, channels: int) -> tuple[float, ...] | None:
    if "fddcsi:rx_freq" in segment:
        values = segment["fddcsi:rx_freq"]
        if not isinstance(values, list) or len(values) != channels:
            raise ValueError("fddcsi:rx_freq must list one frequency for each channel")
        return tuple(finite_number("fddcsi:rx_freq", value) for value in values)
    if "core:frequency" in segment:
        return (finite_number("core:frequency", segment["core:frequency"]),) * channels
    return None


def _stated_time(segment: Entries) -> DeviceTime | None:
    if "fddcsi:rx_time" in segment:
        parts = segment["fddcsi:rx_time"]
        if not isinstance(parts, list) or len(parts) != 2:
            raise ValueError("fddcsi:rx_time must be [seconds, fraction]")
        seconds = whole_number("fddcsi:rx_time", parts[0], 0, MAX_INDEX)
        return DeviceTime(seconds, finite_number("fddcsi:rx_time", parts[1]))
    if "core:datetime" not in segment:
        return None
    match = _DATETIME.fullmatch(str(segment["core:datetime"]))
    if not match:
        raise ValueError(
            f"core:datetime {segment['core:datetime']!r} is not like 2025-01-31T12:00:00.5Z"
        )
    whole, digits, zone = match.groups()
    moment = datetime.fromisoformat(whole + ("+00:00" if zone in (None, "Z") else zone))
    return DeviceTime(int(moment.timestamp()), float(f"0.{digits or 0}"))


def _format_datetime(time: DeviceTime) -> str:
    carry, picoseconds = divmod(round(time.fraction * 1e12), 10**12)
    moment = datetime.fromtimestamp(time.seconds + carry, timezone.utc)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{picoseconds:012d}Z"
