"""A stand-in for `gnuradio.uhd` that records calls and behaves like a device.

Every call is checked against the signatures in the real bindings' docstrings. Nothing of the real
module is ever constructed: its blocks search the network for radios.
"""

import re
import time
import types
from collections import defaultdict
from dataclasses import dataclass, field

import pmt
from gnuradio import blocks, gr
from gnuradio import uhd as _real
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import to_pmt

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
    unlocked: tuple = ()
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

        self.front_end = _FrontEnd(device, args[0], channels)
        for name in dir(_FrontEnd):
            if not name.startswith("_"):
                setattr(self, name, self._recorded(device, side, name))

    def report(self, event):
        entries = to_pmt(
            {"event_code": pmt.list1(pmt.intern(event)), "channel": pmt.from_uint64(0)}
        )
        message = pmt.cons(pmt.intern("uhd_async_msg"), entries)
        self.reporter.message_port_pub(pmt.intern("async_msgs"), message)

    def _recorded(self, device, side, name):
        def method(*args):
            check_call(f"usrp_{side}", name, args, {})
            device.calls.append((side, name, args))
            return getattr(self.front_end, name)(*args)

        return method


class _FrontEnd:
    def __init__(self, device, address, channels):
        asked = re.search(r"master_clock_rate=([^,]+)", address)
        self._device, self._channels = device, range(channels)
        self._clock = device.master_clock or (float(asked[1]) if asked else 200e6)
        self._rate, self._subdev = 1e6, "A:0"
        self._carriers, self._gains = defaultdict(float), defaultdict(float)

    def _accept(self, *args):
        pass

    set_clock_source = set_time_source = set_time_now = set_time_unknown_pps = _accept
    set_antenna = set_command_time = clear_command_time = _accept

    def get_num_mboards(self):
        return self._device.boards

    def get_clock_rate(self, board=0):
        return self._clock

    def get_time_now(self, board=0):
        return time_spec_t(time.monotonic())

    def set_subdev_spec(self, subdev, board=0):
        self._subdev = subdev

    def get_subdev_spec(self, board=0):
        return self._subdev

    def set_samp_rate(self, rate):
        self._rate = self._clock / max(round(self._clock / rate), 1)

    def get_samp_rate(self):
        return self._rate

    def set_center_freq(self, request, channel=0):
        carrier = request.args[0] if isinstance(request, tune_request_t) else request
        self._carriers[self._channels[channel]] = min(carrier, self._device.highest_carrier) + 0.4

    def get_center_freq(self, channel=0):
        return self._carriers[channel]

    def set_gain(self, gain, channel=0):
        self._gains[self._channels[channel]] = round(min(gain, self._device.highest_gain))

    def get_gain(self, channel=0):
        return self._gains[channel]

    def get_sensor_names(self, channel=0):
        return ["lo_locked"]

    def get_mboard_sensor_names(self, board=0):
        return ["ref_locked"]

    def get_sensor(self, name, index=0):
        return sensor_value_t((name, index) not in self._device.unlocked)

    get_mboard_sensor = get_sensor

    def get_usrp_info(self, channel=0):
        return {"mboard_id": "fake", "mboard_serial": self._device.serial}
