"""What a receiver's levels say, whether or not any burst has been found."""

import math
from collections.abc import Iterable

import numpy as np

from ..config.budget import cabled_budget, gain_advice
from ..config.settings import RadioSettings
from ..core.link import Link
from ..waveform import Levels

CLIPPING_DBFS = -1.0  # a USRP's filters round a clipped peak off to about this
POOR_SNR_DB = 10.0  # on the air, less than the bench's aim is still of use
_ABOVE_NOISE_DB = 4.0  # noise alone varies by about half of this between stretches
_SEARCH_STEP_DB = 10.0


def levels_text(levels: Levels) -> str:
    """Each channel's level in dBFS."""
    rows = {"noise": levels.noise_dbfs, "strongest": levels.burst_dbfs, "peak": levels.peak_dbfs}
    return "dBFS: " + ", ".join(f"{name} {numbers(row)}" for name, row in rows.items())


def numbers(values: Iterable[float], decimals: int = 0) -> str:
    return " ".join("?" if math.isnan(value) else f"{value:.{decimals}f}" for value in values)


def clips(levels: Levels) -> bool:
    return bool(levels.peak_dbfs.max() > CLIPPING_DBFS)


def holds_only_noise(levels: Levels) -> bool:
    return not np.any(levels.burst_dbfs > levels.noise_dbfs + _ABOVE_NOISE_DB)


def tone_snr_db(levels: Levels, receiver: RadioSettings) -> float:
    """Of the strongest signal, on the median channel, if it fills the link's band."""
    above_noise = 10 ** (np.median(levels.burst_dbfs - np.maximum(levels.noise_dbfs, -200)) / 10)
    return 10 * math.log10(max(above_noise - 1, 0.1) * receiver.sample_rate / receiver.bandwidth)


def level_advice(levels: Levels, sender: RadioSettings, receiver: RadioSettings) -> str:
    """Which gains to change, for bursts that clip or are weak. Empty if they are of use."""
    snr_db = tone_snr_db(levels, receiver)
    if not clips(levels) and snr_db >= POOR_SNR_DB:
        return ""
    return gain_advice(sender, receiver, float(levels.burst_dbfs.max()), snr_db)


def silence_advice(link: Link, sender: RadioSettings, receiver: RadioSettings) -> str:
    """Which gains to change when nothing rises above the noise."""
    budget = cabled_budget(link, sender, receiver)
    if budget and budget.snr_db < POOR_SNR_DB:
        return gain_advice(sender, receiver, budget.level_dbfs, budget.snr_db)
    step = min(sender.tx_gain_db + _SEARCH_STEP_DB, sender.kind.max_tx_gain_db)
    return f"raise [{sender.section}] tx_gain_db to {step:g}" if step > sender.tx_gain_db else ""
