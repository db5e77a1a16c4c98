"""The header and CRC around both wire formats: see docs/wire-formats.md."""

import zlib
from dataclasses import dataclass

from ..core import limits

VERSION = 1
SOUNDINGS = 1 << 16
_HEADER_BYTES = 3
_CRC_BYTES = 3


@dataclass(frozen=True)
class Framing:
    """`context` is the CRC-32 of whatever else the two ends must agree on."""

    name: str
    kind: int
    stranger: str  # what a sound message with another context belongs to

    def seal(self, sounding: int, payload: bytes, context: int) -> bytes:
        body = bytes([self.kind << 4 | VERSION]) + sounding.to_bytes(2, "little") + payload
        return body + _crc(body, context)

    def sounding(self, data: bytes) -> int:
        """Checks all that can be checked without the context."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise ValueError(f"the {self.name} must be bytes, not {type(data).__name__}")
        size, least = memoryview(data).nbytes, _HEADER_BYTES + _CRC_BYTES
        if not least <= size <= limits.MAX_MESSAGE_BYTES:
            raise ValueError(
                f"the {self.name} must be {least} to {limits.MAX_MESSAGE_BYTES} bytes, not {size}"
            )
        header = bytes(data)[:_HEADER_BYTES]
        kind, version = divmod(header[0], 16)
        if kind != self.kind or not version:
            raise ValueError(f"these bytes are no {self.name}")
        if version > VERSION:
            raise ValueError(
                f"the {self.name} has format version {version}, newer than this gr-fddcsi's "
                f"{VERSION}; update this end"
            )
        return int.from_bytes(header[1:], "little")

    def open(self, data: bytes, context: int) -> tuple[int, bytes]:
        """The sounding number and the payload."""
        sounding = self.sounding(data)
        data = bytes(data)
        if data[-_CRC_BYTES:] != _crc(data[:-_CRC_BYTES], context):
            raise ValueError(
                f"the {self.name} fails its CRC: it is corrupt, or belongs to {self.stranger}"
            )
        return sounding, data[_HEADER_BYTES:-_CRC_BYTES]


def report_context(announcement: bytes) -> int:
    """Leaves out the announcement's own CRC, which would cancel all but 8 bits of the result."""
    return zlib.crc32(announcement[:-_CRC_BYTES])


def _crc(body: bytes, context: int) -> bytes:
    return zlib.crc32(body, context).to_bytes(4, "little")[:_CRC_BYTES]


ANNOUNCEMENT = Framing("announcement", 0xA, "another link")
REPORT = Framing("gain report", 0xB, "another plan")
