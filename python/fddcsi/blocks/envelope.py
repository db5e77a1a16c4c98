"""The first byte of a burst's message, which says what the rest is.

A message whose layout changes gets a new kind, so the kind is also its version.
"""

import hashlib
from enum import IntEnum


class Kind(IntEnum):
    ANNOUNCEMENT = 1
    REPORT = 2
    DIGEST = 3  # of an announcement that travels by wire
    PROBE = 4
    PROBE_ANSWER = 5


def seal(kind: Kind, body: bytes = b"") -> bytes:
    return bytes([kind]) + body


def unseal(message: bytes) -> tuple[Kind, bytes]:
    if not message:
        raise ValueError("the burst's message is missing or was corrupt")
    if message[0] not in list(Kind):
        raise ValueError(f"unknown kind of message, {message[0]}; is the other end newer?")
    return Kind(message[0]), message[1:]


def digest(announcement: bytes) -> bytes:
    return hashlib.blake2s(announcement, digest_size=8).digest()
