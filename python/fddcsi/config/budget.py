"""The link budget: what a receiver should hear through a cable, and which gains would mend it."""

import math
from typing import NamedTuple

from ..core.link import Link
from .settings import RadioSettings

ATTENUATION_DB = 30.0  # keeps +15 dBm below a receiver's limit of -15 dBm
CABLE_LOSS_DB = 2.0  # cables, connectors, and what a splitter loses besides dividing
THERMAL_NOISE_DBM_PER_HZ = -174.0

LEAST_SNR_DB = 20.0  # 16 soundings then calibrate a chain to about a degree
AIMED_SNR_DB = 30.0  # above it, a radio's own distortion sets the error
HIGHEST_LEVEL_DBFS = -18.0  # OFDM's peaks and a four-antenna beam take up the rest
AIMED_LEVEL_DBFS = -30.0
# This far above the gain at which the converter's noise equals the amplifier's, it adds 1 dB.
_KNEE_MARGIN_DB = 6.0
_BLIND_STEP_DB = 10.0  # for a device whose range of gains is not known


class Budget(NamedTuple):
    """A burst of one antenna: its RMS power on the way, and the SNR of one of its tones."""

    sent_dbm: float
    received_dbm: float
    level_dbfs: float
    snr_db: float


def cabled_budget(
    link: Link,
    sender: RadioSettings,
    receiver: RadioSettings,
    attenuation_db: float = ATTENUATION_DB,
) -> Budget | None:
    """Through an attenuator and a splitter to all antennas. None if a device's kind is unknown."""
    sending, receiving = sender.kind.levels, receiver.kind.levels
    if sending is None or receiving is None:
        return None
    sent = sending.tx_full_scale_dbm + sender.tx_gain_db - link.backoff_db
    received = sent - attenuation_db - 10 * math.log10(link.antennas) - CABLE_LOSS_DB
    level = received + receiver.rx_gain_db - receiving.rx_full_scale_dbm
    return Budget(sent, received, level, level - _noise_dbfs(receiver))


def gain_advice(
    sender: RadioSettings, receiver: RadioSettings, level_dbfs: float, snr_db: float
) -> str:
    """What to change for bursts that arrive like this. Empty if nothing."""
    if snr_db >= LEAST_SNR_DB and level_dbfs <= HIGHEST_LEVEL_DBFS:
        return ""
    rx_gain, tx_gain, missing_db = _better_gains(sender, receiver, level_dbfs, snr_db)
    steps = [
        f"{'raise' if new > old else 'lower'} [{radio.section}] {key} to {new:g}"
        for radio, key, old, new in (
            (receiver, "rx_gain_db", receiver.rx_gain_db, rx_gain),
            (sender, "tx_gain_db", sender.tx_gain_db, tx_gain),
        )
        if abs(new - old) >= 1
    ]
    if abs(missing_db) > AIMED_SNR_DB - LEAST_SNR_DB or not steps:
        steps.append(
            f"find the {missing_db:.0f} dB that are missing in the cables"
            if missing_db > 0
            else f"add {-missing_db:.0f} dB of attenuation"
        )
    return ", and ".join(steps)


def _better_gains(
    sender: RadioSettings, receiver: RadioSettings, level_dbfs: float, snr_db: float
) -> tuple[float, float, float]:
    """The receiver's gain, the sender's, and the dB of signal that no gain can make up for.

    Of the pairs that give the aimed level, it is the one with the least transmit power that
    also gives the aimed SNR.
    """

    def tx_step(rx_gain: float) -> float:
        noise_rise = _noise_dbm_per_hz(receiver, rx_gain) - noise
        return AIMED_SNR_DB - snr_db + noise_rise

    noise = _noise_dbm_per_hz(receiver, receiver.rx_gain_db)
    most_rx = max(_useful_rx_gain(receiver), receiver.rx_gain_db)
    most_tx = sender.kind.max_tx_gain_db
    if level_dbfs > HIGHEST_LEVEL_DBFS:
        # The SNR of so strong a signal is set by distortion, and more power could do damage.
        snr_db = max(snr_db, level_dbfs - _noise_dbfs(receiver))
        most_rx, most_tx = receiver.rx_gain_db, sender.tx_gain_db
    for rx_gain in range(math.floor(most_rx), -1, -1):
        wanted = sender.tx_gain_db + tx_step(rx_gain)
        tx_gain = math.floor(min(max(wanted + 0.5, 0), most_tx))
        level = level_dbfs + rx_gain - receiver.rx_gain_db + tx_gain - sender.tx_gain_db
        if level <= AIMED_LEVEL_DBFS + 1:
            return rx_gain, tx_gain, max(wanted - tx_gain, 0)
    return 0, tx_gain, AIMED_LEVEL_DBFS - level


def _useful_rx_gain(receiver: RadioSettings) -> float:
    """More than this costs headroom and gains no SNR."""
    levels = receiver.kind.levels
    if levels is None:
        return receiver.rx_gain_db + _BLIND_STEP_DB
    converter = levels.rx_full_scale_dbm + levels.converter_noise_dbfs_per_hz
    knee = converter - THERMAL_NOISE_DBM_PER_HZ - levels.noise_figure_db
    return min(knee + _KNEE_MARGIN_DB, receiver.kind.max_rx_gain_db)


def _noise_dbfs(receiver: RadioSettings) -> float:
    """In the link's band. For a device of unknown kind, the most that it can be."""
    levels, gain_db = receiver.kind.levels, receiver.rx_gain_db
    if levels is None:
        return 0.0
    noise_dbm = _noise_dbm_per_hz(receiver, gain_db) + 10 * math.log10(receiver.bandwidth)
    return noise_dbm + gain_db - levels.rx_full_scale_dbm


def _noise_dbm_per_hz(receiver: RadioSettings, gain_db: float) -> float:
    """The amplifier's noise and the converter's, as if both came in at the connector."""
    levels = receiver.kind.levels
    if levels is None:
        return THERMAL_NOISE_DBM_PER_HZ
    amplifier = THERMAL_NOISE_DBM_PER_HZ + levels.noise_figure_db
    converter = levels.rx_full_scale_dbm - gain_db + levels.converter_noise_dbfs_per_hz
    return 10 * math.log10(10 ** (amplifier / 10) + 10 ** (converter / 10))
