"""The downlink pilots of version 2, which both ends compute alike: see docs/loop-messages.md."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..core import limits
from ..core.link import Link
from ..downlink.comb import regular_tones, scattered_tones
from .basis import Samples, Table, TermKinds

MAX_SYMBOLS = 32
MAX_PILOTS = 1 << 14  # unless one symbol has more
# The share of the power that goes in all directions, to find the paths that the uplink lacks: with
# one symbol, which has little to spare, and with more.
EVERYWHERE = 0.2, 0.4
_DIFFERENCE_BEAM = 0.7  # amplitude, against its path's own beam


@dataclass(frozen=True, eq=False)
class PilotLayout:
    """Where a burst's pilots lie.

    Attributes:
        symbols: How many OFDM symbols they take.
        symbol, subcarrier: [pilot], where each is sent.
    """

    symbols: int
    symbol: NDArray[np.int64]
    subcarrier: NDArray[np.int64]


def most_symbols(link: Link, comb: int) -> int:
    pilots = min(MAX_PILOTS, limits.MAX_CHANNEL_VALUES // link.antennas)
    return min(max(pilots // len(regular_tones(link, comb)), 1), MAX_SYMBOLS)


def as_uplink(link: Link, mask: NDArray[np.bool_]) -> Link:
    """A link whose uplink is these tones of the downlink, since estimators work in the uplink."""
    return Link(
        array=link.array,
        subcarriers=link.downlink_subcarriers,
        subcarrier_spacing=link.subcarrier_spacing,
        uplink_carrier=link.downlink_carrier,
        downlink_carrier=link.downlink_carrier,
        uplink_mask=mask,
    )


class Pilots:
    """Each is a unit-power, pseudo-random mix of the single antennas and of beams along `beams`."""

    def __init__(self, link: Link, kinds: TermKinds, symbols: int, comb: int, beams: Table) -> None:
        self.key = symbols, comb, beams
        self._kinds, self._beams = kinds, beams
        # A round of as many symbols as antennas tells those apart; the next moves to other tones.
        self._round = max(min(symbols, link.antennas), 1)
        tones = scattered_tones(link, comb, math.ceil(symbols / self._round)).astype(np.int64)
        self._rounds, self._per_symbol = tones.shape
        symbol = np.arange(symbols)
        self.layout = PilotLayout(
            symbols,
            _frozen(symbol.repeat(self._per_symbol)),
            _frozen(tones[symbol // self._round].ravel()),
        )
        self.count = symbols * self._per_symbol
        self.tones_key = comb, self._rounds
        self.everywhere = EVERYWHERE[symbols > 1] if beams else 1.0

    @cached_property
    def weights(self) -> Samples:
        """[pilot, antenna]"""
        antennas = self._kinds.band.antennas
        weights = self._codes(b"antennas", antennas) * np.float32(
            (self.everywhere / antennas) ** 0.5
        )
        if self._beams:
            weights += self._codes(b"beams", len(self._beam_weights)) @ self._beam_weights
        parts = weights.view(np.float32)
        norms = np.sqrt(np.einsum("pm,pm->p", parts, parts))
        parts /= np.maximum(norms, 0.1)[:, None]
        return _frozen(weights)

    def back_project(self, received: Samples) -> Samples:
        """[subcarrier, antenna]: Σ conj(weights) · received over each tone's pilots."""
        band, symbols = self._kinds.band, self.layout.symbols
        projection = np.zeros(band.shape, np.complex64)
        parts = (self.weights.conj() * received[:, None]).reshape(symbols, -1, band.antennas)
        tones = self.layout.subcarrier.reshape(symbols, -1)
        for first in range(0, symbols, self._round):
            projection[tones[first]] += parts[first : first + self._round].sum(axis=0)
        return projection

    def through(self, channel: Samples) -> Samples:
        """[pilot]: what arrives."""
        return np.einsum("pm,pm->p", self.weights, channel[self.layout.subcarrier])

    def as_channel(self, projection: Samples) -> Samples:
        """A back projection, with a gain of one in every direction."""
        antennas = self._kinds.band.antennas
        if self._beams:
            beams = self._beam_weights
            gram = beams.conj() @ beams.T + self.everywhere / antennas * np.eye(len(beams))
            taken = np.linalg.solve(gram, beams.conj()).astype(np.complex64)
            projection = projection - projection @ beams.T @ taken
        pilots = np.bincount(self.layout.subcarrier, minlength=len(projection))[:, None]
        return projection * (antennas / self.everywhere / np.maximum(pilots, 1)).astype(np.float32)

    def as_uplink(self, link: Link) -> Link:
        return as_uplink(
            link, np.isin(np.arange(link.downlink_subcarriers), self.layout.subcarrier)
        )

    @cached_property
    def _beam_weights(self) -> Samples:
        """[beam, antenna]: each path's terms across the array, at the carrier."""
        kinds = self._kinds
        steering = np.exp(2j * np.pi * kinds.band.carrier * kinds.grid.delays(self._beams)[1])
        shapes = (kinds.across * np.where(kinds.plane, 1, _DIFFERENCE_BEAM)[:, None])[~kinds.sloped]
        beams = (steering[:, None] * shapes).reshape(-1, kinds.band.antennas)
        return (beams * np.sqrt(1 - self.everywhere) / np.linalg.norm(beams)).astype(np.complex64)

    def _codes(self, name: bytes, sources: int) -> Samples:
        """[pilot, source]: a random quarter turn on each tone, times a DFT across a round."""
        shape = self._rounds, 1, self._per_symbol, sources
        random = hashlib.shake_128(b"fddcsi pilots 2 " + name).digest(math.prod(shape))
        quarters = np.array([1, 1j, -1, -1j], np.complex64)[np.frombuffer(random, np.uint8) & 3]
        turns = np.outer(np.arange(self._round), np.arange(sources)) / self._round
        spread = np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]
        return (quarters.reshape(shape) * spread).reshape(-1, sources)[: self.count]


def _frozen(values: NDArray) -> NDArray:
    values.flags.writeable = False
    return values
