"""Every setting of the codebooks and of the published method, on one drop of users.

Unlike our loop, they have one clock with the station, and the precoder is told their true error.
Their channels have one tone for each resource block.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from gnuradio import fddcsi
from gnuradio.fddcsi.core.metrics import array_decibels
from gnuradio.fddcsi.evaluation.noise import with_noise
from gnuradio.fddcsi.precoding.zero_forcing import STALE_NMSE_DB

from . import published
from .cell import BLOCK, Drop, Score
from .coefficients import index_bits
from .port_selection import PORTS, RELEASE_17, PortCodebook, form_ports, port_taps
from .prediction import extrapolate, predict_channel
from .type2 import RELEASE_16, RELEASE_18, Type2Codebook, unit_norm

CRC_BITS = 11  # of a message, TS 38.212 clause 6.3.1.2.1
INTERVALS = (1, 2, 4, 8)  # periods from one report to the next
PATH_COUNTS = (1, 2, 4, 6, 8, 12, 16, 24)
_PORT_SOUNDINGS = (0, 4, 8)  # periods ago: the soundings whose paths form a user's ports
_PATH_INTERVAL = 8  # periods for which the published method may keep its paths
FORESIGHT = "Release 18 with foresight"


def panel_of(link: fddcsi.Link) -> tuple[int, int]:
    """Columns and rows. Raises ValueError unless 5G has a codebook for this array and band."""
    columns, rows = (len(np.unique(axis)) for axis in link.array.positions.T[:2])
    if link.array.polarisations != 2:
        raise ValueError("5G's codebooks need a panel with two polarisations, such as 8x2x2")
    Type2Codebook(columns, rows, link.subcarriers // BLOCK, *min(RELEASE_16.values()))
    return columns, rows


class Rivals:
    """Arrays of reports count [moment, user] along their first axis.

    Args:
        pilot_energy: Of one period, for all the users.
    """

    def __init__(self, drop: Drop, pilot_energy: float) -> None:
        link = drop.link
        self._drop, self._noise = drop, drop.noise / pilot_energy
        self._columns, self._rows = panel_of(link)
        self._channel = drop.downlink[:, :, ::BLOCK]
        self._blocks = self._channel.shape[2]
        coarse = {
            "subcarriers": self._blocks,
            "subcarrier_spacing": BLOCK * link.subcarrier_spacing,
        }
        self._band = replace(link, **coarse).downlink
        self._reports = list(itertools.product(drop.moments, range(drop.users)))
        self._rng = np.random.default_rng([drop.seed, 2])
        # All users hear one pilot for each antenna in each resource block.
        self._heard = with_noise(
            self._rng, self._channel, self._noise * link.antennas * self._blocks
        )
        estimators = {count: fddcsi.PathEstimator(link, max_paths=count) for count in PATH_COUNTS}

        @cache
        def paths(user: int, period: int, count: int) -> fddcsi.Paths:
            return estimators[count].estimate(drop.heard_uplink[user, period])

        self._paths = paths

    def scores(self) -> list[Score]:
        return [*self.release_16(), *self.release_18(), *self.port_selection(), *self.published()]

    def release_16(self) -> Iterator[Score]:
        for interval in INTERVALS:
            heard = self._each(lambda user, at, age: self._heard[user, at - age][None], interval)
            yield from self._type2("Release 16", RELEASE_16, heard, interval)

    def release_18(self) -> Iterator[Score]:
        @cache
        def predicted(user: int, period: int) -> np.ndarray:
            return predict_channel(self._heard[user, : period + 1], self._columns, max(INTERVALS))

        for interval in INTERVALS:
            future = self._each(lambda user, at, age: predicted(user, at - age), interval)
            yield from self._type2("Release 18", RELEASE_18, future[:, :interval], interval)
        future = self._each(lambda user, at, _: self._channel[user, at + 1][None])
        yield from self._type2(FORESIGHT, RELEASE_18, future, 1)

    def port_selection(self) -> Iterator[Score]:
        """Release 17, and with the user's prediction Release 18's clause 5.2.2.2.11."""
        every = self._each(lambda user, at, _: self._ports(user, at))
        clean = [
            port_taps(self._channel[user, : at + 2], ports)
            for (at, user), ports in zip(self._reports, every, strict=True)
        ]
        for count in PORTS:
            # Each user needs pilots of its own, and a tap adds up the noise of all blocks.
            noise = self._noise * self._drop.users * count * self._blocks
            heard = [with_noise(self._rng, taps[:-1, :, : count // 2], noise) for taps in clean]
            cases = {
                ("Release 18 port selection", 1): [
                    extrapolate(taps.reshape(len(taps), 2, -1), 1).reshape(taps.shape[1:])
                    for taps in heard
                ],
                (FORESIGHT, 1): [taps[-1, :, : count // 2] for taps in clean],
            }
            for interval in INTERVALS:
                pairs = zip(heard, self._ages(interval), strict=True)
                cases["Release 17", interval] = [taps[-1 - age] for taps, age in pairs]
            for ((method, interval), taps), (number, row) in itertools.product(
                cases.items(), RELEASE_17.items()
            ):
                codebook = PortCodebook(count, *row)
                if codebook.allowed:
                    report = codebook.encode(np.array(taps))
                    yield Score(
                        method,
                        f"{count} ports, combination {number}, interval {interval}",
                        self._rate(codebook.decode(report, every)),
                        up_bits=_report_bits(codebook, report.coefficients.count) / interval,
                    )

    def published(self) -> Iterator[Score]:
        noise = self._noise * self._drop.users
        for count, kept in itertools.product(PATH_COUNTS, (1, _PATH_INTERVAL)):
            fits, sizes = [], []
            for (at, user), age in zip(self._reports, self._ages(kept), strict=True):
                paths, size = published.announce(self._band, self._paths(user, at - age, count))
                channel = self._channel[user, at]
                fits.append((paths, published.measure_gains(paths, channel, noise, self._rng)))
                sizes.append(size + CRC_BITS)
            for bits in published.GAIN_QUANTISERS:
                yield Score(
                    "Published",
                    f"{count} paths, announced every {kept}, {bits} bits a gain",
                    self._rate(np.array([published.reconstruct(*fit, bits) for fit in fits])),
                    np.mean(sizes) / kept,
                    np.mean([gains.size for _, gains in fits]) * bits + CRC_BITS,
                )

    def _type2(
        self, method: str, table: dict[int, tuple], channel: np.ndarray, interval: int
    ) -> Iterator[Score]:
        periods = channel.shape[1]
        for row, number in {row: number for number, row in reversed(table.items())}.items():
            codebook = Type2Codebook(self._columns, self._rows, self._blocks, *row, periods)
            if codebook.allowed:
                report = codebook.encode(channel)
                in_use = np.minimum(self._ages(interval), periods - 1)
                yield Score(
                    method,
                    f"combination {number}, interval {interval}",
                    self._rate(codebook.decode(report)[np.arange(len(channel)), in_use]),
                    up_bits=_report_bits(codebook, report.coefficients.count) / interval,
                )

    def _ages(self, interval: int) -> list[int]:
        """Periods since each report. The users take turns, so that all ages occur."""
        return [min((at + user) % interval, at) for at, user in self._reports]

    def _each(self, make: Callable[[int, int, int], np.ndarray], interval: int = 1) -> np.ndarray:
        pairs = zip(self._reports, self._ages(interval), strict=True)
        return np.array([make(user, at, age) for (at, user), age in pairs])

    def _ports(self, user: int, period: int) -> np.ndarray:
        found = [
            self._paths(user, max(period - age, 0), max(PATH_COUNTS)) for age in _PORT_SOUNDINGS
        ]
        delay, direction, power = (
            np.concatenate([getattr(paths, name) for paths in found])
            for name in ("delay", "direction", "power")
        )
        return form_ports(published.responses(self._band, delay, direction), power, max(PORTS) // 2)

    def _rate(self, csi: np.ndarray) -> float:
        """The better of leaving out the users whom the error hides, and those of perfect CSI."""
        drop = self._drop
        csi = csi.reshape(drop.at_use.shape)
        share = abs((unit_norm(csi).conj() * unit_norm(drop.at_use)).sum(axis=3)) ** 2
        error = 1 - share.mean(axis=2)
        error_db = np.minimum(array_decibels(error), STALE_NMSE_DB)
        floor_db = array_decibels(drop.noise + error)
        left_out = ~drop.perfect_beams.any(axis=(2, 3))
        cautious, informed = [], []
        for at, each in enumerate(csi):
            cautious.append(fddcsi.zero_forcing_weights(each, drop.snr_db, error_db[at]))
            informed.append(fddcsi.zero_forcing_weights(each, -floor_db[at], flagged=left_out[at]))
        return max(drop.rate(cautious), drop.rate(informed))


def _report_bits(codebook: Type2Codebook | PortCodebook, counts: np.ndarray) -> float:
    """The mean, with the number of coefficients (TS 38.212, Table 6.3.2.1.2-8) and the CRC."""
    precoder = np.mean([codebook.bits(int(count)) for count in counts])
    return float(precoder + index_bits(codebook.most_coefficients) + CRC_BITS)
