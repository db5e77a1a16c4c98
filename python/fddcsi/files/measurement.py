"""A channel measurement, read from any of the formats that users bring."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.array import Array
from ..core.link import SPEED_OF_LIGHT, Link
from . import faults
from .axes import check_limits
from .formats import open_contents
from .geometry import doubts, given_array
from .options import ReadOptions, format_numbers
from .ordering import order_notes
from .reader import ChannelReader, FileChannel
from .text import FilePath
from .variables import reading

_ASSUMED_ARRAY = "the antennas are taken to be"


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """Tone k of K lies (k - K // 2) spacings from the carrier. SI units.

    Attributes:
        h: [snapshot, subcarrier, antenna], ascending in frequency, and zero on null tones.
        element_spacing: Of a uniform line; None if it is not known.
        notes: What was assumed in reading it, or found amiss, for the user to check.
        array: Where the antennas of `h` are; None stands for a uniform line.
        antennas_left_out: The file's antennas, counting from 0, that `h` does not have.
    """

    h: NDArray[np.complex64]
    subcarrier_spacing: float
    carrier: float
    element_spacing: float | None = None
    notes: tuple[str, ...] = ()
    array: Array | None = None
    antennas_left_out: tuple[int, ...] = ()

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """[subcarrier] in Hz."""
        tones = self.h.shape[1]
        return self.carrier + (np.arange(tones, dtype=float) - tones // 2) * self.subcarrier_spacing

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        """[snapshot, subcarrier]: True where a tone was measured."""
        return np.asarray(self.h.any(axis=2))

    def link(self, mask: NDArray[np.bool_] | None = None) -> Link:
        """A link whose uplink is the whole band; by default, the tones that all snapshots have."""
        # The spacing is spelt out, so that it stays when a caller replaces the carriers.
        spacing = self.element_spacing or _half_wavelength(self.carrier)
        return Link(
            antennas=self.h.shape[2],
            array=self.array,
            element_spacing=spacing if self.array is None else None,
            subcarriers=self.h.shape[1],
            subcarrier_spacing=self.subcarrier_spacing,
            uplink_carrier=self.carrier,
            downlink_carrier=self.carrier,
            uplink_mask=self.valid.all(axis=0) if mask is None else mask,
        )

    def split_antennas(self) -> Measurement:
        """Each antenna of each snapshot as a snapshot of its own."""
        return replace(
            self,
            h=self.h.transpose(0, 2, 1).reshape(-1, self.h.shape[1], 1),
            array=None,
            notes=tuple(note for note in self.notes if not note.startswith(_ASSUMED_ARRAY)),
        )


def read_measurement(path: FilePath | Sequence[FilePath], **options: Any) -> Measurement:
    """Reads .npy, .npz, .mat, HDF5, Touchstone, CSV or a CSI log. Several files are antennas.

    The options are those of `fddcsi estimate`, and take precedence over the file: `key`, `axes`,
    `fft_order`, `carrier`, `subcarrier_spacing`, `element_spacing`, `array`, `positions`,
    `tone_numbers`, `skip_tones`, `skip_antennas`, `frequency_unit`, `columns` and `decimal`. What
    is ambiguous, damaged or too large raises ValueError.
    """
    chosen = ReadOptions.checked(options)
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("no measurement file was given")
    # A shorthand's size does not depend on its spacing, which may be in the file.
    array = given_array(chosen.array, chosen.positions, 1.0)
    antennas = None if array is None else len(array) // len(paths)
    parts: list[FileChannel] = []
    for at, each in enumerate(paths):
        with reading(each), open_contents(Path(each), chosen) as contents:
            if any(os.path.samefile(each, earlier) for earlier in paths[:at]):
                raise ValueError("it is given twice")
            parts.append(ChannelReader(contents, chosen, antennas).read())
            _check_joinable(parts)
    whole = parts[0] if len(parts) == 1 else _joined(parts, [str(each) for each in paths])
    if array is not None and chosen.array is not None:
        spacing = whole.element_spacing or _half_wavelength(whole.carrier)
        array = given_array(chosen.array, None, spacing)
    with reading(paths[0] if len(paths) == 1 else f"{paths[0]} and the rest"):
        return _finished(whole, array or whole.array, chosen)


def _half_wavelength(carrier: float) -> float:
    return SPEED_OF_LIGHT / carrier / 2


def _check_joinable(parts: list[FileChannel]) -> None:
    first, last = parts[0], parts[-1]
    error = (
        abs(first.carrier - last.carrier) + abs(first.spacing - last.spacing) * last.h.shape[1] / 2
    )
    if first.h.shape[:2] != last.h.shape[:2] or error > 0.05 * first.spacing:
        raise ValueError("its frequencies or snapshots differ from the first file's")
    check_limits(len(first.h), first.h.shape[1], sum(part.h.shape[2] for part in parts))


def _joined(parts: list[FileChannel], names: list[str]) -> FileChannel:
    h = np.concatenate([part.h for part in parts], axis=2)
    h[~np.all([np.nan_to_num(part.h).any(axis=2) for part in parts], axis=0)] = 0
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    notes.append(f"the {len(parts)} files are taken as the array's antennas, in the order given")
    array, arrays = None, [part.array for part in parts if part.array is not None]
    if len(arrays) == len(parts):
        array = Array(
            np.concatenate([each.positions for each in arrays]),
            np.concatenate([each.polarisation for each in arrays]),
        )
    return replace(parts[0], h=h, array=array, notes=notes + order_notes(names))


def _finished(whole: FileChannel, array: Array | None, options: ReadOptions) -> Measurement:
    h, notes, antennas = whole.h, whole.notes, whole.h.shape[2]
    if array is not None and len(array) != antennas:
        raise ValueError(f"the array has {len(array)} antennas, but the channel has {antennas}")
    is_shorthand = options.array is not None and not isinstance(options.array, Array)
    if antennas > 1 and whole.element_spacing is None and (array is None or is_shorthand):
        shape = "" if is_shorthand else "in a line, "
        changes = "" if is_shorthand else ", --array or --positions"
        notes.append(
            f"{_ASSUMED_ARRAY} {shape}half a wavelength apart; --element-spacing{changes} changes "
            f"that{whole.spacing_hint}"
        )
    if antennas > 1:
        notes += doubts(array, array.spacing if array else whole.element_spacing, whole.carrier)
    _skip_tones(h, options.numbers("skip_tones"))
    kept = _kept_antennas(h, options.numbers("skip_antennas"), notes)
    if len(kept) < antennas:
        spacing = whole.element_spacing or _half_wavelength(whole.carrier)
        array = array or Array.line(antennas, spacing)
        h, array = h[:, :, kept], Array(array.positions[kept], array.polarisation[kept])
        h = np.ascontiguousarray(h)
    _note_faults(h, kept, array, notes)
    return Measurement(
        h=h,
        subcarrier_spacing=whole.spacing,
        carrier=whole.carrier,
        element_spacing=whole.element_spacing if array is None else array.spacing,
        notes=tuple(notes),
        array=array,
        antennas_left_out=tuple(sorted(set(range(antennas)) - set(kept))),
    )


def _skip_tones(h: NDArray[np.complex64], numbers: NDArray[np.int64]) -> None:
    tones = h.shape[1]
    index = numbers + tones // 2
    if ((index < 0) | (index >= tones)).any():
        raise ValueError(
            f"--skip-tones counts from the carrier, from {-(tones // 2)} to {(tones - 1) // 2}"
        )
    h[:, index] = 0


def _kept_antennas(
    h: NDArray[np.complex64], skipped: NDArray[np.int64], notes: list[str]
) -> list[int]:
    if ((skipped < 0) | (skipped >= h.shape[2])).any():
        raise ValueError(f"--skip-antennas counts from 0 to {h.shape[2] - 1}")
    asked = np.setdiff1d(np.arange(h.shape[2]), skipped)
    absent = np.intersect1d(asked, np.flatnonzero(np.isnan(h).any(axis=(0, 1))))
    if absent.size:
        raise ValueError(
            f"antenna {format_numbers(absent)} (counting from 0) is NaN on every tone; "
            f"--skip-antennas {format_numbers(np.union1d(absent, skipped))} leaves it out"
        )
    is_alive = np.asarray(h.any(axis=(0, 1)))[asked]
    if not is_alive.any():
        raise ValueError("no measured tone or antenna is left")
    if not is_alive.all():
        dead = format_numbers(asked[~is_alive])
        notes.append(f"antenna {dead} (counting from 0) is zero on every tone, and is left out")
    return list(map(int, asked[is_alive]))


def _note_faults(
    h: NDArray[np.complex64], antennas: list[int], array: Array | None, notes: list[str]
) -> None:
    """`antennas` are the file's numbers for those of `h`."""
    strong, empty = faults.strong_tones(h), faults.empty_tones(h)
    if (strong | empty).any():
        listed = format_numbers(np.flatnonzero(strong | empty) - h.shape[1] // 2)
        how = " or ".join(["stronger"] * bool(strong.any()) + ["weaker"] * bool(empty.any()))
        notes.append(
            f"tones {listed} (counting from the carrier) are outliers, far {how} than their "
            f"neighbours, as guard and DC tones are; --skip-tones={listed} leaves them out"
        )
    polarisation = np.zeros(len(antennas), np.int64) if array is None else array.polarisation
    for at, loss in faults.weak_antennas(h, polarisation).items():
        notes.append(
            f"antenna {antennas[at]} (counting from 0) is {loss:.0f} dB below the others, and may "
            f"be dead; --skip-antennas {antennas[at]} leaves it out"
        )
    heard = np.asarray(h.any(axis=1))
    dropouts = np.asarray(~heard & heard.any(axis=1, keepdims=True))
    for at in np.flatnonzero(dropouts.any(axis=0)):
        notes.append(
            f"antenna {antennas[at]} (counting from 0) is zero in {dropouts[:, at].sum()} "
            f"snapshot(s), first in {dropouts[:, at].argmax()}; --skip-antennas or --snapshots "
            "leaves those out"
        )
