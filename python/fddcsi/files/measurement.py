"""A channel measurement, read from any of the formats that users bring."""

import difflib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import one_of, positive_number
from ..core.link import Link
from . import axes as array_axes
from .csv_columns import FREQUENCY_UNITS
from .formats import Contents, open_contents
from .text import FilePath
from .tones import Grid, fit_grid, looks_like_fft_order
from .variables import PICKLED, SETTINGS, Variable, reading

_CHANNEL_NAMES = ("h", "channel", "csi", "cfr", "ctf")
_FREQUENCY_NAME = re.compile(r"(?:frequency|frequencies|freqs?|f)_?([kmg]?hz)?")
_LEAST_PLAIN_HZ = 100.0  # a smaller spacing without a unit is likely in kHz, MHz or GHz


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """Tone k of K lies (k - K // 2) spacings from the carrier. SI units.

    Attributes:
        h: [snapshot, subcarrier, antenna], ascending in frequency, and zero on null tones.
        element_spacing: None if it is not known.
        notes: What was assumed in reading it, for the user to check.
    """

    h: NDArray[np.complex64]
    subcarrier_spacing: float
    carrier: float
    element_spacing: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def frequencies(self) -> NDArray[np.float64]:
        tones = self.h.shape[1]
        return self.carrier + (np.arange(tones, dtype=float) - tones // 2) * self.subcarrier_spacing

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        """[snapshot, subcarrier]: True where a tone was measured."""
        return np.asarray(self.h.any(axis=2))

    def link(self, mask: NDArray[np.bool_] | None = None) -> Link:
        """A link whose uplink is the whole band; by default, the tones that all snapshots have."""
        return Link(
            antennas=self.h.shape[2],
            subcarriers=self.h.shape[1],
            subcarrier_spacing=self.subcarrier_spacing,
            uplink_carrier=self.carrier,
            downlink_carrier=self.carrier,
            element_spacing=self.element_spacing,
            uplink_mask=self.valid.all(axis=0) if mask is None else mask,
        )

    def split_antennas(self) -> "Measurement":
        """Each antenna of each snapshot as a snapshot of its own."""
        return replace(self, h=self.h.transpose(0, 2, 1).reshape(-1, self.h.shape[1], 1))


@dataclass(frozen=True, kw_only=True)
class _Options:
    key: str | None = None
    axes: str | None = None
    fft_order: bool | None = None
    carrier: float | None = None
    subcarrier_spacing: float | None = None
    element_spacing: float | None = None
    frequency_unit: str | None = None
    columns: str | None = None
    decimal: str | None = None


def read_measurement(path: FilePath | Sequence[FilePath], **options: Any) -> Measurement:
    """Reads .npy, .npz, .mat, HDF5, Touchstone or CSV. Several files are an array's antennas.

    The options are those of `fddcsi estimate`, and take precedence over the file: `key`, `axes`,
    `fft_order`, `carrier`, `subcarrier_spacing`, `element_spacing`, `frequency_unit`, `columns`
    and `decimal`. What is ambiguous, damaged or too large raises ValueError.
    """
    known = [field.name for field in fields(_Options)]
    chosen = _Options(**{one_of("option", name, known): value for name, value in options.items()})
    if chosen.decimal is not None:
        one_of("decimal mark", chosen.decimal, ("point", "comma"))
    paths = [path] if isinstance(path, str | os.PathLike) else path
    parts: list[Measurement] = []
    for each in paths:
        with (
            reading(each),
            open_contents(Path(each), chosen.key, chosen.columns, chosen.decimal) as contents,
        ):
            parts.append(_Reader(contents, chosen).measurement())
            _check_joinable(parts)
    if not parts:
        raise ValueError("no measurement file was given")
    if len(parts) == 1:
        return parts[0]
    h = np.concatenate([part.h for part in parts], axis=2)
    h[~np.all([part.valid for part in parts], axis=0)] = 0
    note = f"the {len(parts)} files are taken as the array's antennas, in the order given"
    return replace(parts[0], h=h, notes=(*parts[0].notes, note))


def _check_joinable(parts: list[Measurement]) -> None:
    first, last = parts[0], parts[-1]
    if first.h.shape[:2] != last.h.shape[:2] or not np.allclose(
        first.frequencies, last.frequencies, rtol=0, atol=0.05 * first.subcarrier_spacing
    ):
        raise ValueError("its frequencies or snapshots differ from the first file's")
    array_axes.check_limits(len(first.h), first.h.shape[1], sum(part.h.shape[2] for part in parts))


class _Reader:
    """Everything that can be refused from the headers is, before the channel is loaded."""

    def __init__(self, contents: Contents, options: _Options) -> None:
        self._options, self._notes = options, contents.notes
        self._may_be_bins = True  # until the file says where each tone lies
        name = "h" if contents.is_table else _channel_name(contents.variables, options.key)
        self._channel = contents.variables[name]
        # Beside a channel in a struct, that struct's fields come before the file's variables.
        self._others = {
            other.rpartition(".")[2].lower(): variable
            for scope in ("", name.rpartition(".")[0])
            for other, variable in contents.variables.items()
            if other != name and other.rpartition(".")[0] == scope
        }
        self._is_ours = name == "h" and {"center_freq_hz", "subcarrier_spacing_hz"} <= {
            *self._others
        }
        self._has_our_axes = len(self._channel.shape) == 3 and (contents.is_table or self._is_ours)

    def measurement(self) -> Measurement:
        axes = self._axes()
        snapshots, tones, antennas = array_axes.arranged_shape(self._channel.shape, axes)
        array_axes.check_limits(snapshots, tones, antennas)
        if tones < 2 or not snapshots * antennas:
            raise ValueError(f"a channel of shape {self._channel.shape} has too few values")
        grid, spacing, carrier = self._frequencies(tones)
        element_spacing = self._setting("element_spacing_m", self._options.element_spacing)
        if element_spacing is None and antennas > 1:
            self._notes.append(
                "the antennas are taken to be half a wavelength apart; --element-spacing changes "
                "that" + self._misspelt("element_spacing_m")
            )
        if grid:
            array_axes.check_limits(snapshots, grid.size, antennas)
        h = _with_null_tones(array_axes.arrange(self._channel.load(), axes), self._valid(tones))
        return Measurement(
            h=self._ascending(h, grid),
            subcarrier_spacing=float(f"{spacing:.10g}"),
            carrier=float(f"{carrier:.13g}"),
            element_spacing=element_spacing,
            notes=tuple(self._notes),
        )

    def _axes(self) -> array_axes.Axes:
        shape = self._channel.shape
        listed = self._tone_list() or ("", self._others.get("valid"))
        tones = listed[1].size if listed[1] and listed[1].size in shape else None
        if self._options.axes is not None:
            axes = array_axes.parse_axes(self._options.axes, shape)
        elif not self._channel.is_complex:
            axes = ()
        elif self._has_our_axes and tones in (None, shape[1]):
            axes = array_axes.ORDER
        else:
            axes = array_axes.guess_axes(shape, tones, self._notes)
        if not (self._channel.is_real if array_axes.has_parts(axes) else self._channel.is_complex):
            raise ValueError(
                f"the channel must be complex, but it is {self._channel.dtype} of shape {shape}; "
                "if an axis holds real and imaginary parts, say so, such as --axes "
                "subcarrier,antenna,complex"
            )
        return axes

    def _tone_list(self) -> tuple[str, Variable] | None:
        """The variable that gives each tone's frequency, or else its number."""
        lists = {n: v for n, v in self._others.items() if v.is_real and v.size > 1}
        names = [name for name in lists if _FREQUENCY_NAME.fullmatch(name)]
        return next(((n, lists[n]) for n in (*names, "subcarrier") if n in lists), None)

    def _frequencies(self, tones: int) -> tuple[Grid | None, float, float]:
        """The grid if the file says where each tone lies, the spacing and the carrier."""
        spacing = self._setting("subcarrier_spacing_hz", self._options.subcarrier_spacing)
        carrier = self._setting("center_freq_hz", self._options.carrier)
        grid, offset = None, 0.0
        if listed := self._tone_list():
            name, variable = listed
            if variable.size != tones:
                raise ValueError(
                    f"{name} has {variable.size} entries for {tones} subcarriers; check --axes"
                )
            values = variable.load().astype(float).ravel()
            grid = fit_grid(values)
            if name == "subcarrier":
                offset = grid.centre * (spacing or 0) * (values.min() < 0)
                spacing = spacing and spacing * grid.spacing
                # Numbers from 0 or 1 upwards may be an FFT's bins.
                self._may_be_bins = values.min() >= 0
                if self._options.fft_order and values.min() > 0 and grid.size > tones:
                    raise ValueError("--fft-order needs a row for every bin, the null ones too")
            else:
                unit = self._frequency_unit(name, grid)
                spacing = self._options.subcarrier_spacing or grid.spacing * unit
                if values.min() <= 0:  # distances from the carrier
                    offset = grid.centre * unit
                else:
                    carrier = self._options.carrier or grid.centre * unit
                self._may_be_bins = False
        if spacing is None or carrier is None:
            raise ValueError(self._missing(spacing, carrier))
        if carrier + offset < (grid.size if grid else tones) * spacing / 2 * 0.999:
            raise ValueError(
                f"a carrier of {carrier:g} Hz is too low for this band; give it with its unit, "
                "such as --carrier 3.5GHz"
            )
        return grid, spacing, carrier + offset

    def _frequency_unit(self, name: str, grid: Grid) -> float:
        stated = _FREQUENCY_NAME.fullmatch(name)
        unit = self._options.frequency_unit or (stated and stated[1])
        if not unit and grid.spacing < _LEAST_PLAIN_HZ:
            raise ValueError(
                f"its frequencies, around {grid.centre:g} in steps of {grid.spacing:g}, have no "
                "unit; give it, such as --frequency-unit GHz"
            )
        return FREQUENCY_UNITS[one_of("frequency unit", (unit or "hz").lower(), FREQUENCY_UNITS)]

    def _setting(self, name: str, given: float | None) -> float | None:
        if given is not None:
            return positive_number(name.rpartition("_")[0].replace("center_freq", "carrier"), given)
        variable = self._others.get(name)
        if variable is None:
            return None
        if not variable.is_real or variable.size != 1:
            raise ValueError(f"{name} must be one real number")
        value = float(variable.load().item())
        return None if np.isnan(value) else positive_number(name, value)

    def _missing(self, spacing: float | None, carrier: float | None) -> str:
        needed = [
            f"{option}{self._misspelt(name)}"
            for option, name, value in (
                ("--subcarrier-spacing", "subcarrier_spacing_hz", spacing),
                ("--carrier", "center_freq_hz", carrier),
            )
            if value is None
        ]
        ignored = [note for note in self._notes if "ignored" in note]
        return "; ".join(
            [f"it does not say where its tones lie; give {' and '.join(needed)}", *ignored]
        )

    def _misspelt(self, known: str) -> str:
        unknown = [name for name in self._others if name not in SETTINGS]
        for name in difflib.get_close_matches(known, unknown, n=3, cutoff=0.6):
            if difflib.get_close_matches(name, SETTINGS, n=1, cutoff=0) == [known]:
                return f" (it has the unknown key {name!r}; the nearest known one is {known!r})"
        return ""

    def _valid(self, tones: int) -> NDArray[np.bool_]:
        variable = self._others.get("valid")
        if variable is None:
            return np.ones(tones, bool)
        if not variable.is_real or variable.size != tones:
            raise ValueError(
                f"valid must be {tones} booleans, one for each subcarrier; check --axes"
            )
        return np.asarray(variable.load().ravel() != 0)

    def _ascending(self, h: NDArray[np.complex64], grid: Grid | None) -> NDArray[np.complex64]:
        if grid and not np.array_equal(grid.index, np.arange(grid.size)):
            h, stored = np.zeros((len(h), grid.size, h.shape[2]), np.complex64), h
            h[:, grid.index] = stored
        if self._options.fft_order:
            if not self._may_be_bins:
                raise ValueError("--fft-order does not apply: the file says where each tone lies")
            return np.fft.fftshift(h, axes=1)
        is_open = self._options.fft_order is None and self._may_be_bins and not self._is_ours
        if is_open and looks_like_fft_order(h):
            raise ValueError(
                "its tones look like an FFT's output, with the band's edges in the middle; give "
                "--fft-order if they are, or --no-fft-order if they ascend"
            )
        return h


def _channel_name(variables: dict[str, Variable], key: str | None) -> str:
    if not variables:
        raise ValueError("it holds no numeric array")
    if key is not None:
        return one_of("key", key.strip("/").replace("/", "."), variables)
    candidates = [name for name, each in variables.items() if each.is_complex and each.size > 1]
    for usual in _CHANNEL_NAMES:
        named = [n for n in candidates or variables if n.rpartition(".")[2].lower() == usual]
        if len(named) == 1:
            candidates = named
            break
    if len(candidates) == 1 and not variables[candidates[0]].dtype.hasobject:
        return candidates[0]
    if len(candidates) <= 1 and any(each.dtype.hasobject for each in variables.values()):
        raise ValueError(PICKLED)
    listed = ", ".join(f"{n} {variables[n].shape}" for n in list(candidates or variables)[:12])
    problem = "several complex arrays" if candidates else "no complex array"
    raise ValueError(f"it holds {problem}; choose the channel with --key from: {listed}")


def _with_null_tones(values: np.ndarray, valid: NDArray[np.bool_]) -> NDArray[np.complex64]:
    """A tone that lacks any antenna's value is null on all of them."""
    with np.errstate(over="ignore", invalid="ignore"):
        h = values.astype(np.complex64, order="C")
    h[:, ~valid] = 0
    missing = np.isnan(h)
    h[missing.any(axis=2)] = 0
    if np.isinf(h).any():
        raise ValueError("the channel has infinite values, or ones too large for single precision")
    if not h.any():
        dead = np.flatnonzero(missing[:, valid].all(axis=(0, 1)))
        if 0 < len(dead) < h.shape[2]:
            raise ValueError(f"antenna {dead[0]} (counting from 0) is NaN on every tone")
        raise ValueError("the channel is zero or NaN on every tone")
    return h
