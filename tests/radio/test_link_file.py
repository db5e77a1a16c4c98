import codecs

import numpy as np
import pytest
from gnuradio.fddcsi import Array, cli, limits
from gnuradio.fddcsi.config import load_link_file
from gnuradio.fddcsi.config.link_file import LoopSettings

VERSION_1 = """\
version = 1

[link]  # at 25 °C
antennas = 4
subcarriers = 1200
downlink_subcarriers = 600
subcarrier_spacing = "75 kHz"
uplink_carrier = "3.5G"
downlink_carrier = 3.8e9
element_spacing = "4 cm"
uplink_unused = [-600, [-2, 3]]
downlink_unused = [299]
fft_size = 2048
cyclic_prefix = 144
backoff_db = "12 dB"
sounding_period = "10 ms"
turnaround = 0.004

[loop]
pilot_type = 2
comb = 2
feedback_bits = 128
method = "published"
tracking = true

[station]
device = "N310"
device_args = "addr=192.0.2.2"
subdev = "B:0 B:1 A:0 A:1"
master_clock = "153.6 MHz"
clock_source = "external"
time_source = "gpsdo"
rx_gain_db = 30
tx_gain_db = 10.5
rx_antenna = "RX2"
tx_antenna = "TX/RX"
lo_offset = "-1 MHz"
lo_source = "external"

[user]
device = "n310"

[feedback]
route = "zeromq"
announcements = "tcp://127.0.0.1:7001"
reports = "tcp://127.0.0.1:7002"
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "link.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_link_file(path)

    return load


def link_text(station, antennas=2, spacing="60k", fft_size=512, subcarriers=400, carrier="2.4G"):
    return f"""version = 1
        [link]
        antennas = {antennas}
        subcarriers = {subcarriers}
        subcarrier_spacing = "{spacing}"
        fft_size = {fft_size}
        uplink_carrier = "{carrier}"
        downlink_carrier = "2.5G"
        [station]
        {station}"""


@pytest.mark.parametrize(
    "content",
    [
        VERSION_1,
        codecs.BOM_UTF8 + VERSION_1.replace("\n", "\r\n").encode(),
        VERSION_1.replace("\n", "\r\n").encode("utf-16"),
        VERSION_1.encode("cp1252"),
        VERSION_1.replace('"75 kHz"', "“75\u00a0kHz”"),
    ],
    ids=["plain", "notepad", "powershell", "code page", "word processor"],
)
def test_version_1_reads_the_same_however_it_was_saved(load, content):
    setup = load(content)
    link, station = setup.link, setup.station
    assert (link.uplink.shape, link.downlink.shape) == ((1200, 4), (600, 4))
    assert (link.uplink_carrier, link.downlink_carrier, link.sample_rate) == (3.5e9, 3.8e9, 153.6e6)
    assert (link.element_spacing, link.cyclic_prefix, link.backoff_db) == (0.04, 144, 12)
    assert (link.sounding_period, link.turnaround) == (0.01, 0.004)
    assert np.flatnonzero(~link.uplink_mask).tolist() == [0, 598, 599, 600, 601, 602, 603]
    assert np.flatnonzero(~link.downlink_mask).tolist() == [599]
    assert setup.loop == LoopSettings(
        pilot_type=2, comb=2, feedback_bits=128, method="published", tracking=True
    )
    assert station.uhd_args == (
        "type=n3xx,addr=192.0.2.2,master_clock_rate=153600000,"
        "rx_lo_source=external,tx_lo_source=external"
    )
    assert (station.subdev, station.lo_offset) == ("B:0 B:1 A:0 A:1", -1e6)
    assert (station.clock_source, station.time_source) == ("external", "gpsdo")
    assert (station.rx_gain_db, station.tx_gain_db) == (30, 10.5)
    assert (station.channels, station.rx_carrier, station.tx_carrier) == (4, 3.5e9, 3.8e9)
    assert (setup.user.channels, setup.user.rx_carrier, setup.user.tx_carrier) == (1, 3.8e9, 3.5e9)
    assert (setup.feedback.route, setup.feedback.reports) == ("zeromq", "tcp://127.0.0.1:7002")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2\n[new]", "version 2 .* update"),
        ("version = 1", "", "starts with the line: version = 1"),
        ("[station]", "[staton]", "unknown section 'staton'.* 'station'"),
        ("rx_gain_db", "rx_gain", r"\[station\] unknown key 'rx_gain'.* 'rx_gain_db'"),
        ("antennas = 4", "comb = 4", r"no key comb; it belongs under \[loop\]"),
        ("[link]", "", r"antennas stands outside any section; it belongs under \[link\]"),
        ("antennas = 4", "", r"\[link\] needs antennas"),
        ("antennas = 4", "antennas = 4000000000", "antennas must be from 1"),
        ('"3.5G"', "3.5 GHz", "line 8.* go in quotes"),
        ('"3.5G"', '"3,5 GHz"', "uplink_carrier: cannot read"),
        ('"3.5G"', "3.5", "give it in Hz"),
        ('"3.5G"', "9" * 400, "too large"),
        ("[299]", "[300]", "downlink_unused must be from -300 to 299"),
        ("[299]", "[[3, 2]]", "from low to high"),
        ("[299]", "[[-300, 299]]", "no usable subcarrier"),
        ("[299]", "[" * 5000, "nested too deeply"),
        ("= 128", "= 1", "feedback_bits is at least 16, or 0 for no budget, not 1"),
        ("comb = 2", "max_paths = 0", "max_paths must be from 1"),
        ("comb = 2", 'dynamic_range_db = "-30 dB"', "dynamic_range_db must be positive"),
        ("antennas = 4", 'array = "2 by 2"', "an array is written"),
        ("antennas = 4", 'antennas = 4\narray = "4x2"', "antennas is 4, but the array has 8"),
        ("antennas = 4", "positions = [[0, 0], [1, 0]]", "positions lists .along a row"),
        ("antennas = 4", "positions = [[0, 0, 0]]", "no room for .*element_spacing"),
        ('element_spacing = "4 cm"', "positions = [[1, 0, 0], [1, 0, 0]]", "repeat the position"),
        ('element_spacing = "4 cm"', "positions = [[nan, 0, 0]]", "finite"),
        ('element_spacing = "4 cm"', "positions = []", "number of antennas"),
        ("antennas = 4", "antennas = 2\npolarisation = [0, 1]", "goes with positions"),
        ("antennas = 4", 'array = "ring4"\nrow_spacing = 1', "for a panel of several rows"),
        ("comb = 2", "users = 17", "users must be from 1 to 16"),
        ("comb = 2", "users = 2", "published method serves one user"),
        ("[feedback]", "[user.1]\n[feedback]", r"no \[user.1\]: users count from 0"),
        ("[feedback]", "[user.0]\ntx_gain_db = 70\n[feedback]", r"\[user.0\] .* from 0 to 65"),
        ("true", '"yes"', "true or false"),
        ('"N310"', '"N301"', "nearest known one is 'n310'"),
        ("127.0.0.1:7001", "*:7001", "station's own address"),
        (":7001", ":7002", "a port each"),
        ("[user]", "#" * limits.MAX_TEXT_BYTES, "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(ValueError, match=f"link.toml.*{message}"):
        load(VERSION_1.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (link_text('device="b210"', antennas=4), "cannot join several B210s"),
        (link_text('device="b210"', spacing="120k"), "cannot make .*61.44 MHz.* 30.72 MHz with 2"),
        (link_text('device="b210"', carrier="50M"), "tunes from 70 MHz"),
        (link_text('device="b210"\nlo_offset="5M"'), "passes 30.72 MHz.* lo_offset need 34 MHz"),
        (link_text('device="x310"', spacing="300k"), "cannot make .*153.6 MHz.* 184.32 or 200"),
        (link_text('device="x310"\nmaster_clock="200M"'), "200 MHz does not divide to .*30.72"),
        (link_text('device="x310"\nmaster_clock="122.88M"'), "is 200 or 184.32 MHz"),
        (link_text('device="x310"\ntx_gain_db=40'), "tx_gain_db is from 0 to 31.5"),
        (link_text('device="x310"\nlo_source="external"'), "LO inputs of an N310"),
        (link_text('device="x310"', antennas=4), "name 2 boards"),
        (link_text('device="x310"\ndevice_args="addr0=a,addr1=b"', antennas=4), "share 10 MHz"),
        (link_text('device="n310"', spacing="300k"), "passes 100 MHz.* need 120 MHz"),
        (link_text('device="n310"\nsubdev="A:0 C:0"'), "A:0 A:1 B:0 B:1"),
        (link_text('device="n310"\ndevice_args="master_clock_rate=1"'), "key master_clock"),
        (link_text('device="x410"\nrx_antenna="RX2"'), "is RX1 or TX/RX0"),
    ],
    ids=lambda value: value[-25:],
)
def test_what_a_device_cannot_do_is_refused_with_the_reason(load, text, message):
    with pytest.raises(ValueError, match=rf"\[station\] .*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("preset", "antennas", "rate", "master_clock", "rx_antenna"),
    [
        ("b210", 2, 15.36e6, 30.72e6, "RX2"),
        ("x310", 2, 25e6, 200e6, "RX2"),
        ("n310", 4, 30.72e6, 122.88e6, "RX2"),
        ("x410", 4, 30.72e6, 245.76e6, "RX1"),
    ],
)
def test_a_printed_preset_fits_its_device(
    load, capsys, preset, antennas, rate, master_clock, rx_antenna
):
    assert cli.main(["link", "--new", preset]) == 0
    setup = load(capsys.readouterr().out)
    station = setup.station
    assert station == load_link_file(preset).station
    assert (station.channels, station.sample_rate) == (antennas, rate)
    assert (station.master_clock, station.rx_antenna) == (master_clock, rx_antenna)
    assert setup.feedback.route == "air"


@pytest.mark.parametrize(("spacing", "grid"), [("480k", 4), ("240k", 2), ("160k", 4), ("60k", 1)])
def test_the_x410_starts_bursts_on_every_fourth_tick(load, spacing, grid):
    assert load(link_text('device="x410"', spacing=spacing)).station.time_grid == grid


@pytest.mark.parametrize(
    ("lines", "array"),
    [
        ("array = 4\nelement_spacing = 0.04", Array.line(4, 0.04)),
        ('array = "ring4"\nelement_spacing = 0.04', Array.ring(4, 0.04)),
        (
            'array = "1x2x2"\nelement_spacing = "4 cm"\nrow_spacing = "8 cm"',
            Array.panel(1, 2, 0.04, row_spacing=0.08, polarisations=2),
        ),
        (
            'positions = [[0, 0, 0], [0, 0, 0], ["5 cm", 0.1, -1]]\npolarisation = [0, 1, 0]',
            Array([[0, 0, 0], [0, 0, 0], [0.05, 0.1, -1]], [0, 1, 0]),
        ),
    ],
    ids=["line", "ring", "panel", "positions"],
)
def test_any_array_can_be_given(load, tmp_path, capsys, lines, array):
    setup = load(link_text('device="n310"').replace("antennas = 2", lines))
    assert setup.link.array == array and setup.station.channels == len(array)
    assert cli.main(["link", str(tmp_path / "link.toml")]) == 0
    assert f"array     {len(array)} antenna" in capsys.readouterr().out


def test_the_estimators_limits_and_no_budget_can_be_given(load):
    loop = load(link_text("[loop]\nfeedback_bits=0\nmax_paths=8\ndynamic_range_db=30")).loop
    assert loop.feedback_bits is None
    assert loop.estimator_options == {"max_paths": 8, "dynamic_range_db": 30}


def test_a_users_own_section_adds_to_the_common_one(load):
    users = '[user]\ndevice="b210"\nrx_gain_db=40\n[user.2]\ndevice_args="serial=2"\nrx_gain_db=9'
    setup = load(link_text(f"[loop]\nusers=3\n{users}"))
    assert setup.radio_of(0) == setup.radio_of(1) == setup.user and setup.user.rx_gain_db == 40
    own = setup.radio_of(2)
    assert (own.device, own.device_args, own.rx_gain_db) == ("b210", "serial=2", 9)
    assert (own.rx_carrier, own.channels) == (2.5e9, 1)


def test_a_period_too_short_for_the_users_is_refused(load):
    with pytest.raises(ValueError, match="16 users need a sounding_period of at least"):
        load(link_text("[loop]\nusers=16").replace("[link]", '[link]\nsounding_period="1 ms"'))


def test_an_x310_file_of_the_first_release_keeps_its_clock_and_defaults(load):
    setup = load(link_text('device="x310"'))
    assert (setup.station.master_clock, setup.station.tx_gain_db) == (184.32e6, 0)
    assert (setup.link.sounding_period, setup.link.turnaround) == (0.05, 0.02)


def test_a_missing_file_names_the_presets(capsys):
    assert cli.main(["link", "n311"]) == 1
    assert "no link file 'n311', nor is it a preset (b210, " in capsys.readouterr().err
