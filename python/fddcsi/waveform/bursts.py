"""The samples that the transmitting blocks send, without a flowgraph."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _waveform
from ..core import limits
from ..core.checks import one_of, whole_number
from ..core.link import Link

MAX_NUMBER = 2**32 - 1


def frame(link: Link, direction: str) -> _waveform.Frame:
    if not isinstance(link, Link):
        raise ValueError(f"link must be a fddcsi.Link, not {link!r}")
    return _waveform.Frame(link, one_of("direction", direction, ("uplink", "downlink")))


def burst_samples(link: Link, direction: str, symbols: int = 1, message_bytes: int = 0) -> int:
    """The length of a burst, padding included. An uplink burst has one pilot symbol."""
    return _waveform.burst_samples(
        frame(link, direction),
        whole_number("symbols", symbols, 0, limits.MAX_PDU_VALUES),
        whole_number("message_bytes", message_bytes, 0, limits.MAX_MESSAGE_BYTES),
    )


def uplink_burst(
    link: Link, sounding: int = 0, messages: Iterable[bytes] = ()
) -> NDArray[np.complex64]:
    """The samples of a user's burst."""
    return _waveform.modulate(
        frame(link, "uplink"),
        whole_number("sounding", sounding, 0, MAX_NUMBER),
        [_checked_message(message) for message in messages],
        1,
        [],
        [],
    )


def downlink_burst(
    link: Link,
    weights: ArrayLike,
    control_weights: ArrayLike,
    sounding: int = 0,
    message: bytes = b"",
) -> NDArray[np.complex64]:
    """The samples of a station's burst, [antenna, sample].

    Args:
        weights: The pilots, [symbol, subcarrier, antenna].
        control_weights: The beam of the preamble, header and message, [antenna].
    """
    downlink = frame(link, "downlink")
    pilots = np.asarray(weights, np.complex64)
    beam = np.asarray(control_weights, np.complex64)
    if pilots.shape[1:] != link.downlink.shape:
        tones, antennas = link.downlink.shape
        raise ValueError(f"weights must be [symbols, {tones}, {antennas}], not {pilots.shape}")
    if beam.shape != (link.antennas,):
        raise ValueError(f"control_weights must be {link.antennas} values, not {beam.shape}")
    number = whole_number("sounding", sounding, 0, MAX_NUMBER)
    samples = _waveform.modulate(
        downlink, number, [_checked_message(message)], len(pilots), pilots, beam
    )
    return samples.reshape(link.antennas, -1)


def _checked_message(message: object) -> bytes:
    if not isinstance(message, bytes | bytearray):
        raise ValueError(f"a message must be bytes, not {type(message).__name__}")
    return bytes(message)
