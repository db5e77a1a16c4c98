"""One file's channel, arranged as [snapshot, subcarrier, antenna] on an ascending grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.array import Array
from . import axes as array_axes
from .band import ToneBand, locate_tones, tone_list
from .channel_choice import ALL_CELLS, choose_channel, whole_variables
from .faults import empty_tones, strong_tones
from .formats import Contents
from .geometry import stated_array, stated_spacing
from .options import ReadOptions
from .statements import Statements
from .tones import looks_like_fft_order

_MOST_ANTENNAS_A_TONE = 4  # with more, the last two axes are more likely swapped


@dataclass(frozen=True)
class FileChannel:
    """Null tones are zero on every antenna. An antenna that is NaN throughout stays so."""

    h: NDArray[np.complex64]
    spacing: float
    carrier: float
    element_spacing: float | None
    array: Array | None
    spacing_hint: str
    notes: list[str]


class ChannelReader:
    """Everything that can be refused from the headers is, before the channel is loaded.

    `antennas` is how many the options say that this file has, if they do.
    """

    def __init__(self, contents: Contents, options: ReadOptions, antennas: int | None) -> None:
        self._options, self._contents, self._notes = options, contents, contents.notes
        self._name, variables = "h", contents.variables
        if not contents.is_table:
            if options.key not in variables:
                variables = whole_variables(variables, self._notes)
            self._name, variables = choose_channel(variables, options.key, self._notes)
        self._channel = variables[self._name]
        self._stated = Statements(variables, self._name, self._notes)
        self._listed = tone_list(self._stated, options, self._channel.shape)
        self._antennas = antennas
        self._is_ours = self._name == "h" and all(
            map(self._stated.has, ("center_freq_hz", "subcarrier_spacing_hz"))
        )

    def read(self) -> FileChannel:
        axes, stated, options = self._axes(), self._stated, self._options
        snapshots, tones, antennas = array_axes.arranged_shape(self._channel.shape, axes)
        array_axes.check_limits(snapshots, tones, antennas)
        if tones < 2 or not snapshots * antennas:
            raise ValueError(f"a channel of shape {self._channel.shape} has too few values")
        band = locate_tones(stated, options, self._listed, tones, self._contents.is_absolute)
        if band.grid:
            array_axes.check_limits(snapshots, band.grid.size, antennas)
        array, element_spacing = self._geometry(antennas, band.carrier)
        valid = self._valid(tones)
        h = _with_null_tones(array_axes.arrange(self._channel.load(), axes), valid)
        h = self._ascending(h, band)
        stated.note_unused(tones, antennas)
        spacing = float(f"{band.spacing:.10g}")
        carrier = max(float(f"{band.carrier:.13g}"), h.shape[1] * spacing / 2)
        hint = stated.hint("element_spacing_m")
        return FileChannel(h, spacing, carrier, element_spacing, array, hint, self._notes)

    def _axes(self) -> array_axes.Axes:
        shape = self._channel.shape
        if self._channel.dtype.names and not self._channel.is_complex:
            raise ValueError(
                f"it holds records with the fields {', '.join(self._channel.dtype.names)}; save "
                "the channel as an array of its own"
            )
        named = self._options.axes or self._stated_axes()
        if named is not None:
            axes = array_axes.parse_axes(named, shape, ALL_CELLS in self._name)
        elif self._channel.is_complex:
            axes = self._guessed_axes()
        else:
            axes = ()
        if not (self._channel.is_real if array_axes.has_parts(axes) else self._channel.is_complex):
            raise ValueError(
                f"the channel must be complex, but it is {self._channel.dtype} of shape {shape}; "
                "if an axis holds real and imaginary parts, say so, such as --axes "
                "subcarrier,antenna,complex"
            )
        return axes

    def _stated_axes(self) -> str | None:
        text = self._stated.text("axes|dims|dimensions|dimensionlabels")
        try:
            return text if text and array_axes.parse_axes(text, self._channel.shape) else None
        except ValueError:
            self._notes.append(f"the file names its axes {text!r}, which is not understood")
            return None

    def _guessed_axes(self) -> array_axes.Axes:
        shape, stated = self._channel.shape, self._stated
        listed = self._listed or stated.array("valid", *shape)
        tones = listed.variable.size if listed else None
        positions = stated.array("positions", *(3 * length for length in shape))
        antennas = self._antennas
        if antennas is None and positions and positions.unit:
            antennas = positions.variable.size // 3
        if len(shape) == 3 and self._contents.is_table:
            return array_axes.ORDER
        # Names like ours promise our order too, unless the shape speaks against it.
        if self._is_ours and len(shape) in (2, 3) and shape[-2] > 1:
            ours = array_axes.ORDER[-len(shape) :]
            fits = tones in (None, shape[-2]) and antennas in (None, shape[-1])
            if fits and (tones or shape[-2] >= shape[-1]):
                return ours
            if fits and len(shape) == 3 and shape[-1] <= _MOST_ANTENNAS_A_TONE * shape[-2]:
                self._notes.append(array_axes.taken_as(shape, ours))
                return ours
        try:
            return array_axes.guess_axes(shape, tones, antennas, self._notes)
        except ValueError as error:
            causes = [note for note in self._notes if ALL_CELLS in note or "its axes" in note]
            raise ValueError("; ".join([str(error), *causes])) from None

    def _geometry(self, antennas: int, carrier: float) -> tuple[Array | None, float | None]:
        """What the file states and the options leave standing."""
        stated, options = self._stated, self._options
        array, spacing = None, options.element_spacing
        if options.array is None and options.positions is None and spacing is None:
            array = stated_array(stated, antennas, carrier)
        else:
            stated.overrule("positions", "polarisation")
        if array is None and options.positions is None and spacing is None:
            spacing = stated_spacing(stated, carrier)
        else:
            stated.overrule("element_spacing_m")
        return array, spacing

    def _valid(self, tones: int) -> NDArray[np.bool_]:
        found = self._stated.array("valid", tones)
        if found is None:
            if self._stated.has("valid"):
                raise ValueError(
                    f"valid must be {tones} booleans, one for each subcarrier; check --axes"
                )
            return np.ones(tones, bool)
        self._stated.use(found)
        values = found.variable.load().ravel()
        if len(np.unique(values)) > 2:
            raise ValueError(f"{found.name} must hold booleans, one for each subcarrier")
        return np.asarray(values != 0)

    def _ascending(self, h: NDArray[np.complex64], band: ToneBand) -> NDArray[np.complex64]:
        grid, fft_order = band.grid, self._options.fft_order
        if grid and not np.array_equal(grid.index, np.arange(grid.size)):
            h, stored = np.zeros((len(h), grid.size, h.shape[2]), np.complex64), h
            h[:, grid.index] = stored
        if fft_order:
            if not band.may_be_bins:
                raise ValueError("--fft-order does not apply: the file says where each tone lies")
            return np.fft.fftshift(h, axes=1)
        if fft_order is None and band.may_be_bins and _seems_shifted(h):
            doubt = (
                "its tones look like an FFT's output, with the band's edges in the middle; give "
            )
            if not self._is_ours:
                raise ValueError(
                    doubt + "--fft-order if they are, or --no-fft-order if they ascend"
                )
            self._notes.append(doubt + "--fft-order if they are")
        return h


def _seems_shifted(h: NDArray[np.complex64]) -> bool:
    """Some cards fill their guard tones with noise or large numbers in place of zeros."""
    h = np.nan_to_num(h[:: -(-len(h) // 64)])
    guards = np.fft.ifftshift(empty_tones(np.fft.fftshift(h, axes=1)))
    h[:, guards | empty_tones(h) | strong_tones(h)] = 0
    return looks_like_fft_order(h)


def _with_null_tones(values: np.ndarray, valid: NDArray[np.bool_]) -> NDArray[np.complex64]:
    """A tone that lacks any antenna's value is null on all of them."""
    with np.errstate(over="ignore", invalid="ignore"):
        h = values.astype(np.complex64, order="C")
    h[:, ~valid] = np.nan
    missing = np.isnan(h)
    absent = missing.all(axis=(0, 1))
    h[missing[:, :, ~absent].any(axis=2)] = 0
    if np.isinf(h).any():
        raise ValueError("the channel has infinite values, or ones too large for single precision")
    if not (h.any(axis=(0, 1)) & ~absent).any():
        raise ValueError("the channel is zero or NaN on every tone")
    return h
