"""Users in other processes: the station's radio hosts the air, and the users' join it."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable

from ..blocks.message_block import Tally
from ..blocks.pdu import DeviceTime
from ..blocks.turns import MAX_USERS
from ..core.checks import positive_number, whole_number
from ..core.link import Link
from .air import Air
from .control_panel import checked_gains
from .local import LocalRadio
from .propagation import Samples
from .radio import POLL, Burst, Reception, Report
from .side import Side
from .wire import NO_SAMPLES, Header, Wire, parse_address, read_time

_PIECE = 1 << 16  # samples in a message
_RETRY_AFTER_REFUSAL = 1.0  # seconds
_RESTART_TIME = 0.5  # seconds in which a user's last connection is seen to have closed
_MAX_CONNECTIONS = 2 * MAX_USERS
_BAD_MESSAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
# What the air's timing and frequencies rest on.
_SHARED = ("sample_rate", "uplink_carrier", "downlink_carrier", "sounding_period", "turnaround")


class HostingRadio(LocalRadio):
    """The station's radio. While it receives, each user that connects gets one of the air's."""

    def __init__(self, air: Air, address: str, allow_remote: bool, patience: float) -> None:
        super().__init__(air, air.world.station)
        self._patience = patience
        self._listener = _listen(*parse_address(address, allow_remote))
        self._host, self._port = self._listener.getsockname()[:2]
        self.address = f"{self._host}:{self._port}"
        self._serving = False
        self._server: threading.Thread | None = None
        self._free = set(range(len(air.world.users)))
        self._freed = threading.Condition()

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
        attendants: list[threading.Thread] = []
        with self._listener:
            while self._serving:
                attendants = [thread for thread in attendants if thread.is_alive()]
                if len(attendants) >= _MAX_CONNECTIONS:
                    attendants[0].join(POLL)
                    continue
                with contextlib.suppress(OSError):
                    wire = Wire(self._listener.accept()[0])
                    attendants.append(
                        threading.Thread(target=self._attend, args=[wire], daemon=True)
                    )
                    attendants[-1].start()
        for thread in attendants:
            thread.join()

    def _attend(self, wire: Wire) -> None:
        with contextlib.suppress(OSError), contextlib.closing(wire):
            try:
                wanted, resume = self._greet(wire)
                user = self._claim(wanted)
            except _BAD_MESSAGE as error:
                self._air.tally.warn("refused", f"refused a user: {error}")
                wire.send({"kind": "refusal", "reason": str(error)[:500]}, patience=POLL)
                return
            try:
                self._relay(wire, self._air.world.users[user], resume)
            finally:
                with self._freed:
                    self._free.add(user)
                    self._freed.notify_all()

    def _greet(self, wire: Wire) -> tuple[int | None, tuple[DeviceTime, DeviceTime] | None]:
        """Which radio the user asks for, and the times of its first and next sample."""
        deadline = time.monotonic() + self._patience
        while (message := wire.receive()) is None:
            if not self._serving or time.monotonic() > deadline:
                raise TimeoutError
        hello, world = message[0], self._air.world
        for name in _SHARED:
            ours, theirs = getattr(world.link, name), hello["link"][name]
            if ours != theirs:
                raise ValueError(f"{name} is {ours:g} at the station and {theirs:g} at the user")
        wanted, resume = hello.get("user"), hello["resume"]
        return (
            None if wanted is None else whole_number("user", wanted, 0, len(world.users) - 1),
            None if resume is None else (read_time(resume[0]), read_time(resume[1])),
        )

    def _claim(self, wanted: int | None) -> int:
        """A second user with one number gets the last free radio, which is the least missed."""
        with self._freed:
            self._freed.wait_for(
                lambda: self._free if wanted is None else wanted in self._free, _RESTART_TIME
            )
            if not self._free:
                users = len(self._air.world.users)
                raise ValueError(f"the air has room for {users}, all taken; raise its `users`")
            user = min(self._free) if wanted is None else wanted
            user = user if user in self._free else max(self._free)
            self._free.remove(user)
            return user

    def _relay(self, wire: Wire, side: Side, resume: tuple[DeviceTime, DeviceTime] | None) -> None:
        air = self._air
        air.start_receiving(side, resume)
        air.set_transmitting(side, True)
        air.tally.count("connections")
        pusher = threading.Thread(target=self._push_samples, args=(wire, side), daemon=True)
        pusher.start()
        try:
            while self._serving and pusher.is_alive():
                self._take_message(wire, side, pusher)
        except OSError:
            air.tally.count("disconnections")
        except Exception as error:  # a bad message, or anything that a user's scene raises
            air.tally.warn("invalid", f"dropped the user's connection: {error}")
        finally:
            wire.close()
            air.stop_receiving(side)
            pusher.join()

    def _take_message(self, wire: Wire, side: Side, pusher: threading.Thread) -> None:
        if (message := wire.receive()) is None:
            return
        header, samples = message
        if header["kind"] == "transmitting":
            self._air.set_transmitting(side, bool(header["on"]))
            return
        if header["kind"] == "gains":
            radio, (rx_db, tx_db) = side.hardware.radio, checked_gains(*header["db"])
            self._air.world.controls.change(rx_gain_db={radio: rx_db}, tx_gain_db={radio: tx_db})
            return
        time, number = header["time"], header["sounding"]
        burst = Burst(
            samples,
            None if time is None else read_time(time),
            None if number is None else whole_number("sounding", number, 0, (1 << 32) - 1),
            bool(header["continuous"]),
            bool(header["new_period"]),
        )
        while not self._air.has_room(side, burst.continuous):
            if not self._serving or not pusher.is_alive():
                return
        for report in self._air.transmit(side, burst):
            wire.send({"kind": "report", **report._asdict()}, patience=self._patience)

    def _push_samples(self, wire: Wire, side: Side) -> None:
        with contextlib.suppress(OSError):
            while self._air.is_receiving(side):
                if reception := self._air.receive(side, _PIECE):
                    header = {"kind": "samples", **reception._asdict()}
                    wire.send(header, header.pop("samples"), self._patience)


class RemoteRadio:
    """The user's radio. Its clock carries on from one station's air to the next."""

    def __init__(
        self, link: Link, address: str, allow_remote: bool, user: int | None, tally: Tally
    ) -> None:
        self._user = None if user is None else whole_number("user", user, 0, MAX_USERS - 1)
        self.on_report: Callable[[Report], None] = lambda report: None
        self._address = parse_address(address, allow_remote)
        self._shared = {name: getattr(link, name) for name in _SHARED}
        self._tally = tally
        self._wire: Wire | None = None
        self._stopped = False
        self._receiving = self._transmitting = True
        self._retry_at = 0.0
        self._gains: tuple[float, float] | None = None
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

    def set_gains(self, rx_db: float, tx_db: float) -> None:
        self._gains = checked_gains(rx_db, tx_db)
        self._send({"kind": "gains", "db": self._gains})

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
        wire.send({"kind": "hello", "link": self._shared, "user": self._user, "resume": self._span})
        self._wire = wire
        self._tally.count("connections")
        self.set_transmitting(self._transmitting)
        if self._gains:
            self.set_gains(*self._gains)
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
