"""A stand-in for `gnuradio.uhd` that records calls and behaves like a device (see fake_usrp).

Every call is checked against the signatures in the real bindings' docstrings. Nothing of the real
module is ever constructed: its blocks search the network for radios.
"""

import re
import time
import types
from dataclasses import dataclass, field

import pmt
from gnuradio import blocks, gr
from gnuradio import uhd as _real
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import to_pmt

from .fake_usrp import Motherboards

_PLAIN_TYPES = {"str": str, "int": int, "bool": bool, "float": (int, float), "device_addr_t": str}


def _signatures(owner, name):
    """Each overload as a list of (name, type, has a default)."""
    real = getattr(_real, owner)
    # gr-uhd wraps tune_request in a Python subclass.
    real = real.__mro__[1] if owner == "tune_request_t" else real
    lines = re.findall(rf"^(?:\d+\. )?{name}\((self.*)\) -> ", getattr(real, name).__doc__, re.M)
    pattern = r", (\w+): (?:\w+\.)*([\w\[\].]+)( = )?"
    return [re.findall(pattern, line) for line in lines]


def _fits(value, kind):
    if "[" in kind:
        return isinstance(value, list) and all(isinstance(entry, int) for entry in value)
    kind = {"SupportsInt": "int", "SupportsFloat": "float"}.get(kind, kind)
    if kind in _PLAIN_TYPES:
        return isinstance(value, _PLAIN_TYPES[kind])
    return type(value).__name__ == kind


def check_call(owner, name, args, kwargs):
    for signature in _signatures(owner, name):
        names = [parameter for parameter, _, _ in signature]
        if len(args) > len(names) or not set(kwargs) <= set(names[len(args) :]):
            continue
        given = dict(zip(names, args, strict=False)) | kwargs
        if all(
            _fits(given[parameter], kind) if parameter in given else default
            for parameter, kind, default in signature
        ):
            return
    raise TypeError(f"uhd.{owner}.{name} does not take {args} {kwargs}")


class _Value:
    def __init__(self, *args, **kwargs):
        check_call(type(self).__name__, "__init__", args, kwargs)
        self.args, self.kwargs = args, kwargs


class stream_args_t(_Value):
    pass


class tune_request_t(_Value):
    pass


class time_spec_t(_Value):
    def get_real_secs(self):
        check_call("time_spec_t", "get_real_secs", (), {})
        return self.args[0]


@dataclass
class sensor_value_t:
    value: bool

    def to_bool(self):
        check_call("sensor_value_t", "to_bool", (), {})
        return self.value


@dataclass
class FakeDevice:
    """Tests change the fields to make it misbehave, and read `calls` as (side, method, args)."""

    present: bool = True
    boards: int = 1
    serial: str = "31A0001"
    master_clock: float | None = None  # ignores the device arguments if set
    highest_carrier: float = 6e9
    highest_gain: float = 90.0
    gpsdo: bool = True
    pps: bool = True
    unlocked: tuple = ()
    missed_locks: int = 0  # tunings of each chain after which its sensor still says no
    state: Motherboards | None = None  # of the device that was opened last
    calls: list = field(default_factory=list)
    # Gives the source inputs and the sink outputs, for a simulated channel. Else it hears zeros.
    cabled: bool = False
    sent: list = field(default_factory=list)  # a vector sink for each TX channel, unless cabled

    def module(self):
        module = types.ModuleType("gnuradio.uhd")
        module.usrp_source = lambda *args: _Usrp(self, "source", *args)
        module.usrp_sink = lambda *args: _Usrp(self, "sink", *args)
        for value in (stream_args_t, tune_request_t, time_spec_t):
            name = value.__name__.removesuffix("_t")
            assert hasattr(_real, name)
            setattr(module, name, value)
        return module

    def arguments_of(self, side, method):
        return [args for *call, args in self.calls if call == [side, method]]


class _Usrp(gr.hier_block2):
    def __init__(self, device, side, *args):
        check_call(f"usrp_{side}", "__init__", args, {})
        device.calls.append((side, "__init__", args))
        if not device.present:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\n  type: n3xx")
        channels = len(args[1].kwargs["channels"])
        ports = gr.io_signature(channels, channels, gr.sizeof_gr_complex)
        far_side = ports if device.cabled else gr.io_signature(0, 0, 0)
        super().__init__(side, *((far_side, ports) if side == "source" else (ports, far_side)))
        for channel in range(channels):
            port = (self, channel)
            if device.cabled:
                self.connect(port, blocks.copy(gr.sizeof_gr_complex), port)
            elif side == "source":
                self.connect(blocks.null_source(gr.sizeof_gr_complex), port)
            else:
                device.sent.append(blocks.vector_sink_c())
                self.connect(port, device.sent[-1])
        self.message_port_register_hier_out("async_msgs")
        self.reporter = MessageBlock("fake_reporter", outputs=("async_msgs",))
        self.msg_connect(self.reporter, "async_msgs", self, "async_msgs")

        self.front_end = _FrontEnd(device, side, args[0], channels)
        for name in dir(_FrontEnd):
            if not name.startswith("_"):
                setattr(self, name, self._recorded(device, side, name))

    def report(self, event, time=None, channel=0):
        entries = {"event_code": pmt.list1(pmt.intern(event)), "channel": pmt.from_uint64(channel)}
        if time is not None:
            seconds, fraction = divmod(time, 1)
            entries["time_spec"] = pmt.cons(pmt.from_long(int(seconds)), pmt.from_double(fraction))
        message = pmt.cons(pmt.intern("uhd_async_msg"), to_pmt(entries))
        self.reporter.message_port_pub(pmt.intern("async_msgs"), message)

    def _recorded(self, device, side, name):
        def method(*args):
            check_call(f"usrp_{side}", name, args, {})
            device.calls.append((side, name, args))
            return getattr(self.front_end, name)(*args)

        return method


class _FrontEnd:
    def __init__(self, device, side, address, channels):
        args = dict(part.strip().split("=") for part in address.split(",") if part)
        if device.state is None or device.state.args != args or side in device.state.channels:
            device.state = Motherboards(device, args)
        self._device, self._boards, self._side = device, device.state, side
        self._boards.open(side, channels)
        self._channels, self._subdev = range(channels), self._boards.kind.subdevs

    def _chain(self, channel):
        return self._boards.chains[self._side, self._channels[channel]]

    def _board(self, board):
        if board >= self._device.boards:
            raise RuntimeError(f"LookupError: IndexError: no motherboard {board}")
        return self._boards

    def set_clock_source(self, source, board=0):
        self._board(board).select(clock_source=source)

    def set_time_source(self, source, board=0):
        self._board(board).select(time_source=source)

    def get_clock_source(self, board):
        return self._board(board).clock_source

    def get_time_source(self, board):
        return self._board(board).time_source

    def set_time_now(self, moment, board=0):
        self._board(board).set_time(on_pps=False)

    def set_time_unknown_pps(self, moment):
        self._boards.set_time(on_pps=True)

    def get_time_now(self, board=0):
        return time_spec_t(time.monotonic())

    def set_command_time(self, moment, board=0):
        self._board(board).command_time = moment.args[0]

    def clear_command_time(self, board=0):
        self._board(board).command_time = None

    def get_num_mboards(self):
        return self._device.boards

    def get_clock_rate(self, board=0):
        return self._board(board).clock

    def set_subdev_spec(self, subdev, board=0):
        if not set(subdev.split()) <= set(self._board(board).kind.subdevs.split()):
            raise RuntimeError(f"ValueError: Invalid subdev spec {subdev}")
        self._subdev = subdev

    def get_subdev_spec(self, board=0):
        return self._subdev

    def set_samp_rate(self, rate):
        ratio = min(max(round(self._boards.clock / rate), 1), 512)
        step = 1 if ratio <= 128 else 2 if ratio <= 256 else 4
        self._boards.rates[self._side] = self._boards.clock / (ratio // step * step)

    def get_samp_rate(self):
        return self._boards.rates[self._side]

    def set_antenna(self, antenna, channel=0):
        self._chain(channel)
        if antenna not in self._boards.kind.antennas[self._side]:
            raise RuntimeError(f"ValueError: Invalid antenna {antenna}")

    def set_center_freq(self, request, channel=0):
        carrier = request.args[0] if isinstance(request, tune_request_t) else request
        self._boards.tune(self._chain(channel), carrier)

    def get_center_freq(self, channel=0):
        """With an external LO too, whatever that really runs at."""
        return self._chain(channel).carrier

    def set_gain(self, gain, channel=0):
        most, step = self._boards.kind.gains[self._side]
        clipped = min(max(gain, 0), most, self._device.highest_gain)
        self._chain(channel).gain = round(clipped / step) * step

    def get_gain(self, channel=0):
        return self._chain(channel).gain

    def get_sensor_names(self, channel=0):
        return ["lo_locked"]

    def get_mboard_sensor_names(self, board=0):
        return ["ref_locked"]

    def get_sensor(self, name, channel=0):
        if name not in self.get_sensor_names():
            raise RuntimeError(f"LookupError: KeyError: no sensor {name}")
        idle = "rx_lo_source" in self._boards.args
        missed = self._chain(channel).tunings <= self._device.missed_locks
        return sensor_value_t(not (idle or missed or (name, channel) in self._device.unlocked))

    def get_mboard_sensor(self, name, board=0):
        if name not in self.get_mboard_sensor_names():
            raise RuntimeError(f"LookupError: KeyError: no sensor {name}")
        return sensor_value_t((name, board) not in self._device.unlocked)

    def get_usrp_info(self, channel=0):
        return {"mboard_id": "fake", "mboard_serial": self._device.serial}
