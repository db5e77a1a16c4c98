"""A channel's power over delay and angle, for the eye. The estimator does not use it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import limits
from ..core.checks import finite_number, whole_number
from ..core.link import SPEED_OF_LIGHT, Band

_FLOOR_DB = -300.0
_WANTED_DELAYS = 256
_SHOWN_POWER = 1e-3  # of the peak: what the default delay range takes in
_MARGIN_CELLS = 6


@dataclass(frozen=True, eq=False)
class DelayAngleMap:
    """Both axes ascend in equal steps. A lone path peaks at 20 log10 |gain|."""

    delay: NDArray[np.float64]  # seconds
    angle: NDArray[np.float64]  # radians, from -π/2 to π/2
    power_db: NDArray[np.float32]  # [delay, angle]


def delay_angle_map(
    band: Band, h: ArrayLike, delay_range: tuple[float, float] | None = None, angles: int = 181
) -> DelayAngleMap:
    """Beamforms `h` [subcarrier, antenna] at the carrier, with a Hann window over frequency.

    `delay_range` is in seconds; by default it is where the channel has its power.
    """
    tapered = _tapered(band, h)
    first, last = _occupied_delays(band, tapered) if delay_range is None else delay_range
    period = 1 / band.subcarrier_spacing
    if not 0 < finite_number("delay_range", last - first) <= 2 * period:
        raise ValueError(f"delay_range must ascend, and span at most {2 * period:g} s")

    affordable = min(32 * band.subcarriers, limits.MAX_CHANNEL_VALUES // band.antennas)
    wanted = min(_WANTED_DELAYS * period / (last - first), affordable)
    size = 1 << math.ceil(math.log2(max(wanted, 2 * band.subcarriers)))
    bins = np.arange(math.floor(first / period * size), math.ceil(last / period * size) + 1)
    impulse_response = np.fft.ifft(tapered, size, axis=0, norm="forward")[bins % size]

    angle = np.linspace(-np.pi / 2, np.pi / 2, whole_number("angles", angles, 2, 4096))
    cycles = band.carrier * band.element_spacing / SPEED_OF_LIGHT * np.sin(angle)
    beams = np.exp(2j * np.pi * np.outer(np.arange(band.antennas), cycles)) / band.antennas
    amplitude = np.maximum(np.abs(impulse_response @ beams), 10 ** (_FLOOR_DB / 20))
    return DelayAngleMap(bins * period / size, angle, 20 * np.log10(amplitude, dtype=np.float32))


def _tapered(band: Band, h: ArrayLike) -> NDArray[np.complex128]:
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
