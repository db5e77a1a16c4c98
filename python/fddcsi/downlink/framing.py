"""The header and CRC around announcements and reports of every version."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

from ..core import limits

NEWEST_VERSION = 2
BYTES = bytes, bytearray, memoryview
SOUNDINGS = 1 << 16
_SPEAKERS = {1: "the one-shot functions", 2: "StationLoop and UserLoop"}


@dataclass(frozen=True)
class Framing:
    """`context` is the CRC-32 of whatever else the two ends must agree on."""

    name: str
    kind: int
    stranger: str  # what a sound message with another context belongs to
    version: int = 1
    number_bytes: int = 2
    crc_bytes: int = 3

    @cached_property
    def numbers(self) -> int:
        """How many soundings it tells apart."""
        return 1 << 8 * self.number_bytes

    @cached_property
    def least_bytes(self) -> int:
        return 1 + self.number_bytes + self.crc_bytes

    def seal(self, sounding: int, payload: bytes, context: int) -> bytes:
        number = sounding.to_bytes(self.number_bytes, "little")
        body = bytes([self.kind << 4 | self.version]) + number + payload
        return body + self._crc(body, context)

    def sounding(self, data: bytes) -> int:
        """Checks all that can be checked without the context."""
        if not isinstance(data, BYTES):
            raise ValueError(f"the {self.name} must be bytes, not {type(data).__name__}")
        data, least = bytes(data), self.least_bytes
        if not least <= len(data) <= limits.MAX_MESSAGE_BYTES:
            raise ValueError(
                f"the {self.name} must be {least} to {limits.MAX_MESSAGE_BYTES} bytes, "
                f"not {len(data)}"
            )
        kind, version = divmod(data[0], 16)
        if kind != self.kind or not version:
            raise ValueError(f"these bytes are no {self.name}")
        if version > NEWEST_VERSION:
            raise ValueError(
                f"the {self.name} has format version {version}, newer than this gr-fddcsi's "
                f"{NEWEST_VERSION}; update this end"
            )
        if version != self.version:
            raise ValueError(
                f"the {self.name} has format version {version}, which is for {_SPEAKERS[version]}"
            )
        return int.from_bytes(data[1 : 1 + self.number_bytes], "little")

    def open(self, data: bytes, context: int) -> tuple[int, bytes]:
        """The sounding number and the payload."""
        sounding = self.sounding(data)
        data = bytes(data)
        body = data[: -self.crc_bytes]
        if data[-self.crc_bytes :] != self._crc(body, context):
            raise ValueError(
                f"the {self.name} fails its CRC: it is corrupt, or belongs to {self.stranger}"
            )
        return sounding, body[1 + self.number_bytes :]

    def _crc(self, body: bytes, context: int) -> bytes:
        return zlib.crc32(body, context).to_bytes(4, "little")[: self.crc_bytes]


ANNOUNCEMENT = Framing("announcement", 0xA, "another link")
REPORT = Framing("gain report", 0xB, "another plan")
# A corrupt announcement that passes the short CRC still fails its report's.
LOOP_ANNOUNCEMENT = replace(ANNOUNCEMENT, version=2, number_bytes=1, crc_bytes=2)
LOOP_REPORT = replace(REPORT, version=2, number_bytes=1)


def report_context(announcement: bytes) -> int:
    """Leaves out the announcement's own CRC, which would cancel all but 8 bits of the result."""
    return zlib.crc32(announcement[: -ANNOUNCEMENT.crc_bytes])
