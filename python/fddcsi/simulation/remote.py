"""A user in another process: the station's radio hosts the air, and the user's joins it."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable

from ..blocks.message_block import Tally
from ..blocks.pdu import DeviceTime
from ..core.checks import positive_number, whole_number
from ..core.link import Link
from .air import Air
from .hardware import End
from .local import LocalRadio
from .propagation import Samples
from .radio import POLL, Burst, Reception, Report
from .wire import NO_SAMPLES, Header, Wire, parse_address, read_time

_PIECE = 1 << 16  # samples in a message
_RETRY_AFTER_REFUSAL = 1.0  # seconds
_BAD_MESSAGE = (ValueError, TypeError, LookupError, ArithmeticError, RecursionError)
# What the air's timing and frequencies rest on.
_SHARED = ("sample_rate", "uplink_carrier", "downlink_carrier", "sounding_period", "turnaround")


class HostingRadio(LocalRadio):
    """The station's radio. While it receives, it serves one user at a time."""

    def __init__(self, air: Air, address: str, allow_remote: bool, patience: float) -> None:
        super().__init__(air, End.STATION)
        self._patience = patience
        self._listener = _listen(*parse_address(address, allow_remote))
        self._host, self._port = self._listener.getsockname()[:2]
        self.address = f"{self._host}:{self._port}"
        self._serving = False
        self._server: threading.Thread | None = None

    def set_receiving(self, on: bool) -> None:
        super().set_receiving(on)
        self._serving = on
        if on and self._server is None:
            self._server = threading.Thread(target=self._serve, daemon=True)
            self._server.start()
        elif not on and self._server is not None:
            self._server.join()
            self._server = None

    def _serve(self) -> None:
        if self._listener.fileno() < 0:  # the flowgraph was stopped and is started again
            self._listener = _listen(self._host, self._port)
        with self._listener:
            while self._serving:
                with (
                    contextlib.suppress(OSError),
                    contextlib.closing(Wire(self._listener.accept()[0])) as wire,
                ):
                    self._attend(wire)

    def _attend(self, wire: Wire) -> None:
        air = self._air
        try:
            air.start_receiving(End.USER, self._greet(wire))
        except _BAD_MESSAGE as error:
            air.tally.warn("refused", f"refused a user: {error}")
            wire.send({"kind": "refusal", "reason": str(error)[:500]}, patience=POLL)
            return
        air.set_transmitting(End.USER, True)
        air.tally.count("connections")
        pusher = threading.Thread(target=self._push_samples, args=(wire,), daemon=True)
        pusher.start()
        try:
            while self._serving and pusher.is_alive():
                self._take_message(wire, pusher)
        except OSError:
            air.tally.count("disconnections")
        except Exception as error:  # a bad message, or anything that a user's scene raises
            air.tally.warn("invalid", f"dropped the user's connection: {error}")
        finally:
            wire.close()
            air.stop_receiving(End.USER)
            pusher.join()

    def _greet(self, wire: Wire) -> tuple[DeviceTime, DeviceTime] | None:
        deadline = time.monotonic() + self._patience
        while (message := wire.receive()) is None:
            if not self._serving or time.monotonic() > deadline:
                raise TimeoutError
        hello = message[0]
        for name in _SHARED:
            ours, theirs = getattr(self._air.link, name), hello["link"][name]
            if ours != theirs:
                raise ValueError(f"{name} is {ours:g} at the station and {theirs:g} at the user")
        resume = hello["resume"]
        return None if resume is None else (read_time(resume[0]), read_time(resume[1]))

    def _take_message(self, wire: Wire, pusher: threading.Thread) -> None:
        if (message := wire.receive()) is None:
            return
        header, samples = message
        if header["kind"] == "transmitting":
            self._air.set_transmitting(End.USER, bool(header["on"]))
            return
        time, number = header["time"], header["sounding"]
        burst = Burst(
            samples,
            None if time is None else read_time(time),
            None if number is None else whole_number("sounding", number, 0, (1 << 32) - 1),
            bool(header["continuous"]),
            bool(header["new_period"]),
        )
        while not self._air.has_room(End.USER, burst.continuous):
            if not self._serving or not pusher.is_alive():
                return
        for report in self._air.transmit(End.USER, burst):
            wire.send({"kind": "report", **report._asdict()}, patience=self._patience)

    def _push_samples(self, wire: Wire) -> None:
        with contextlib.suppress(OSError):
            while self._air.is_receiving(End.USER):
                if reception := self._air.receive(End.USER, _PIECE):
                    header = {"kind": "samples", **reception._asdict()}
                    wire.send(header, header.pop("samples"), self._patience)


class RemoteRadio:
    """The user's radio. Its clock carries on from one station's air to the next."""

    def __init__(self, link: Link, address: str, allow_remote: bool, tally: Tally) -> None:
        self.on_report: Callable[[Report], None] = lambda report: None
        self._address = parse_address(address, allow_remote)
        self._shared = {name: getattr(link, name) for name in _SHARED}
        self._tally = tally
        self._wire: Wire | None = None
        self._stopped = False
        self._receiving = self._transmitting = True
        self._retry_at = 0.0
        self._unread: Reception | None = None
        self._span: tuple[DeviceTime, DeviceTime] | None = None  # the first sample and the next

    @property
    def finished(self) -> bool:
        return self._stopped or not self._receiving

    def finish(self) -> None:
        self._stopped = True

    def set_receiving(self, on: bool) -> None:
        self._receiving = on
        self._disconnect()

    def receive(self, most: int) -> Reception | None:
        reception = self._unread or self._fetch()
        if reception is None:
            return None
        now, later = reception.samples[:, :most], reception.samples[:, most:]
        self._unread = None
        if later.size:
            self._unread = reception._replace(samples=later, retag=False, overflows=0)
        return reception._replace(samples=now)

    def set_transmitting(self, on: bool) -> None:
        self._transmitting = on
        self._send({"kind": "transmitting", "on": on})

    def has_room(self, continuous: bool) -> bool:
        if continuous and self._wire is None:
            time.sleep(POLL)
            return False
        return True

    def transmit(self, burst: Burst) -> None:
        header = {"kind": "burst", **burst._asdict()}
        if not self._send(header, header.pop("samples")):
            self._tally.count("unsent_bursts")

    def _send(self, header: Header, samples: Samples = NO_SAMPLES) -> bool:
        wire = self._wire
        if wire is not None:
            with contextlib.suppress(OSError):  # the receiving thread notices too
                wire.send(header, samples)
                return True
        return False

    def _fetch(self) -> Reception | None:
        try:
            wire = self._wire or self._connect()
            while wire and (message := wire.receive()):
                header, samples = message
                if header["kind"] == "refusal":
                    raise ValueError(header["reason"])
                start = read_time(header["time"])
                if header["kind"] == "report":
                    self.on_report(Report(str(header["event"]), start))
                    continue
                rate = positive_number("rate", header["rate"])
                overflows = whole_number("overflows", header["overflows"], 0, 1 << 32)
                self._span = (
                    self._span[0] if self._span else start,
                    start.after(samples.size / rate),
                )
                return Reception(samples, start, rate, bool(header["retag"]), overflows)
        except OSError:
            self._tally.warn("disconnections", "lost the station's radio; trying again")
            self._disconnect()
        except _BAD_MESSAGE as error:
            self._tally.warn("refused", f"cannot join the station's radio: {error}")
            self._retry_at = time.monotonic() + _RETRY_AFTER_REFUSAL
            self._disconnect()
        return None

    def _connect(self) -> Wire | None:
        wire = None
        if time.monotonic() >= self._retry_at:
            with contextlib.suppress(OSError):
                wire = Wire(socket.create_connection(self._address, timeout=0.5))
        if wire is None:
            time.sleep(POLL)
            return None
        wire.send({"kind": "hello", "link": self._shared, "resume": self._span})
        self._wire = wire
        self._tally.count("connections")
        self.set_transmitting(self._transmitting)
        return wire

    def _disconnect(self) -> None:
        wire, self._wire = self._wire, None
        if wire is not None:
            wire.close()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise ValueError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    listener.settimeout(POLL)
    return listener
