"""Bursts on the air: the blocks that send and find them, and their samples as arrays."""

from .._waveform import log_to_stderr
from .blocks import pilot_extractor, pilot_generator, sounding_source
from .bursts import burst_samples, downlink_burst, uplink_burst

__all__ = [
    "burst_samples",
    "downlink_burst",
    "log_to_stderr",
    "pilot_extractor",
    "pilot_generator",
    "sounding_source",
    "uplink_burst",
]
