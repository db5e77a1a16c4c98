"""What the constellation view knows: the newest frames, and the errors of the last few. No Qt."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..blocks.pdu import Meta
from ..core.link import Link
from ..core.metrics import decibels
from ..precoding.frames import Symbols, checked_symbols
from ..precoding.qam import qam_pattern, qam_points, symbol_errors
from .loop_state import figure

AVERAGED_FRAMES = 32
SHOWN_SYMBOLS = 2048


class Figures(NamedTuple):
    snr_db: float = math.nan
    gain_db: float = math.nan
    symbol_error_rate: float = math.nan


class Frames:
    """One output of the equalizer. Each attribute is replaced whole, so that it needs no lock."""

    def __init__(self, link: Link, order: int | None) -> None:
        self._link, self._order = link, order
        self._recent: deque[Figures] = deque(maxlen=AVERAGED_FRAMES)
        self.symbols: Symbols = np.zeros(0, np.complex64)
        self.figures = Figures()
        self.count = 0

    def take(self, meta: Meta, data: NDArray[Any]) -> None:
        symbols, order = checked_symbols(self._link.downlink, data), self._order
        errors = symbol_errors(symbols, qam_pattern(order, len(symbols)), order) if order else None
        rate = math.nan if errors is None else errors / len(symbols)
        self._recent.append(Figures(figure(meta, "snr_db"), figure(meta, "gain_db"), rate))
        snr_db, gain_db, rates = np.transpose(self._recent)
        # It is the baseline, the gain's denominator, that changes from frame to frame.
        self.figures = Figures(_mean_db(snr_db), -_mean_db(-gain_db), float(rates.mean()))
        self.symbols = symbols[:SHOWN_SYMBOLS]
        self.count += 1


class DataState:
    def __init__(self, link: Link, order: int | None) -> None:
        self.link = link = link.on_air()
        self.points = np.zeros(0, np.complex64) if order is None else qam_points(order)
        self.precoded, self.baseline = Frames(link, order), Frames(link, order)


def _mean_db(powers_db: NDArray[np.float64]) -> float:
    return decibels(float(np.mean(10 ** (powers_db / 10))))
