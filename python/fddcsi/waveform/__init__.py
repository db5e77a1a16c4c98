"""Bursts on the air: the blocks that send and find them, and their samples as arrays."""

from .._waveform import log_to_stderr
from .blocks import Levels, pilot_extractor, pilot_generator, sounding_source
from .bursts import burst_samples, downlink_burst, max_frequency_offset, pilot_delays, uplink_burst

__all__ = [
    "Levels",
    "burst_samples",
    "downlink_burst",
    "log_to_stderr",
    "max_frequency_offset",
    "pilot_delays",
    "pilot_extractor",
    "pilot_generator",
    "sounding_source",
    "uplink_burst",
]
