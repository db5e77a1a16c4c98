"""What the constellation view knows: the newest frames, and the figures of the last few. No Qt."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..blocks.loop_pdus import user_number
from ..blocks.pdu import Meta
from ..blocks.turns import MAX_USERS
from ..core.link import Band, Link
from ..core.metrics import decibels
from ..precoding.frames import Symbols, checked_symbols
from ..precoding.qam import pattern_quality, qam_pattern, qam_points, symbol_errors
from .user_state import HISTORY, figure

AVERAGED_FRAMES = 32
SHOWN_SYMBOLS = 2048  # of one user; several share twice as many
GONE_AFTER = 8  # bursts that the other users have heard, and this one has not


class Figures(NamedTuple):
    snr_db: float = math.nan
    gain_db: float = math.nan
    symbol_error_rate: float = math.nan
    rate: float = math.nan  # bit/s/Hz

    @property
    def sinr_db(self) -> float:
        """That of a flat channel with the same rate."""
        return math.nan if math.isnan(self.rate) else decibels(2**self.rate - 1)


class Frames(NamedTuple):
    """One user's newest symbols, and the means of its last frames."""

    symbols: Symbols = np.zeros(0, np.complex64)
    figures: Figures = Figures()


class Output:
    """One output of the equalizer. Each attribute is replaced whole, so that it needs no lock."""

    def __init__(self, band: Band, order: int | None, users: int) -> None:
        self._band, self._order, self._users = band, order, users
        self._recent: list[deque[Figures]] = [deque(maxlen=AVERAGED_FRAMES) for _ in range(users)]
        self._last_heard = [0] * users
        self.frames = [Frames()] * users
        self.sum_rates: list[float] = []  # one for each burst, oldest first
        self.count = 0

    @property
    def sum_rate(self) -> float:
        return _known_sum([frames.figures.rate for frames in self.frames])

    def take(self, meta: Meta, data: NDArray[Any]) -> None:
        several = self._users > 1
        user = user_number(meta, self._users if several else MAX_USERS)
        symbols, place = checked_symbols(self._band, data), user if several else 0
        self._recent[place].append(self._measure(meta, symbols, user))
        self.count += 1
        self._last_heard[place] = self.count
        frames = list(self.frames)
        shown = 2 * SHOWN_SYMBOLS // max(self._users, 2)
        frames[place] = Frames(symbols[:shown], _mean(self._recent[place]))
        for other, heard in enumerate(self._last_heard):
            if self.count - heard > GONE_AFTER * self._users:
                self._recent[other].clear()
                frames[other] = Frames()
        self.frames = frames
        if not any(self._recent[:place]):  # the first user that is there counts the bursts
            total = _known_sum([recent[-1].rate for recent in self._recent if recent])
            self.sum_rates = [*self.sum_rates, total][-HISTORY:]

    def _measure(self, meta: Meta, symbols: Symbols, user: int) -> Figures:
        order, error_rate, rate = self._order, math.nan, max(figure(meta, "rate"), 0.0)
        if order:
            sent = qam_pattern(order, len(symbols), user)
            error_rate = symbol_errors(symbols, sent, order) / len(symbols)
            # An equalizer that knows the pattern has measured it already.
            if math.isnan(rate) and not len(symbols) % np.count_nonzero(self._band.mask):
                rate = pattern_quality(self._band, symbols, order, user).rate
        return Figures(figure(meta, "snr_db"), figure(meta, "gain_db"), error_rate, rate)


class DataState:
    def __init__(self, link: Link, order: int | None, users: int = 1) -> None:
        self.link, self.users = link.on_air(), users
        self.points = np.zeros(0, np.complex64) if order is None else qam_points(order)
        self.precoded, self.baseline = (Output(self.link.downlink, order, users) for _ in range(2))


def _mean(recent: deque[Figures]) -> Figures:
    snr_db, gain_db, error_rates, rates = np.transpose(recent)
    # It is the baseline, the gain's denominator, that changes from frame to frame.
    gain = -_mean_db(-gain_db)
    return Figures(_mean_db(snr_db), gain, float(error_rates.mean()), float(rates.mean()))


def _mean_db(powers_db: NDArray[np.float64]) -> float:
    return decibels(float(np.mean(10 ** (powers_db / 10))))


def _known_sum(values: list[float]) -> float:
    return math.nan if np.isnan(values).all() else float(np.nansum(values))
