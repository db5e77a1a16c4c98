import re
from dataclasses import replace

import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.config import load_link_file
from gnuradio.fddcsi.config.presets import PRESETS, preset_text
from gnuradio.fddcsi.radio import usrp
from gnuradio.fddcsi.radio.guide import phase_warning
from support.fake_uhd import check_call


def station(preset, **changes):
    return replace(load_link_file(preset).station, **changes)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(usrp, "REFERENCE_LOCK_TIMEOUT", 0)
    monkeypatch.setattr(usrp, "LO_LOCK_TIMEOUT", 0)


@pytest.fixture
def edited(tmp_path):
    def edited(preset, *changes):
        text = preset_text(preset)
        for old, new in changes:
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "link.toml").write_text(text)
        return load_link_file(tmp_path / "link.toml").station

    return edited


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
        ("x310", "type=x300,master_clock_rate=200000000", "A:0 B:0", ("RX2", "TX/RX")),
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
    setters = [(side, name) for side, name, _ in device.calls if re.match("set_time_[nu]", name)]
    assert setters == [("source", "set_time_unknown_pps" if preset == "x310" else "set_time_now")]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_works_on_the_port_that_it_suggests(device, edited, caplog, preset):
    suggested = re.search(r'which one: (".*?")', preset_text(preset))[1]
    radio = edited(preset, ('""', suggested))
    usrp.open_usrp(radio, transmit=True)
    assert device.state.silent_faults == [] and not caplog.text
    assert radio.phases_repeat == device.state.phases_repeat == preset.startswith("x310")


@pytest.mark.parametrize(("preset", "cure"), [("x310", "192.168.40.2"), ("n310", "192.168.20.2")])
def test_a_port_that_is_too_slow_is_named(device, caplog, preset, cure):
    usrp.open_usrp(station(preset, device_args="addr=192.168.10.2"), transmit=False)
    assert device.state.silent_faults == ["overflows on 1 GbE"]
    assert f"needs 10 GbE: use {cure}" in caplog.text


LOW_BAND = ('"2.42 GHz"', '"868 MHz"')


@pytest.mark.parametrize(
    ("changes", "needs"),
    [
        ([('"48.828125 kHz"', '"60 kHz"')], "master_clock of 200 MHz"),
        ([LOW_BAND], "dboard_clock_rate=20e6"),
        ([LOW_BAND, ('""', '"dboard_clock_rate=20e6"')], ""),
        ([('""', '"dboard_clock_rate=40e6"')], "dboard_clock_rate=50e6"),
        ([('""', '"dboard_clock_rate=25e6"')], "dboard_clock_rate=50e6"),
    ],
)
def test_an_x310_promises_its_phases_only_if_they_repeat(device, edited, changes, needs):
    radio = edited("x310", *changes)
    usrp.open_usrp(radio, transmit=False)
    assert radio.phases_repeat == device.state.phases_repeat == (not needs)
    assert needs in phase_warning(radio) and bool(needs) == bool(phase_warning(radio))


def test_an_external_lo_is_asked_for_at_twice_the_frequency(caplog):
    usrp.open_usrp(station("n310", lo_source="external", lo_offset=5e6), transmit=True)
    assert "RX LO inputs with 4850 MHz and the TX LO inputs with 4940 MHz" in caplog.text


@pytest.mark.parametrize("preset", ["b210", "x310", "n310", "x410"])
def test_a_gpsdo_alone_really_becomes_the_clock(device, edited, preset):
    usrp.open_usrp(edited(preset, ('"internal"', '"gpsdo"')), transmit=False)
    assert device.state.clock_source == "gpsdo"


@pytest.mark.parametrize(
    ("preset", "clock", "pps", "taken"),
    [
        ("n310", "gpsdo", "internal", "internal"),
        ("n310", "external", "gpsdo", "gpsdo"),
        ("x410", "internal", "external", "external"),
    ],
)
def test_a_reference_that_the_device_swaps_is_refused(preset, clock, pps, taken):
    with pytest.raises(ValueError, match=f'took clock_source "{taken}" .* instead of "{clock}"'):
        usrp.open_usrp(station(preset, clock_source=clock, time_source=pps), transmit=False)


def test_a_lock_that_a_ubx_misses_is_tried_again_on_all_channels(device):
    device.missed_locks = 2
    usrp.open_usrp(station("x310"), transmit=True)
    assert device.state.phases_repeat and device.state.silent_faults == []


def test_a_lock_that_never_shows_blames_the_sensor_and_can_be_overridden(device, edited, caplog):
    device.unlocked = [("lo_locked", 1)]
    with pytest.raises(OSError, match=r"channel 1 .* UBX's sensor .* require_lo_lock = false"):
        usrp.open_usrp(station("x310"), transmit=True)
    usrp.open_usrp(edited("x310", ("[station]", "[station]\nrequire_lo_lock = false")), True)
    assert "TX channel 1 reports no lock" in caplog.text and device.state.silent_faults == []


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


@pytest.mark.parametrize(("preset", "samples"), [("b210", 1 << 20), ("n310", 1 << 17)])
def test_only_a_radio_on_ethernet_gets_a_short_stream_buffer(device, preset, samples):
    source, _, _ = usrp.open_usrp(station(preset), transmit=False)
    assert source.min_output_buffer(0) == source.min_output_buffer(1) == samples


def test_a_station_that_only_listens_opens_no_sink(device):
    _, sink, _ = usrp.open_usrp(station("b210"), transmit=False)
    assert sink is None and methods(device, "sink") == []


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ({"master_clock": 125e6}, ValueError, "RX sample rate 31.25 MHz instead of 30.72 MHz"),
        ({"master_clock": 122.881e6}, ValueError, "30.72025 MHz instead of 30.72 MHz"),
        ({"highest_carrier": 2.45e9}, ValueError, "TX channel 0 to 2450 MHz instead of 2465 MHz"),
        ({"highest_gain": 30}, ValueError, "gain of 30 dB instead of 60; change rx_gain_db"),
        ({"unlocked": [("lo_locked", 2)]}, OSError, "LO of RX channel 2 reports no lock"),
        ({"unlocked": [("ref_locked", 0)]}, OSError, "board 0 does not lock to its external 10"),
        ({"pps": False}, OSError, "may not be getting a PPS"),
        ({"present": False}, OSError, "cannot open the USRP 'type=n3xx.*No devices found"),
    ],
)
def test_a_device_that_does_something_else_is_refused(device, fault, error, message):
    vars(device).update(fault)
    with pytest.raises(error, match=message):
        usrp.open_usrp(station("n310", clock_source="external", time_source="external"), True)


def test_several_boards_without_a_common_pps_are_refused(device):
    device.boards = 2
    with pytest.raises(ValueError, match="must share a PPS"):
        usrp.open_usrp(station("x310"), transmit=True)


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
