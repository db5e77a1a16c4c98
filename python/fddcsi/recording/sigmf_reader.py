"""Reads SigMF recordings, ours and other tools', as the channels of one radio."""

import bisect
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..blocks.pdu import DeviceTime
from ..core.link import Band, Link
from ..files.ordering import order_notes
from ..files.text import FilePath
from . import sigmf_link
from . import sigmf_metadata as metadata
from .sigmf_alignment import align
from .sigmf_dataset import Dataset
from .sigmf_metadata import Capture
from .sigmf_storage import Stored, blaming, neighbour, open_recordings

_RATE_TOLERANCE = 1e-6


class SigmfReader:
    """One recording, or several whose channels lie side by side.

    Attributes:
        link: The one given, or else the one that the recording carries.
        calibration: The file that was saved with the recording, if any.
        notes: What was ignored, assumed or left out.
    """

    def __init__(
        self, path: FilePath | Sequence[FilePath], link: Link | None, start_together: bool = False
    ) -> None:
        paths = [path] if isinstance(path, str | os.PathLike) else list(path)
        stored = open_recordings(paths)
        if not stored:
            raise ValueError(f"{path} names no recording")
        self.notes = order_notes([each.name for each in stored]) if len(paths) > 1 else []
        self._name = ", ".join(map(str, paths))
        self._has_repeats = len(stored) < len(paths)
        self._direction = stored[0].document["global"].get("fddcsi:direction")
        self.link = self._link(stored[0], link)
        self.calibration = self._calibration(stored[0])
        self._datasets = [self._dataset(each) for each in stored]
        self.channels = sum(dataset.channels for dataset in self._datasets)
        self._alignment = align(self._datasets, start_together)
        lengths = (run.length for run in self._alignment.runs[0])
        *self._run_starts, self.samples = itertools.accumulate(lengths, initial=0)
        self._note_samples_left_out()

    def require(self, direction: str, channels: int) -> None:
        """Raises ValueError unless these are the streams that receive `direction`."""
        if self._direction in ("uplink", "downlink") and self._direction != direction:
            raise ValueError(f"{self._name} is of the {self._direction}, not of the {direction}")
        if self.channels != channels:
            repeats = "; several of these names are one recording" if self._has_repeats else ""
            raise ValueError(
                f"{self._name} has {self.channels} channel(s), but the link's {direction} is "
                f"received on {channels}{repeats}"
            )

    def captures(self) -> list[list[Capture]]:
        """For each channel, the captures that the samples reach, with its own frequency alone."""
        return [
            [capture.of_channels(slice(channel, channel + 1)) for capture in captures]
            for dataset, captures in zip(self._datasets, self._alignment.captures, strict=True)
            for channel in range(dataset.channels)
        ]

    def other_carriers(self, direction: str, band: Band) -> list[str]:
        """A note for each recording that was tuned elsewhere, on any channel at any time."""
        notes = []
        for dataset in self._datasets:
            elsewhere = (
                (capture.start, channel, frequency)
                for capture in dataset.captures
                for channel, frequency in enumerate(capture.frequencies or ())
                if abs(frequency - band.carrier) > band.subcarrier_spacing
            )
            for start, channel, frequency in itertools.islice(elsewhere, 1):
                which = f"channel {channel} of " if channel else ""
                since = f" from sample {start} on" if start else ""
                notes.append(
                    f"{which}{dataset.name} was recorded at {frequency / 1e6:.9g} MHz{since}, but "
                    f"the link's {direction} is at {band.carrier / 1e6:.9g} MHz"
                )
        return notes

    def marked_times(self, label: str) -> list[tuple[DeviceTime, DeviceTime]]:
        """From when to when the samples bear this label, as `rx_time` counts."""
        dataset = self._datasets[0]
        timed = [capture for capture in dataset.captures if capture.time or not capture.start]

        def time_of(sample: int) -> DeviceTime:
            capture = timed[bisect.bisect_right(timed, sample, key=lambda each: each.start) - 1]
            time = capture.time or DeviceTime(0, 0.0)
            return time.after((sample - capture.start) / capture.rate)

        return [
            (time_of(mark.start), time_of(dataset.samples if mark.end is None else mark.end))
            for mark in dataset.marks
            if mark.label == label
        ]

    def read(self, start: int, streams: Sequence[NDArray[np.complex64]]) -> None:
        """Fills one array for each channel with the samples from `start` on."""
        done, wanted = 0, len(streams[0])
        while done < wanted:
            at = bisect.bisect_right(self._run_starts, start + done) - 1
            into = start + done - self._run_starts[at]
            count = min(wanted - done, self._alignment.runs[0][at].length - into)
            parts = (stream[done : done + count] for stream in streams)
            for dataset, runs in zip(self._datasets, self._alignment.runs, strict=True):
                dataset.read(runs[at].start + into, list(itertools.islice(parts, dataset.channels)))
            done += count

    def _link(self, stored: Stored, given: Link | None) -> Link:
        notes: list[str] = []
        header = stored.document["global"]
        own = metadata.optional(header, "fddcsi:link", sigmf_link.read_link, notes)
        if own and given and (keys := sigmf_link.differences(own, given)):
            notes.append(f"it was made with a link that differs in {', '.join(keys)}")
        self.notes += [f"{stored.name}: {note}" for note in notes]
        link = given or own
        if link is None:
            ask = f"{self._name} does not carry its link; give the one it was made with (--link)"
            raise ValueError("; ".join([ask, *notes]))
        return link

    def _calibration(self, stored: Stored) -> Path | None:
        header, notes = stored.document["global"], list[str]()
        name = metadata.optional(header, "fddcsi:calibration", lambda _, v: neighbour(v), notes)
        if name and stored.directory and (stored.directory / name).is_file():
            return stored.directory / name
        notes += [f"its calibration {name} is not beside it"] if name else []
        self.notes += [f"{stored.name}: {note}" for note in notes]
        return None

    def _dataset(self, stored: Stored) -> Dataset:
        rate = self.link.sample_rate
        with blaming(stored.name.replace(metadata.DATA, metadata.META)):
            dataset = Dataset(stored, rate)
        for capture in dataset.captures:
            if abs(capture.rate / rate - 1) > _RATE_TOLERANCE:
                raise ValueError(
                    f"{stored.name} was recorded at {capture.rate / 1e6:.9g} MS/s, but the link's "
                    f"rate is {rate / 1e6:.9g} MS/s (fft_size × subcarrier_spacing)"
                )
        self.notes += [f"{stored.name}: {note}" for note in dataset.notes]
        return dataset

    def _note_samples_left_out(self) -> None:
        longest = max(self._datasets, key=lambda dataset: dataset.samples)
        shortest = min(self._datasets, key=lambda dataset: dataset.samples)
        if longest.samples == self.samples:
            return
        runs = self._alignment.runs
        if any(len(own) > 1 or own[0].start for own in runs):
            odd = [
                dataset.name
                for dataset, own in zip(self._datasets, runs, strict=True)
                if [run.start for run in own] != [run.start for run in runs[0]]
            ]
            cause = f"{', '.join(odd)} and {self._datasets[0].name} are aligned by their metadata"
        else:
            cause = f"{shortest.name} ends after {shortest.samples} samples"
        self.notes.append(
            f"{cause}, so {longest.samples - self.samples} of the {longest.samples} samples of "
            f"{longest.name} are left out"
        )
