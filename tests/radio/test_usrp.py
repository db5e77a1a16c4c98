from dataclasses import replace

import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.config import load_link_file
from gnuradio.fddcsi.radio import usrp
from support.fake_uhd import check_call


def station(preset, **changes):
    return replace(load_link_file(preset).station, **changes)


def methods(device, side):
    names = [method for called, method, _ in device.calls if called == side]
    return [name for name in names if name != "get_num_mboards"]


@pytest.mark.parametrize(
    ("method", "args"),
    [("set_gain", ("30", 0)), ("set_antenna", (0, "RX2")), ("set_command_time", ())],
)
def test_the_fake_refuses_what_the_real_bindings_would(method, args):
    with pytest.raises(TypeError):
        check_call("usrp_source", method, args, {})


@pytest.mark.parametrize(
    ("preset", "address", "subdev", "antennas"),
    [
        ("b210", "type=b200,master_clock_rate=30720000", "A:A A:B", ("RX2", "TX/RX")),
        ("x310", "type=x300,master_clock_rate=184320000", "A:0 B:0", ("RX2", "TX/RX")),
        ("n310", "type=n3xx,master_clock_rate=122880000", "A:0 A:1 B:0 B:1", ("RX2", "TX/RX")),
        ("x410", "type=x4xx,master_clock_rate=245760000", "A:0 A:1 B:0 B:1", ("RX1", "TX/RX0")),
    ],
)
def test_every_channel_is_set_up(device, preset, address, subdev, antennas):
    usrp.open_usrp(station(preset, rx_gain_db=20.0, tx_gain_db=5.0), transmit=True)
    channels = list(range(len(subdev.split())))
    sides = zip(("source", "sink"), antennas, (2.42e9, 2.465e9), (20, 5), strict=True)
    for side, antenna, carrier, gain in sides:
        [(given_address, streams, *tag)] = device.arguments_of(side, "__init__")
        assert (given_address, streams.kwargs["channels"]) == (address, channels)
        assert tag == (["packet_len"] if side == "sink" else [])
        assert device.arguments_of(side, "set_subdev_spec") == [(subdev, 0)]
        assert device.arguments_of(side, "set_antenna") == [(antenna, n) for n in channels]
        assert device.arguments_of(side, "set_gain") == [(gain, n) for n in channels]
        tuned = [(request.args, n) for request, n in device.arguments_of(side, "set_center_freq")]
        assert tuned == [((carrier,), n) for n in channels]
        assert ("set_command_time" in methods(device, side)) == (preset == "x310")
    assert len(device.arguments_of("source", "set_time_now")) == 1
    assert "set_time_now" not in methods(device, "sink")


def test_two_x310s_share_a_pps_and_tune_at_one_moment(device):
    device.boards = 2
    radio = station("x310", channels=4, clock_source="external", time_source="external")
    usrp.open_usrp(replace(radio, lo_offset=20e6), transmit=True)
    assert device.arguments_of("source", "set_clock_source") == [("external", 0), ("external", 1)]
    order = methods(device, "source")
    assert order.index("get_mboard_sensor") < order.index("set_time_unknown_pps")
    assert order.index("set_time_unknown_pps") < order.index("get_time_now")
    for side in ("source", "sink"):
        order = methods(device, side)
        start = order.index("set_command_time")
        assert order[start : start + 8] == (
            ["set_command_time"] * 2 + ["set_center_freq"] * 4 + ["clear_command_time"] * 2
        )
        (first, board_0), (second, board_1) = device.arguments_of(side, "set_command_time")
        assert (first.args, board_0, board_1) == (second.args, 0, 1)
        assert {call[0].args[1] for call in device.arguments_of(side, "set_center_freq")} == {20e6}


def test_a_station_that_only_listens_opens_no_sink(device):
    _, sink, _ = usrp.open_usrp(station("b210"), transmit=False)
    assert sink is None and methods(device, "sink") == []


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ({"master_clock": 125e6}, ValueError, "RX sample rate 31.25 MHz instead of 30.72 MHz"),
        ({"master_clock": 122.881e6}, ValueError, "30.72025 MHz instead of 30.72 MHz"),
        ({"highest_carrier": 2.45e9}, ValueError, "TX channel 0 to 2450 MHz instead of 2465 MHz"),
        ({"highest_gain": 30}, ValueError, "gain of 30 dB instead of 38; change rx_gain_db"),
        ({"boards": 2}, ValueError, "must share a PPS"),
        ({"unlocked": [("lo_locked", 2)]}, OSError, "LO of RX channel 2 does not lock"),
        ({"unlocked": [("ref_locked", 0)]}, OSError, "board 0 does not lock to its external 10"),
        ({"present": False}, OSError, "cannot open the USRP 'type=n3xx.*No devices found"),
    ],
)
def test_a_device_that_does_something_else_is_refused(device, monkeypatch, fault, error, message):
    monkeypatch.setattr(usrp, "LOCK_TIMEOUT", 0)
    vars(device).update(fault)
    with pytest.raises(error, match=message):
        usrp.open_usrp(station("n310", clock_source="external"), transmit=True)


def test_the_identity_tells_apart_what_changes_the_phases(device):
    def identity(**changes):
        return usrp.open_usrp(station("n310", **changes), transmit=False)[2]

    identities = [identity(), identity(subdev="B:0 B:1 A:0 A:1"), identity(lo_offset=1e6)]
    assert identity() == identities[0]
    device.serial = "31A0002"
    assert len({*identities, identity()}) == 4


def test_the_released_names_of_the_radio_package_stay():
    assert fddcsi.radio.calibration_panel is fddcsi.calibration_panel
    assert fddcsi.radio.link_file.load_link_file is fddcsi.radio.load_link_file
