"""Sampled signals through the paths, and from one radio's sample grid to the other's."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..core.link import SPEED_OF_LIGHT, Band, Link

Samples = NDArray[np.complex64]

TAIL = 96  # samples after which the ringing of a fractional delay is negligible
MAX_DELAY = 1 << 14  # samples
_FLAT_TO = 0.42  # of the sample rate
_RESAMPLING_ERROR = 1e-4
_DOPPLER_ERROR = 1e-3  # -60 dB, for the fastest path at the worst sample
_MAX_MOMENTS = 128  # enough for 25 whole turns within a burst
_SPAN_STEP = 64  # taps; few lengths mean that users share the transform of the station's burst
_ANTENNAS_AT_ONCE = 16  # which bounds the memory that a large array needs


def array_reach(link: Link) -> int:
    """By how many samples a path can reach an antenna before or after the array's centre."""
    radius = np.linalg.norm(link.array.positions, axis=1).max()
    return math.ceil(radius / SPEED_OF_LIGHT * link.sample_rate)


def delay_span(link: Link, delay: NDArray[np.float64]) -> tuple[int, int]:
    """How many samples the paths add before a burst, and how many in all."""
    samples = delay * link.sample_rate
    earliest, latest = -link.cyclic_prefix - 1, MAX_DELAY + link.cyclic_prefix
    if not earliest <= samples.min() <= samples.max() <= latest:
        raise ValueError(
            f"a scene's delays must be from {earliest / link.sample_rate:.3g} to "
            f"{latest / link.sample_rate:.3g} seconds"
        )
    spread = TAIL + array_reach(link)
    before = spread + math.ceil(max(-samples.min(), 0))
    return before, _SPAN_STEP * math.ceil((before + spread + max(samples.max(), 0)) / _SPAN_STEP)


def doppler_moments(turn: float) -> NDArray[np.float64]:
    """Where in a burst, from 0 to 1, to take a channel whose paths turn by up to `turn` radians.

    They are Chebyshev points, so many that the polynomial through them is within `_DOPPLER_ERROR`.
    """
    count, error = 1, turn / 2
    while error > _DOPPLER_ERROR and count < _MAX_MOMENTS:
        count += 1
        error *= turn / (4 * count)
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


class Filters:
    """A filter for each antenna that changes over a burst, applied by overlap-add.

    Args:
        responses: [antenna, tone] on `tap_grid`, at each of the `doppler_moments`.
    """

    def __init__(self, responses: Iterable[Samples], band: Band, rate: float) -> None:
        from scipy import fft

        stacked = np.stack(list(responses), axis=1)
        self.span = stacked.shape[-1]
        taps = fft.ifft(fft.ifftshift(stacked, axes=-1) * _taper(self.span, band, rate))
        self._transfer = fft.fft(taps, _transform_size(self.span))  # [antenna, moment, bin]

    def spread(self, stream: Samples) -> Samples:
        """One stream in; [antenna, sample] out, `span` samples longer."""
        spectra = piece_spectra(self._shares(len(stream)) * stream, self.span)
        heard = np.empty((len(self._transfer), len(stream) + self.span), np.complex64)
        for first in range(0, len(heard), _ANTENNAS_AT_ONCE):
            some = np.s_[first : first + _ANTENNAS_AT_ONCE]
            mixed = _summed_products(self._transfer[some].swapaxes(0, 1), spectra)
            heard[some] = _joined(mixed, self.span)[:, : heard.shape[1]]
        return heard

    def gather(self, spectra: Samples, length: int) -> Samples:
        """The antennas' `piece_spectra` of `length` samples in; one stream out, `span` longer."""
        heard = _joined(_summed_products(self._transfer, spectra), self.span)
        return (heard[:, : length + self.span] * self._shares(length + self.span)).sum(axis=0)

    def _shares(self, length: int) -> NDArray[np.float32]:
        """[moment, sample]: the weight of each moment's filter in the polynomial through all."""
        count = self._transfer.shape[1]
        at_moments = np.cos(np.outer(np.pi * (np.arange(count) + 0.5) / count, np.arange(count)))
        at_moments[:, 1:] *= 2
        basis = np.polynomial.chebyshev.chebvander(np.linspace(1, -1, length), count - 1)
        return (at_moments / count @ basis.T).astype(np.float32)


@lru_cache(maxsize=16)
def tap_grid(band: Band, rate: float, span: int) -> Band:
    """`span` tones over the whole sample rate, which define a filter of as many taps."""
    return replace(band, subcarriers=span, subcarrier_spacing=rate / span, mask=np.ones(span, bool))


def piece_spectra(samples: Samples, span: int) -> Samples:
    """[stream, sample] as [stream, piece, bin], each piece with room for a filter of `span`."""
    from scipy import fft

    size = _transform_size(span)
    streams, length = samples.shape
    hop = size - span
    whole, rest = divmod(length, hop)
    pieces = np.zeros((streams, whole + 1, size), np.complex64)
    pieces[:, :whole, :hop] = samples[:, : whole * hop].reshape(streams, whole, hop)
    pieces[:, whole, :rest] = samples[:, whole * hop :]
    return fft.fft(pieces, overwrite_x=True)


def _summed_products(transfer: Samples, spectra: Samples) -> Samples:
    """[input, output, bin] times [input, piece, bin], as [output, piece, bin]."""
    total = transfer[0, :, None] * spectra[0]
    for gains, pieces in zip(transfer[1:], spectra[1:], strict=True):
        total += gains[:, None] * pieces
    return total


def _joined(spectra: Samples, span: int) -> Samples:
    from scipy import fft

    pieces = fft.ifft(spectra, overwrite_x=True)
    streams, count, size = pieces.shape
    hop = size - span
    joined = np.zeros((streams, count + 1, hop), np.complex64)
    joined[:, :-1] = pieces[:, :, :hop]
    joined[:, 1:, :span] += pieces[:, :, hop:]
    return joined.reshape(streams, -1)


def _transform_size(span: int) -> int:
    return max(2048, 1 << (4 * span - 1).bit_length())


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
