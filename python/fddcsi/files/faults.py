"""Tones and antennas that cannot belong to the channel that the others show."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_SAMPLED_SNAPSHOTS = 64
# A Rayleigh-faded tone passes 20 times its median power once in a million.
_STRONG = 20.0
_WEAK = 0.01  # 20 dB down: for a guard tone or an antenna, that is the receiver's own noise
_LEAST_TONES = 16
# A tone is judged by an eighth of the band around it, which is over twice as wide as a guard band.
_WINDOW_SHARE, _LEAST_WINDOW = 8, 33


def strong_tones(h: NDArray[np.complex64]) -> NDArray[np.bool_]:
    """For each tone of [snapshot, tone, antenna], whether it stands far above its neighbours."""
    return _relative_power(h) > _STRONG


def empty_tones(h: NDArray[np.complex64]) -> NDArray[np.bool_]:
    """Guard bands and a DC tone that hold only noise. Unlike a fade, they begin in one step."""
    power = _relative_power(h)
    measured, empty = np.flatnonzero(~np.isnan(power)), np.zeros(len(power), bool)
    for side in (measured, measured[::-1]) if measured.size else ():
        guard = int(np.argmin(power[side] < _WEAK))
        if guard > 1 and power[side[guard - 1]] < _WEAK * power[side[guard]]:
            empty[side[:guard]] = True
    centre = len(power) // 2
    for reach in range(3) if measured.size else ():  # Wi-Fi leaves 1, 3 or 5 tones empty
        inside = slice(centre - reach, centre + reach + 1)
        edge = min(power[inside.start - 1], power[inside.stop])
        # A single response may have a null as sharp as this by chance.
        if h.shape[0] * h.shape[2] > 1 and power[inside].max() < _WEAK * edge:
            empty[inside] = True
    return empty


def weak_antennas(h: NDArray[np.complex64], polarisation: NDArray[np.int64]) -> dict[int, float]:
    """Those far below the others of their polarisation, and by how many dB."""
    power = _power(h).mean(axis=(0, 1))
    usual = np.array([np.percentile(power[polarisation == each], 75) for each in polarisation])
    weak = np.flatnonzero((power < _WEAK * usual) & (power > 0))
    return {int(at): float(10 * np.log10(usual[at] / power[at])) for at in weak}


def _power(h: NDArray[np.complex64]) -> NDArray[np.float64]:
    return np.square(abs(h[:: -(-len(h) // _SAMPLED_SNAPSHOTS)]), dtype=float)


def _relative_power(h: NDArray[np.complex64]) -> NDArray[np.float64]:
    """Each tone's mean power over the median of those around it. NaN where it cannot be told."""
    power = _power(h).mean(axis=2)
    counts, relative = np.count_nonzero(power, axis=0), np.full(h.shape[1], np.nan)
    measured = np.flatnonzero(counts)
    if len(measured) >= _LEAST_TONES:
        mean = power.sum(axis=0)[measured] / counts[measured]
        width = min(max(len(mean) // _WINDOW_SHARE, _LEAST_WINDOW), len(mean))
        stride = width // _LEAST_WINDOW  # a wide window's median needs only a sample of it
        medians = np.median(sliding_window_view(mean, width)[:, :: max(stride, 1)], axis=1)
        window = np.clip(np.arange(len(mean)) - width // 2, 0, len(medians) - 1)
        relative[measured] = mean / medians[window]
    return relative
