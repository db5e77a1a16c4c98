"""5G's port selection codebook of Release 17, for one layer: TS 38.214, clause 5.2.2.2.7.

The station sends each port's pilots on weights that undo one part of the user's channel, which it
knows from the uplink. The user then reports little more than one coefficient for each port.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .coefficients import Coefficients, index_bits, quantise, strongest, value_bits
from .type2 import delay_vectors, unit_norm

WINDOW = 4  # of delays, from which the second is chosen: valueOfN
PORTS = (8, 16, 24, 32)
# By paramCombination: delays M, share α of the ports, and share β of the coefficients sent.
RELEASE_17 = {
    1: (1, 3 / 4, 1 / 2),
    2: (1, 1, 1 / 2),
    3: (1, 1, 3 / 4),
    4: (1, 1, 1),
    5: (2, 1 / 2, 1 / 2),
    6: (2, 3 / 4, 1 / 2),
    7: (2, 1, 1 / 2),
    8: (2, 1, 3 / 4),
}
_ROUNDING = 0.05  # the coefficients' relative error, with a margin; regularises the station's fit


class Report(NamedTuple):
    """A batch of reports. A coefficient's place counts [port, delay]."""

    ports: np.ndarray  # [report, L] of one polarisation, i(1,2)
    delays: np.ndarray  # [report, M], the first being 0; i(1,6)
    coefficients: Coefficients


@dataclass(frozen=True)
class PortCodebook:
    ports: int
    delays: int
    port_share: float
    coefficient_share: float

    @property
    def allowed(self) -> bool:
        return self.ports < 32 or self.delays == 1 or self.port_share < 1

    @property
    def selected(self) -> int:
        """K1: the ports that are reported on, half of them in each polarisation."""
        return round(self.port_share * self.ports)

    @property
    def most_coefficients(self) -> int:
        return math.ceil(self.coefficient_share * self.selected * self.delays)

    def bits(self, count: int) -> int:
        """Of a precoder with `count` coefficients: TS 38.212, Table 6.3.2.1.2-2B."""
        places = self.selected * self.delays
        choices = (
            math.comb(self.ports // 2, self.selected // 2),
            WINDOW - 1 if self.delays == 2 else 1,
            places,  # which is the strongest
        )
        return sum(map(index_bits, choices)) + places * (count < places) + value_bits(count)

    def encode(self, taps: np.ndarray) -> Report:
        """`taps` is [report, polarisation, port, delay], as `port_taps` gives it."""
        each, power = np.arange(len(taps))[:, None], (abs(taps) ** 2).sum(axis=1)
        second = 1 + power[..., 1:].sum(axis=1).argmax(axis=1)
        delays = np.stack([0 * second, second], axis=1)[:, : self.delays]
        ports = np.sort(strongest(power[each, :, delays].sum(axis=1), self.selected // 2))
        values = taps[each[..., None], :, ports[..., None], delays[:, None]].conj()
        values = np.moveaxis(values, 3, 1).reshape(len(taps), 2, -1)
        return Report(ports, delays, quantise(values, self.most_coefficients))

    def decode(self, report: Report, ports: np.ndarray) -> np.ndarray:
        """[report, resource block, antenna]: the conjugate of the precoder, of unit norm.

        With one delay it is the standard's sum of the `ports`. A delayed port overlaps the others,
        so with two the station solves for the precoder that has the reported coefficients.
        """
        reports, _, blocks, antennas = ports.shape
        terms = ports[np.arange(reports)[:, None], report.ports][:, :, None]
        terms = terms * delay_vectors(np.arange(WINDOW), blocks)[report.delays][:, None, :, :, None]
        terms = terms.reshape(reports, -1, blocks * antennas)
        values = report.coefficients.values
        if self.delays > 1:
            sent = report.coefficients.bitmap
            gram = (terms.conj() @ terms.swapaxes(1, 2))[:, None]
            gram = gram * sent[..., None] * sent[..., None, :] + _ROUNDING * np.eye(sent.shape[2])
            values = np.linalg.solve(gram, values[..., None])[..., 0].astype(np.complex64)
        precoder = (values @ terms).reshape(reports, 2, blocks, antennas).swapaxes(1, 2)
        return unit_norm(precoder.reshape(reports, blocks, -1)).conj()


def form_ports(responses: np.ndarray, power: np.ndarray, count: int) -> np.ndarray:
    """[port, resource block, antenna]: the main eigenvectors of the downlink's covariance.

    `responses` is [path, resource block, antenna] on one polarisation, and the paths are taken to
    fade independently. The ports are orthonormal; any beyond the number of paths are zero.
    """
    rows = responses.reshape(len(power), math.prod(responses.shape[1:])) * power[:, None] ** 0.5
    strengths, mixes = np.linalg.eigh(rows @ rows.conj().T)
    kept = strongest(strengths, count)
    kept = kept[strengths[kept] > 1e-8 * strengths.max(initial=0)]
    ports = np.zeros((count, rows.shape[1]), np.complex64)
    ports[: len(kept)] = (mixes[:, kept] / strengths[kept] ** 0.5).T @ rows.conj()
    return ports.reshape(count, *responses.shape[1:])


def port_taps(channel: np.ndarray, ports: np.ndarray) -> np.ndarray:
    """[..., polarisation, port, delay]: what a user finds on the ports, before noise."""
    count, blocks, antennas = ports.shape
    terms = (ports[:, None] * delay_vectors(np.arange(WINDOW), blocks)[..., None]).reshape(
        count * WINDOW, -1
    )
    halves = channel.reshape(-1, blocks, 2, antennas).swapaxes(1, 2).reshape(-1, terms.shape[1])
    return (halves @ terms.T).reshape(*channel.shape[:-2], 2, count, WINDOW)
