"""Sampled signals through the paths, and from one radio's sample grid to the other's."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..core.link import SPEED_OF_LIGHT, Band, Link

Samples = NDArray[np.complex64]

TAIL = 96  # samples after which the ringing of a fractional delay is negligible
MAX_DELAY = 1 << 14  # samples
_FLAT_TO = 0.42  # of the sample rate
_RESAMPLING_ERROR = 1e-4


def array_reach(link: Link) -> int:
    """By how many samples a path can reach an antenna before or after the array's centre."""
    return math.ceil(link.antennas / 2 * link.element_spacing / SPEED_OF_LIGHT * link.sample_rate)


def delay_span(link: Link, delay: NDArray[np.float64]) -> tuple[int, int]:
    """How many samples the paths add before and after a burst."""
    samples = delay * link.sample_rate
    earliest, latest = -link.cyclic_prefix - 1, MAX_DELAY + link.cyclic_prefix
    if not earliest <= samples.min() <= samples.max() <= latest:
        raise ValueError(
            f"a scene's delays must be from {earliest / link.sample_rate:.3g} to "
            f"{latest / link.sample_rate:.3g} seconds"
        )
    spread = TAIL + array_reach(link)
    return spread + math.ceil(max(-samples.min(), 0)), spread + math.ceil(max(samples.max(), 0))


def filter_burst(
    samples: Samples, band: Band, rate: float, span: int, response: Callable[[Band], Samples]
) -> Samples:
    """Convolves one stream into one for each antenna, or those into one, by overlap-add.

    Args:
        samples: [stream, sample]. The result is `span` samples longer.
        response: Gives [antenna, tone] on a band's tones, for a filter of `span` taps.
    """
    from scipy import fft

    size = max(2048, 1 << (4 * span - 1).bit_length())
    grid = replace(band, subcarriers=size, subcarrier_spacing=rate / size, mask=np.ones(size, bool))
    transfer = fft.ifftshift(response(grid), axes=1) * _taper(size, band, rate)

    streams, length = samples.shape
    hop = size - span
    whole, rest = divmod(length, hop)
    pieces = np.zeros((streams, whole + 1, size), np.complex64)
    pieces[:, :whole, :hop] = samples[:, : whole * hop].reshape(streams, whole, hop)
    pieces[:, whole, :rest] = samples[:, whole * hop :]
    spectra = fft.fft(pieces, overwrite_x=True) * transfer[:, None]
    if streams > 1:
        spectra = spectra.sum(axis=0, keepdims=True)
    pieces = fft.ifft(spectra, overwrite_x=True)

    joined = np.zeros((len(pieces), whole + 2, hop), np.complex64)
    joined[:, :-1] = pieces[:, :, :hop]
    joined[:, 1:, :span] += pieces[:, :, hop:]
    return joined.reshape(len(pieces), -1)[:, : length + span]


def resample(
    samples: Samples, start: float, step: float, band: Band, rate: float
) -> tuple[int, Samples]:
    """One stream whose sample n lies at `start + n * step` of another grid, on that grid.

    Returns the index of the result's first sample, and the result.
    """
    from scipy import fft

    if step == 1 and start == round(start):
        return round(start), samples
    first = math.ceil(start - TAIL * step)
    count = math.floor(start + (len(samples) - 1 + TAIL) * step) - first + 1
    size = fft.next_fast_len(len(samples) + 2 * TAIL + 2)
    position = (first - start + np.arange(count)) / step

    # The middle's fraction is an exact delay. What drifts away from it is a Taylor series.
    shift = position[count // 2] % 1
    nearest = np.rint(position - shift)
    drift = (position - shift - nearest).astype(np.float32)
    index = nearest.astype(np.intp) % size
    frequency = fft.fftfreq(size)
    spectrum = fft.fft(samples, size) * _taper(size, band, rate) * phasor(frequency * shift)
    derivative = (2j * np.pi * frequency).astype(np.complex64)
    result = fft.ifft(spectrum)[index]
    weight = np.ones(count, np.float32)
    widest_turn = np.pi * float(np.abs(drift).max())
    order = 1
    while widest_turn**order / math.factorial(order) > _RESAMPLING_ERROR:
        spectrum *= derivative
        weight *= drift / np.float32(order)
        result += weight * fft.ifft(spectrum)[index]
        order += 1
    return first, result


def phasor(turns: NDArray[np.floating]) -> Samples:
    """exp(j2π turns), in single precision once the whole turns are gone."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(len(angle), np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def _taper(size: int, band: Band, rate: float) -> NDArray[np.float32]:
    """Falls to 0 at half the sample rate, outside the band, which keeps the ringing short."""
    flat_to = max(_FLAT_TO, (band.subcarriers // 2 + 1) * band.subcarrier_spacing / rate)
    if flat_to >= 0.5:
        return np.ones(size, np.float32)
    beyond = (np.abs(np.fft.fftfreq(size)).astype(np.float32) - flat_to) / (0.5 - flat_to)
    return np.cos(np.pi / 2 * np.maximum(beyond, 0)) ** 2
