"""The messages between a simulated user's process and the station's, on one TCP connection.

Each is "FAIR", a version byte, the byte lengths of header and samples (uint32, little-endian), the
header as a JSON object and the samples as little-endian complex64.
"""

import contextlib
import ipaddress
import json
import math
import socket
import struct
import threading
import time
from typing import Any

import numpy as np

from ..blocks.pdu import DeviceTime
from .propagation import Samples
from .radio import MAX_BURST_VALUES, POLL

Header = dict[str, Any]

_PREFIX = struct.Struct("<4sBII")
_MAGIC = b"FAIR"
_VERSION = 1
_MAX_HEADER_BYTES = 4096
NO_SAMPLES = np.zeros((1, 0), np.complex64)


def parse_address(address: str, allow_remote: bool) -> tuple[str, int]:
    host, _, port = str(address).removeprefix("tcp://").rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"address must be host:port, such as 127.0.0.1:52800, not {address!r}")
    host = "127.0.0.1" if host == "localhost" else host.strip("[]")
    with contextlib.suppress(ValueError):
        allow_remote = allow_remote or ipaddress.ip_address(host).is_loopback
    if not allow_remote:
        raise ValueError(f"{host} is not a loopback address; that needs allow_remote=True")
    return host, int(port)


def read_time(value: Any) -> DeviceTime:
    seconds, fraction = value
    if not 0 <= seconds < 1 << 40 or not abs(fraction) < 1 << 40:
        raise ValueError(f"{value!r} is not a time")
    return DeviceTime(int(seconds), float(fraction))


class Wire:
    """Any thread may send and one may receive. A connection that is lost raises OSError."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(POLL)
        self._socket = connection
        self._sending = threading.Lock()
        self._buffer = bytearray()

    def send(
        self, header: Header, samples: Samples = NO_SAMPLES, patience: float = math.inf
    ) -> None:
        """`patience` is for how many seconds the far end may take nothing."""
        text, payload = json.dumps(header).encode(), samples.astype("<c8", copy=False).tobytes()
        rest = memoryview(_PREFIX.pack(_MAGIC, _VERSION, len(text), len(payload)) + text + payload)
        with self._sending:
            progressed = time.monotonic()
            while rest:
                try:
                    rest = rest[self._socket.send(rest) :]
                    progressed = time.monotonic()
                except TimeoutError:
                    if time.monotonic() - progressed > patience:
                        raise

    def receive(self) -> tuple[Header, Samples] | None:
        """The next message, or None if the connection stays quiet for `POLL`."""
        if not self._fill(_PREFIX.size):
            return None
        magic, version, text_bytes, sample_bytes = _PREFIX.unpack_from(self._buffer)
        if magic != _MAGIC:
            raise ValueError("the far end is not a simulated radio")
        if version != _VERSION:
            raise ValueError(f"the far end speaks version {version} and this one {_VERSION}")
        if text_bytes > _MAX_HEADER_BYTES or sample_bytes > 8 * MAX_BURST_VALUES:
            raise ValueError("the far end's message is too long")
        samples_at = _PREFIX.size + text_bytes
        if not self._fill(samples_at + sample_bytes):
            return None
        message, self._buffer = self._buffer, bytearray()
        header = json.loads(message[_PREFIX.size : samples_at])
        return header, np.frombuffer(message[samples_at:], "<c8")[None]

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _fill(self, size: int) -> bool:
        while len(self._buffer) < size:
            try:
                more = self._socket.recv(min(size - len(self._buffer), 1 << 20))
            except TimeoutError:
                return False
            if not more:
                raise ConnectionError("the connection was closed")
            self._buffer += more
        return True
