"""The samples that the transmitting blocks send, without a flowgraph."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _waveform
from ..core import limits
from ..core.checks import one_of, whole_number
from ..core.link import Link

MAX_NUMBER = 2**32 - 1
MAX_SENDER = 2**16 - 1
MAX_USERS: int = _waveform.MAX_USERS


def frame(link: Link, direction: str) -> _waveform.Frame:
    if not isinstance(link, Link):
        raise ValueError(f"link must be a fddcsi.Link, not {link!r}")
    return _waveform.Frame(link, one_of("direction", direction, ("uplink", "downlink")))


def burst_samples(
    link: Link, direction: str, symbols: int = 1, message_bytes: int = 0, users: int = 0
) -> int:
    """The length of a burst, padding included. An uplink burst has one pilot symbol.

    A downlink burst that `users` share has a message of `message_bytes` for each.
    """
    return _waveform.burst_samples(
        frame(link, direction),
        whole_number("symbols", symbols, 0, limits.MAX_PDU_VALUES),
        whole_number("message_bytes", message_bytes, 0, limits.MAX_MESSAGE_BYTES),
        whole_number("users", users, 0, MAX_USERS if direction == "downlink" else 0),
    )


def pilot_delays(
    link: Link, direction: str, symbols: int = 1, message_bytes: int = 0
) -> NDArray[np.float64]:
    """Seconds from a burst's first sample to the middle of each of its pilot symbols.

    Only in the uplink do they depend on the message.
    """
    delays = _waveform.pilot_delays(
        frame(link, direction),
        whole_number("symbols", symbols, 0, limits.MAX_PDU_VALUES),
        whole_number("message_bytes", message_bytes, 0, limits.MAX_MESSAGE_BYTES),
    )
    return np.array(delays, float)


def max_frequency_offset(link: Link, direction: str = "uplink") -> float:
    """The largest offset between the two radios' carriers at which bursts are received, in Hz."""
    return _waveform.max_frequency_offset(frame(link, direction))


def uplink_burst(
    link: Link, sounding: int = 0, messages: Iterable[bytes] = (), user: int = 0, sender: int = 0
) -> NDArray[np.complex64]:
    """The samples of a user's burst. `user` and `sender` are those of `sounding_source`."""
    return _waveform.uplink_burst(
        frame(link, "uplink"),
        whole_number("sounding", sounding, 0, MAX_NUMBER),
        [_checked_message(message) for message in messages],
        checked_user(user),
        whole_number("sender", sender, 0, MAX_SENDER),
    )


def downlink_burst(
    link: Link,
    weights: ArrayLike,
    control_weights: ArrayLike | None = None,
    sounding: int = 0,
    message: bytes = b"",
    users: int = 0,
    messages: Mapping[int, bytes] | None = None,
) -> NDArray[np.complex64]:
    """The samples of a station's burst, [antenna, sample].

    Args:
        weights: The pilots, [symbol, subcarrier, antenna].
        control_weights: The beam of the preamble, header and messages, [antenna]. Without it they
            reach everywhere.
        users: How many share the burst; 0 if it is not shared.
        messages: For single users of a shared burst, by number. The others get `message`.
    """
    downlink = frame(link, "downlink")
    pilots = np.asarray(weights, np.complex64)
    if pilots.shape[1:] != link.downlink.shape:
        tones, antennas = link.downlink.shape
        raise ValueError(f"weights must be [symbols, {tones}, {antennas}], not {pilots.shape}")
    beam = None if control_weights is None else np.asarray(control_weights, np.complex64)
    if beam is not None and beam.shape != (link.antennas,):
        raise ValueError(f"control_weights must be {link.antennas} values, not {beam.shape}")
    samples = _waveform.downlink_burst(
        downlink,
        whole_number("sounding", sounding, 0, MAX_NUMBER),
        _checked_message(message),
        pilots,
        beam,
        whole_number("users", users, 0, MAX_USERS),
        {checked_user(user): _checked_message(own) for user, own in (messages or {}).items()},
    )
    return samples.reshape(link.antennas, -1)


def checked_user(user: int) -> int:
    return whole_number("user", user, 0, MAX_USERS - 1)


def _checked_message(message: object) -> bytes:
    if not isinstance(message, bytes | bytearray):
        raise ValueError(f"a message must be bytes, not {type(message).__name__}")
    return bytes(message)
