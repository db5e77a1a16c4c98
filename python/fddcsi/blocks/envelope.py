"""The first byte of a burst's message, which says what the rest is.

A message whose layout changes gets a new kind, so the kind is also its version.
"""

import hashlib
import struct
from enum import IntEnum
from typing import NamedTuple

_TURN_HEAD = struct.Struct("<HH")


class Kind(IntEnum):
    ANNOUNCEMENT = 1
    REPORT = 2
    DIGEST = 3  # of an announcement that travels by wire
    PROBE = 4
    PROBE_ANSWER = 5
    TURN = 6


class Turn(NamedTuple):
    """What a shared burst says to one user."""

    sender: int  # the radio that holds the user's number
    pilot_symbols: int  # data follows them
    message: bytes  # empty if no sounding of the user's is being answered


def seal(kind: Kind, body: bytes = b"") -> bytes:
    return bytes([kind]) + body


def unseal(message: bytes) -> tuple[Kind, bytes]:
    if not message:
        raise ValueError("the burst's message is missing or was corrupt")
    if message[0] not in list(Kind):
        raise ValueError(f"unknown kind of message, {message[0]}; is the other end newer?")
    return Kind(message[0]), message[1:]


def seal_turn(turn: Turn) -> bytes:
    return seal(Kind.TURN, _TURN_HEAD.pack(turn.sender, turn.pilot_symbols) + turn.message)


def unseal_turn(message: bytes) -> Turn:
    kind, body = unseal(message)
    if kind != Kind.TURN or len(body) < _TURN_HEAD.size:
        raise ValueError(f"a shared burst cannot hold a {kind.name} of {len(body)} bytes")
    sender, pilot_symbols = _TURN_HEAD.unpack_from(body)
    return Turn(sender, pilot_symbols, body[_TURN_HEAD.size :])


def digest(announcement: bytes) -> bytes:
    return hashlib.blake2s(announcement, digest_size=8).digest()
