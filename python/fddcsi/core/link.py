"""The description of a link that both ends share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import limits
from .array import SAME_PLACE, Array
from .checks import finite_number, non_negative_number, positive_number, whole_number
from .replacing import Arguments, with_derived_defaults

SPEED_OF_LIGHT = 299792458.0

_GEOMETRY = ("array", "antennas", "element_spacing")
# Every `replace` makes its array again, and checking a large one takes tens of milliseconds.
_parsed = lru_cache(maxsize=16)(Array.parse)


def _still_given(given: Arguments, changes: Arguments) -> Arguments:
    """A new array takes the place of a number of antennas, and the other way round."""
    overruled: tuple[str, ...] = ()
    if changes.get("array") is not None:
        overruled = ("antennas",) if isinstance(changes["array"], str) else _GEOMETRY
    elif changes.get("antennas") is not None:
        overruled = ("array",)
    return {name: value for name, value in given.items() if name not in overruled}


@with_derived_defaults(*_GEOMETRY, still_given=_still_given)
@dataclass(frozen=True, eq=False, init=False)
class Band:
    """One direction of a link. Take it from `Link.uplink` or `Link.downlink`."""

    antennas: int
    subcarriers: int
    subcarrier_spacing: float
    carrier: float
    element_spacing: float
    mask: NDArray[np.bool_]
    array: Array
    _given: Arguments = field(repr=False)

    def __init__(
        self,
        *,
        antennas: int | None = None,
        subcarriers: int,
        subcarrier_spacing: float,
        carrier: float,
        element_spacing: float | None = None,
        mask: NDArray[np.bool_],
        array: Array | None = None,
    ) -> None:
        vars(self).update(
            _geometry(array, antennas, element_spacing, carrier),
            subcarriers=subcarriers,
            subcarrier_spacing=subcarrier_spacing,
            carrier=carrier,
            mask=mask,
        )

    def __repr__(self) -> str:
        return (
            f"<Band: {self.antennas} antennas, {self.subcarriers} × "
            f"{self.subcarrier_spacing / 1e3:g} kHz at {self.carrier / 1e6:g} MHz>"
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a channel in this band: (subcarriers, antennas)."""
        return self.subcarriers, self.antennas

    @property
    def offsets(self) -> NDArray[np.float64]:
        """Each subcarrier's distance from the carrier in Hz, ascending."""
        index = np.arange(self.subcarriers, dtype=float) - self.subcarriers // 2
        return index * self.subcarrier_spacing


@with_derived_defaults(
    *_GEOMETRY,
    *("downlink_subcarriers", "uplink_mask", "downlink_mask", "fft_size", "cyclic_prefix"),
    still_given=_still_given,
)
@dataclass(frozen=True, eq=False, init=False)
class Link:
    """The station's array, the two bands and the OFDM frame. SI units.

    `dataclasses.replace` gives a changed copy. What was left to its default follows the change.

    Args:
        antennas: Elements of a uniform line. Give this or `array`.
        array: An `Array`, or a shorthand of `Array.parse` such as "8x4".
        subcarriers: Uplink tones. Tone k lies (k - subcarriers // 2) spacings from the carrier.
        element_spacing: Half the uplink wavelength unless given. An `Array` has its own.
        downlink_subcarriers: As many as the uplink's unless given.
        uplink_mask, downlink_mask: True where a tone is usable; all are unless given.

    Only the blocks use the rest:
        fft_size: By default the least power of two that the tones fill to at most 80%.
        cyclic_prefix: In samples; an eighth of `fft_size` unless given.
        backoff_db: How far below full scale the RMS of a symbol of unit-power tones lies.
        sounding_period: Time from one sounding to the next.
        turnaround: Time that a host gets between hearing something and transmitting.
        settling_time: Zeros sent before each burst, while the transmitter settles.
    """

    antennas: int
    subcarriers: int
    subcarrier_spacing: float
    uplink_carrier: float
    downlink_carrier: float
    element_spacing: float
    downlink_subcarriers: int
    uplink_mask: NDArray[np.bool_]
    downlink_mask: NDArray[np.bool_]
    fft_size: int
    cyclic_prefix: int
    backoff_db: float
    sounding_period: float
    turnaround: float
    settling_time: float
    array: Array
    _given: Arguments = field(repr=False)

    def __init__(
        self,
        *,
        antennas: int | None = None,
        array: Array | str | None = None,
        subcarriers: int,
        subcarrier_spacing: float,
        uplink_carrier: float,
        downlink_carrier: float,
        element_spacing: float | None = None,
        downlink_subcarriers: int | None = None,
        uplink_mask: ArrayLike | None = None,
        downlink_mask: ArrayLike | None = None,
        fft_size: int | None = None,
        cyclic_prefix: int | None = None,
        backoff_db: float = 15.0,
        sounding_period: float = 0.05,
        turnaround: float = 0.02,
        settling_time: float = 0.0,
    ) -> None:
        subcarriers = whole_number("subcarriers", subcarriers, 2, limits.MAX_SUBCARRIERS)
        if downlink_subcarriers is None:
            downlink_subcarriers = subcarriers
        downlink_subcarriers = whole_number(
            "downlink_subcarriers", downlink_subcarriers, 2, limits.MAX_SUBCARRIERS
        )
        widest = max(subcarriers, downlink_subcarriers)
        spacing = positive_number("subcarrier_spacing", subcarrier_spacing)
        uplink_carrier = _carrier("uplink_carrier", uplink_carrier, subcarriers * spacing)
        geometry = _geometry(array, antennas, element_spacing, uplink_carrier)
        if widest * geometry["antennas"] > limits.MAX_CHANNEL_VALUES:
            raise ValueError(
                f"{widest} subcarriers × {geometry['antennas']} antennas is over the limit of "
                f"{limits.MAX_CHANNEL_VALUES} values"
            )
        if fft_size is None:
            fft_size = 1 << (-(-widest * 5 // 4) - 1).bit_length()
        fft_size = whole_number("fft_size", fft_size, widest, limits.MAX_FFT_SIZE)
        if cyclic_prefix is None:
            cyclic_prefix = fft_size // 8
        if finite_number("backoff_db", backoff_db) < 0:
            raise ValueError(f"backoff_db is a distance below full scale, not {backoff_db}")
        vars(self).update(
            geometry,
            subcarriers=subcarriers,
            subcarrier_spacing=spacing,
            uplink_carrier=uplink_carrier,
            downlink_carrier=_carrier(
                "downlink_carrier", downlink_carrier, downlink_subcarriers * spacing
            ),
            downlink_subcarriers=downlink_subcarriers,
            uplink_mask=_mask("uplink_mask", uplink_mask, subcarriers),
            downlink_mask=_mask("downlink_mask", downlink_mask, downlink_subcarriers),
            fft_size=fft_size,
            cyclic_prefix=whole_number("cyclic_prefix", cyclic_prefix, 0, fft_size),
            backoff_db=float(backoff_db),
            sounding_period=positive_number("sounding_period", sounding_period),
            turnaround=positive_number("turnaround", turnaround),
            settling_time=non_negative_number("settling_time", settling_time),
        )

    def __repr__(self) -> str:
        """One line, since GRC shows it in the flowgraph."""
        return (
            f"<Link: {self.antennas} antennas, {self.subcarriers} × "
            f"{self.subcarrier_spacing / 1e3:g} kHz, up {self.uplink_carrier / 1e6:g} MHz, "
            f"down {self.downlink_carrier / 1e6:g} MHz>"
        )

    @property
    def sample_rate(self) -> float:
        return self.fft_size * self.subcarrier_spacing

    @cached_property
    def uplink(self) -> Band:
        return self._band(self.uplink_carrier, self.uplink_mask)

    @cached_property
    def downlink(self) -> Band:
        return self._band(self.downlink_carrier, self.downlink_mask)

    def on_air(self) -> Link:
        """This link as the blocks use it: with the DC tones masked, where radios leak."""
        return replace(
            self,
            uplink_mask=self.uplink_mask & (self.uplink.offsets != 0),
            downlink_mask=self.downlink_mask & (self.downlink.offsets != 0),
        )

    def _band(self, carrier: float, mask: NDArray[np.bool_]) -> Band:
        band = Band(
            array=self.array,
            subcarriers=len(mask),
            subcarrier_spacing=self.subcarrier_spacing,
            carrier=carrier,
            element_spacing=self.element_spacing,
            mask=mask,
        )
        if self.array.is_line:  # so that `replace` can change its count or its spacing alone
            vars(band)["_given"] = {name: getattr(self, name) for name in _GEOMETRY[1:]}
        return band


def _geometry(
    array: Array | str | None, antennas: int | None, spacing: float | None, carrier: float
) -> Arguments:
    """The array, its count and its spacing, from whichever of them were given."""
    if array is None and antennas is None:
        raise ValueError("give antennas, for a uniform line, or an array")
    if antennas is not None:
        antennas = whole_number("antennas", antennas, 1, limits.MAX_ANTENNAS)
    if spacing is not None:
        spacing = positive_number("element_spacing", spacing)
    pitch = spacing or SPEED_OF_LIGHT / carrier / 2
    if array is None or isinstance(array, str):
        array = _parsed(str(antennas) if array is None else array, pitch)
    elif not isinstance(array, Array):
        raise ValueError(f'array must be an Array or text like "8x4", not {type(array).__name__}')
    elif spacing is None:
        pitch = array.spacing or pitch
    elif not math.isclose(spacing, array.spacing or spacing, rel_tol=SAME_PLACE):
        raise ValueError(
            f"element_spacing is {spacing:g} m, but the array's is {array.spacing:g} m; "
            "give only the array"
        )
    if antennas not in (None, len(array)):
        raise ValueError(f"antennas is {antennas}, but the array has {len(array)}; give only one")
    return {"array": array, "antennas": len(array), "element_spacing": pitch}


def _carrier(name: str, value: float, bandwidth: float) -> float:
    carrier = positive_number(name, value)
    if carrier < bandwidth / 2:
        raise ValueError(
            f"{name} of {carrier:g} Hz is too low for a band {bandwidth:g} Hz wide; give it in Hz"
        )
    return carrier


def _mask(name: str, value: ArrayLike | None, tones: int) -> NDArray[np.bool_]:
    given = np.ones(tones, bool) if value is None else np.asarray(value)
    if given.shape != (tones,) or not np.isin(given, (0, 1)).all():
        raise ValueError(f"{name} must be {tones} booleans, one for each subcarrier")
    if not given.any():
        raise ValueError(f"{name} leaves no usable subcarrier")
    mask = given.astype(bool)
    mask.flags.writeable = False
    return mask
