"""The station's process hosts the air and the user's joins it on loopback."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gr
from gnuradio.fddcsi.blocks.pdu import from_pmt
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.simulation import FixedScene, simulated_station_radio, simulated_user_radio
from gnuradio.fddcsi.simulation.wire import Wire, parse_address
from support.flowgraphs import TIMEOUT, Collector, running, wait_for_count, wait_until
from support.stand_ins import (
    LeadingStation,
    Station,
    TurnTaker,
    User,
    attach,
    demodulate,
    sent_at,
    short_link,
)

LINK = short_link()
PROGRAM = """
import sys
from gnuradio import gr
from gnuradio.fddcsi.simulation import *
from support.stand_ins import Station, User, attach, short_link

link, top, (role, address) = short_link(), gr.top_block(), sys.argv[1:]
if role == "user":
    radio, end = simulated_user_radio(link, address), User(link, grid=4, keep=False)
else:
    impairments = Impairments(unknown_start=True, clock_ppm=2, time_grid=4)
    scene = FixedScene(0, 0, 1)
    radio = simulated_station_radio(link, address, 60, impairments, scene, patience=60)
    end = Station(link, grid=4, keep=False)
attach(top, radio, end)
top.run()
"""


@contextlib.contextmanager
def process(role, address):
    """Is killed on leaving."""
    paths = [str(Path(__file__).parents[1]), *sys.path]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    with subprocess.Popen([sys.executable, "-c", PROGRAM, role, address], env=environment) as child:
        try:
            yield child
        finally:
            child.kill()


def flowgraph(radio, end):
    top = gr.top_block()
    attach(top, radio, end)
    return top


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        return f"127.0.0.1:{placeholder.getsockname()[1]}"


def wait_for_more(heard, count):
    """Returns the spacing of the next bursts, bar the first few."""
    first = len(heard) + 3
    wait_until(lambda: len(heard) >= first + count)
    return np.diff(heard[first : first + count])


def test_the_station_carries_on_when_the_user_is_killed_and_comes_back():
    radio, station = simulated_station_radio(LINK, "127.0.0.1:0", 60), Station(LINK, keep=False)
    with running(flowgraph(radio, station)):
        for _ in range(2):
            alone_since = station.position
            wait_until(lambda since=alone_since: station.position > since + 20 * 9600)
            with process("user", radio.address):
                assert wait_for_more(station.heard, 10) == pytest.approx([9600] * 9, abs=64)
    counters = radio.counters()
    assert counters["connections"] == 2
    assert counters["user_late"] == counters["station_timeouts"] == 0


def test_the_user_may_start_first_and_its_clock_outlives_the_station():
    address = free_address()
    radio, user = simulated_user_radio(LINK, address), User(LINK, grid=4, keep=False)
    with running(flowgraph(radio, user)):
        for run in (1, 2):
            with process("station", address):
                wait_for_count(radio, "connections", run)
                wait_until(lambda run=run: len(user.tags[0]) == run)
                assert wait_for_more(user.heard, 10) == pytest.approx([9600] * 9, abs=8)
            wait_for_count(radio, "disconnections", run)
    first, second = (from_pmt(tags["rx_time"]) for tags in user.tags[0])
    assert first.seconds > 1.5e9 and 13 * 250e-6 < second.since(first) < 10
    assert "burst_ack" in user.reports.events()


def test_a_frozen_user_is_dropped_and_rejoins():
    radio = simulated_station_radio(LINK, "127.0.0.1:0", 60, patience=0.5)
    station = Station(LINK, keep=False)
    with running(flowgraph(radio, station)), process("user", radio.address) as user:
        wait_for_more(station.heard, 3)
        user.send_signal(signal.SIGSTOP)
        frozen_at = station.position
        wait_until(lambda: station.position > frozen_at + 400 * 9600)
        user.send_signal(signal.SIGCONT)
        wait_for_count(radio, "connections", 2)
        wait_for_more(station.heard, 3)


def test_samples_cross_the_socket_unharmed():
    host = simulated_station_radio(LINK, "127.0.0.1:0", 100, patience=60, pace=200)
    station, user, truth = Station(LINK), User(LINK), Collector()
    station.numbered = False
    top = flowgraph(host, station)
    top.msg_connect(host, "truth", truth, "pdus")
    guest = simulated_user_radio(LINK, "tcp://" + host.address)
    with running(top), running(flowgraph(guest, user)):
        wait_until(lambda: len(user.heard) >= 4)
    joined = round(from_pmt(user.tags[0][0]["rx_time"]).since(station.time_at(0)) * 38.4e6)
    meta, downlink = truth.pdus[2]
    heard = demodulate(LINK, station.samples(), joined + sent_at(LINK, 2))
    assert nmse_db(heard, meta["uplink"].reshape(heard.shape)) < -50
    heard = demodulate(LINK, user.samples(), station.heard[2] - joined + sent_at(LINK, 0))
    assert nmse_db(heard, downlink @ station.weights[:, None]) < -50


def test_users_join_leave_and_restart_over_sockets_without_disturbing_each_other(caplog):
    scenes = [FixedScene(0, 0, 1), FixedScene(0, 0, 0.5)]
    host = simulated_station_radio(
        LINK, "127.0.0.1:0", 60, scene=scenes, users=2, patience=60, pace=100
    )
    station = LeadingStation(LINK, keep=False)

    @contextlib.contextmanager
    def joined(turn, **options):
        radio, user = simulated_user_radio(LINK, host.address, **options), TurnTaker(LINK, turn)
        with running(flowgraph(radio, user)):
            yield radio, user

    def level(user):
        wait_for_more(user.heard, 1)
        heard = demodulate(LINK, user.samples(), user.heard[-2])
        return abs(heard).mean() / abs(station.weights.sum())

    with running(flowgraph(host, station)), joined(0, user=1) as (radio, stayer):
        assert level(stayer) == pytest.approx(0.5, rel=0.01)
        with joined(1) as (_, visitor):
            assert level(visitor) == pytest.approx(1, rel=0.01)
            with joined(2) as (third, _):
                wait_for_count(third, "refused", 1)
        with joined(1, user=1) as (_, namesake):
            assert level(namesake) == pytest.approx(1, rel=0.01)
        radio.set_gains(rx_db=20 * np.log10(3))
        wait_until(lambda: level(stayer) == pytest.approx(1.5, rel=0.01))
    assert np.diff(stayer.heard[1:]) == pytest.approx(9600, abs=64)
    assert "room for 2" in caplog.text
    assert host.counters()["station_late"] == host.counters()["user_timeouts"] == 0


def test_a_user_on_another_link_is_told_why_it_is_refused(caplog):
    host, other = simulated_station_radio(LINK, "127.0.0.1:0"), short_link(turnaround=1e-3)
    guest, station, user = simulated_user_radio(other, host.address), Station(LINK), User(other)
    with running(flowgraph(host, station)), running(flowgraph(guest, user)):
        wait_for_count(guest, "refused", 1)
    assert "radio: turnaround is 0.0002 at the station and 0.001 at the user" in caplog.text
    assert user.position == 0


@pytest.mark.parametrize("radio", [simulated_station_radio, simulated_user_radio])
@pytest.mark.parametrize(("address", "cause"), [("5555", "host:port"), ("localhost:1e3", "port")])
def test_a_malformed_address_is_refused(radio, address, cause):
    with pytest.raises(ValueError, match=cause):
        radio(LINK, address)


def test_only_loopback_is_allowed_unless_asked():
    assert parse_address("localhost:80", allow_remote=False) == ("127.0.0.1", 80)
    assert parse_address("[::1]:80", allow_remote=False) == ("::1", 80)
    assert parse_address("lab.invalid:80", allow_remote=True) == ("lab.invalid", 80)
    for address in "0.0.0.0:80", "lab.invalid:80":
        with pytest.raises(ValueError, match="allow_remote"):
            parse_address(address, allow_remote=False)


def test_a_port_in_use_is_named():
    first = simulated_station_radio(LINK, "127.0.0.1:0")
    with pytest.raises(ValueError, match=f"cannot listen on {first.address}"):
        simulated_station_radio(LINK, first.address)


def test_version_1_is_pinned_and_a_newer_one_refused():
    pinned = b'FAIR\x01\x08\0\0\0\x08\0\0\0{"a": 1}\0\0\x80\x3f\0\0\0\xc0'
    with socket.create_server(("127.0.0.1", 0)) as listener:
        far = socket.create_connection(listener.getsockname(), TIMEOUT)
        with far, contextlib.closing(Wire(listener.accept()[0])) as wire:
            wire.send({"a": 1}, np.array([[1 - 2j]], np.complex64))
            assert far.recv(100) == pinned
            far.sendall(pinned + pinned.replace(b"FAIR\x01", b"FAIR\x02"))
            while (message := wire.receive()) is None:
                pass
            assert message[0] == {"a": 1} and message[1].tolist() == [[1 - 2j]]
            with pytest.raises(ValueError, match="version 2"):
                wait_until(wire.receive)
