"""A channel's power over delay and direction, for the eye. The estimator does not use it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import limits
from ..core.array import SAME_PLACE
from ..core.checks import finite_number, whole_number
from ..core.link import SPEED_OF_LIGHT, Band
from ..core.metrics import array_decibels
from ..core.model import direction

_WANTED_DELAYS = 256
_SHOWN_POWER = 1e-3  # of the peak: what the default delay range takes in
_MARGIN_CELLS = 6
_STEPS_PER_BEAM = 3  # of the search over elevation: a peak between two steps loses under 0.5 dB
_MOST_ELEVATIONS = 91
_MOST_DELAYS_SEARCHED = 256  # for each direction; the strongest are kept


@dataclass(frozen=True, eq=False)
class DelayAngleMap:
    """Power over delay and angle. A lone path peaks at its power in dB.

    Attributes:
        delay: Seconds, ascending in equal steps.
        angle: Radians, likewise: from -π/2 to π/2, or all round if the array has depth.
        power_db: [delay, angle], at the elevation that gives the most.
    """

    delay: NDArray[np.float64]
    angle: NDArray[np.float64]
    power_db: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class AzimuthElevationMap:
    """Power over direction. A lone path peaks at its power in dB.

    Attributes:
        angle: The azimuth, as in `DelayAngleMap`.
        elevation: Radians from -π/2 to π/2, positive from above.
        power_db: [angle, elevation], at the delay that gives the most.
    """

    angle: NDArray[np.float64]
    elevation: NDArray[np.float64]
    power_db: NDArray[np.float32]


def delay_angle_map(
    band: Band, h: ArrayLike, delay_range: tuple[float, float] | None = None, angles: int = 181
) -> DelayAngleMap:
    """Beamforms a channel at the carrier, with a Hann window over frequency.

    Args:
        band: `link.uplink` or `link.downlink`, on any array.
        h: [subcarrier, antenna].
        delay_range: In seconds; by default it is where the channel has its power.
        angles: How many to try.
    """
    delay, response = _impulse_response(band, h, delay_range, _WANTED_DELAYS)
    angle = _angles(band, angles)
    power = reduce(np.maximum, (_power(band, response, angle, each) for each in _elevations(band)))
    return DelayAngleMap(delay, angle, array_decibels(power).astype(np.float32))


def azimuth_elevation_map(
    band: Band,
    h: ArrayLike,
    delay_range: tuple[float, float] | None = None,
    angles: int = 91,
    elevations: int = 91,
) -> AzimuthElevationMap:
    """As `delay_angle_map`, over both directions. What an array cannot tell apart looks alike."""
    _, response = _impulse_response(band, h, delay_range, wanted_delays=0)
    strongest = np.argsort(np.sum(abs(response) ** 2, axis=1))[-_MOST_DELAYS_SEARCHED:]
    response, angle = response[strongest], _angles(band, angles)
    elevation = np.linspace(-np.pi / 2, np.pi / 2, whole_number("elevations", elevations, 2, 4096))
    power = [_power(band, response, angle, each).max(axis=0) for each in elevation]
    return AzimuthElevationMap(angle, elevation, array_decibels(power).T.astype(np.float32))


def _impulse_response(
    band: Band, h: ArrayLike, delay_range: tuple[float, float] | None, wanted_delays: int
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Some delays, at least two to a resolution cell, and [delay, antenna] at them."""
    tapered = _tapered(band, h)
    first, last = _occupied_delays(band, tapered) if delay_range is None else delay_range
    period = 1 / band.subcarrier_spacing
    if not 0 < finite_number("delay_range", last - first) <= 2 * period:
        raise ValueError(f"delay_range must ascend, and span at most {2 * period:g} s")

    affordable = min(32 * band.subcarriers, limits.MAX_CHANNEL_VALUES // band.antennas)
    wanted = min(wanted_delays * period / (last - first), affordable)
    size = 1 << math.ceil(math.log2(max(wanted, 2 * band.subcarriers)))
    bins = np.arange(math.floor(first / period * size), math.ceil(last / period * size) + 1)
    return bins * period / size, np.fft.ifft(tapered, size, axis=0, norm="forward")[bins % size]


def _extent(band: Band) -> NDArray[np.float64]:
    """The array's width, height and depth in wavelengths."""
    sides = np.ptp(band.array.positions, axis=0) * band.carrier / SPEED_OF_LIGHT
    return np.where(sides > SAME_PLACE * sides.max(), sides, 0)


def _angles(band: Band, count: int) -> NDArray[np.float64]:
    """A flat array that faces broadside cannot tell behind from in front."""
    widest = np.pi if _extent(band)[2] else np.pi / 2
    return np.linspace(-widest, widest, whole_number("angles", count, 2, 4096))


def _elevations(band: Band) -> NDArray[np.float64]:
    """Enough to find the peak at any angle. A row sees only the angle to its own axis."""
    extent = _extent(band)
    if not extent[1:].any():
        return np.zeros(1)
    steps = math.ceil(_STEPS_PER_BEAM * np.pi * (np.linalg.norm(extent) + 0.5) / 2)
    return np.linspace(-np.pi / 2, np.pi / 2, min(2 * steps + 1, _MOST_ELEVATIONS))


def _power(
    band: Band, response: NDArray[np.complex128], angle: NDArray[np.float64], elevation: float
) -> NDArray[np.float64]:
    """[delay, angle]: each polarisation has a beam of its own, and their powers are averaged."""
    array = band.array
    distance = array.positions @ direction(angle, np.full_like(angle, elevation)).T
    beams = np.exp(2j * np.pi * band.carrier / SPEED_OF_LIGHT * distance)
    power = np.zeros((len(response), len(angle)))
    for polarisation in range(array.polarisations):
        own = array.polarisation == polarisation
        heard = response[:, own] @ beams[own]
        power += (heard.real**2 + heard.imag**2) / (own.sum() * len(array))
    return power


def _tapered(band: Band, h: ArrayLike) -> NDArray[np.complex128]:
    if not isinstance(band, Band):
        raise ValueError(f"band must be link.uplink or link.downlink, not {type(band).__name__}")
    channel = np.asarray(h)
    if channel.shape != band.shape:
        raise ValueError(f"the channel must have the shape {band.shape}, not {channel.shape}")
    channel = np.where(band.mask[:, None], channel, 0)
    if not np.isfinite(channel).all():
        raise ValueError("the channel has NaN or infinity on a usable subcarrier")
    window = np.hanning(band.subcarriers + 2)[1:-1] * band.mask
    return channel * (window / window.sum())[:, None]


def _occupied_delays(band: Band, tapered: NDArray[np.complex128]) -> tuple[float, float]:
    """The delays within half a period of the strongest that stand out from it and the noise."""
    cells = band.subcarriers
    profile = np.sum(np.abs(np.fft.ifft(tapered, axis=0)) ** 2, axis=1)
    strongest = (int(profile.argmax()) + cells // 2) % cells - cells // 2
    around = strongest + np.arange(cells) - cells // 2
    level = max(profile.max() * _SHOWN_POWER, 20 * float(np.median(profile)))
    occupied = around[profile[around % cells] > level]
    if not occupied.size:
        occupied = around
    first = max(occupied[0] - _MARGIN_CELLS, around[0])
    last = min(occupied[-1] + _MARGIN_CELLS, around[-1])
    cell = 1 / (cells * band.subcarrier_spacing)
    return first * cell, last * cell
