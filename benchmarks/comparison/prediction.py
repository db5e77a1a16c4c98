"""The prediction at the user that Release 18 needs, and leaves to the maker of the handset."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .coefficients import strongest

ORDER = 8  # 4 predicts worse, and more than 8 no better
_LOADING = 1e-5  # keeps the fit regular without noise
_DELAYS = 20  # the strongest, which are predicted; a report has at most 9


def extrapolate(history: np.ndarray, steps: int) -> np.ndarray:
    """[step, polarisation, series] after `history`, which is [period, polarisation, series].

    Each series has its own linear predictor, fitted forwards and backwards in time by least
    squares. The two polarisations share it, since they have the same Doppler shifts.
    """
    order = min(ORDER, len(history) // 2)
    if not order:
        return history[[-1] * steps]
    series = history.transpose(2, 1, 0).astype(complex)
    windows = sliding_window_view(series, order + 1, axis=2).reshape(len(series), -1, order + 1)
    gram = windows.conj().swapaxes(1, 2) @ windows
    gram = gram + gram[:, ::-1, ::-1].conj()
    gram /= np.maximum(np.trace(gram, axis1=1, axis2=2).real, 1e-30)[:, None, None]
    gram += _LOADING * np.eye(order + 1)
    taps = np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])
    for _ in range(steps):
        series = np.concatenate([series, series[..., -order:] @ taps], axis=2)
    return series[..., -steps:].transpose(2, 1, 0).astype(np.complex64)


def predict_channel(history: np.ndarray, columns: int, steps: int) -> np.ndarray:
    """[step, resource block, antenna]. Each beam and delay is a series, with few Dopplers."""
    periods, blocks, antennas = history.shape
    axes = (1, 3, 4)
    spectrum = fft.fftn(history.reshape(periods, blocks, 2, -1, columns), axes=axes)
    delays = strongest((abs(spectrum) ** 2).sum(axis=(0, 2, 3, 4)), _DELAYS)
    series = spectrum[:, delays].swapaxes(1, 2)
    future = extrapolate(series.reshape(periods, 2, -1), steps).reshape(steps, *series.shape[1:])
    spectrum = np.zeros((steps, *spectrum.shape[1:]), np.complex64)
    spectrum[:, delays] = future.swapaxes(1, 2)
    return fft.ifftn(spectrum, axes=axes).reshape(steps, blocks, antennas)
