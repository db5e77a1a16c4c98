"""The precoder, the equalizer and the QAM source, alone and across the simulated air."""

import numpy as np
import pmt
import pytest
from gnuradio import fddcsi, gr
from support.bad_pdus import assault
from support.examples import collect
from support.flowgraphs import post, post_pdu, running, wait_until
from support.links import make_link
from support.message_loop import LINK, downlink, drive, run_in_order

MASK = LINK.on_air().downlink_mask
DATA = np.exp(1j * np.arange(2 * MASK.sum()))
HEARD = {"pdu_num": 1, "noise_variance": 0.01}, np.ones((4, LINK.downlink_subcarriers), complex)


def antennas_used(frame):
    return list(np.flatnonzero(frame.any(axis=(0, 1))))


@pytest.mark.parametrize(("antennas", "pilot_type"), [(2, 2), (8, 1)])
def test_the_gain_over_the_air_is_the_number_of_antennas(antennas, pilot_type):
    link, top = make_link(antennas=antennas, turnaround=4e-3), gr.top_block()
    station, user = fddcsi.base_station(link, pilot_type=pilot_type), fddcsi.user_terminal(link)
    air = fddcsi.fdd_channel(link, 15, scene=fddcsi.MovingScene(speed=0), seed=2)
    source = fddcsi.qam_source(link, order=4, symbols=2)
    precoder, equalizer = fddcsi.precoder(link, compare=True), fddcsi.equalizer(link, compare=True)
    top.connect(user, (air, 0), user)
    for antenna in range(antennas):
        top.connect((station, antenna), (air, 1 + antenna), (station, antenna))
    top.msg_connect(station, "paths", source, "trigger")
    top.msg_connect(station, "csi", precoder, "csi")
    top.msg_connect(source, "pdus", precoder, "pdus")
    top.msg_connect(precoder, "pdus", station, "data")
    top.msg_connect(user, "data", equalizer, "pdus")
    sent, got = collect(top, source, "pdus"), collect(top, equalizer, "pdus")
    baseline = collect(top, equalizer, "baseline")
    with running(top):
        frames, copies = (collector.wait_for(32)[16:32] for collector in (got, baseline))

    snr, blind_snr = (
        np.mean([10 ** (meta["snr_db"] / 10) for meta, _ in pdus]) for pdus in (frames, copies)
    )
    assert 10 * np.log10(blind_snr) == pytest.approx(15, abs=0.5)
    assert 10 * np.log10(snr / blind_snr) == pytest.approx(10 * np.log10(antennas), abs=0.3)
    for (meta, _), (copy, _) in zip(frames, copies, strict=True):
        assert meta["gain_db"] == pytest.approx(meta["snr_db"] - copy["snr_db"])
    error = np.array([symbols - sent.pdus[0][1] for _, symbols in frames])
    assert np.median(abs(error) ** 2) < 2 / snr


def test_csi_serves_max_age_frames_and_antennas_take_turns_without_it():
    block, frame = fddcsi.precoder(LINK, max_age=2), ("pdus", {"mine": 7}, DATA)
    steps = [frame, frame, ("csi", {}, downlink(0)), frame, frame, frame]
    frames = run_in_order(block, "pdus", steps, 5)
    every = [0, 1, 2, 3]
    assert [antennas_used(data) for _, data in frames] == [[0], [1], every, every, [0]]
    assert block.counters() == {"precoded": 2, "without_csi": 3}
    meta, precoded = frames[2]
    heard = (precoded * downlink(0)).sum(2)[:, MASK]
    norm = np.linalg.norm(downlink(0)[MASK], axis=1)
    assert meta == {"mine": 7} and (heard[1:] / norm).ravel() == pytest.approx(DATA, abs=1e-5)


def test_each_user_gets_its_own_data_and_one_whose_csi_expired_is_left_out():
    channels = [downlink(user) * 10**-user for user in range(3)]
    ([(_, data)],) = drive(fddcsi.qam_source(LINK, users=3), "trigger", [({}, b"")], {"pdus": 1})
    csi = [("csi", {"user": user, "snr_db": 60.0}, h) for user, h in enumerate(channels)]
    block, frame = fddcsi.precoder(LINK, users=3, max_age=1), ("pdus", {}, data)
    frames = run_in_order(block, "pdus", [*csi, frame, csi[0], csi[2], frame], 2)
    heard = [
        ({"user": user, "noise_variance": 0.0}, (sent * h).sum(2))
        for _, sent in frames
        for user, h in enumerate(channels)
    ]
    (results,) = drive(fddcsi.equalizer(LINK, users=3, order=16), "pdus", heard, {"pdus": 6})
    assert [meta["sinr_db"] > 55 for meta, _ in results] == [True] * 4 + [False, True]
    assert results[4][0]["rate"] < 0.1 and block.counters()["left_out"] == 1
    for user in range(3):
        assert results[user][1] == pytest.approx(data[user], abs=0.03)


@pytest.mark.parametrize(("use_csi", "scale"), [(False, 1), (True, 0)])
def test_csi_that_is_switched_off_or_empty_is_not_used(use_csi, scale):
    steps = [("csi", {}, scale * downlink(0)), ("pdus", {}, DATA)]
    [(_, frame)] = run_in_order(fddcsi.precoder(LINK, use_csi=use_csi), "pdus", steps, 1)
    assert antennas_used(frame) == [0]


@pytest.mark.parametrize(
    ("make", "meta", "data", "cause"),
    [
        (fddcsi.precoder, {}, 5 * DATA, "unit mean power"),
        (fddcsi.precoder, {}, np.ones(64 * MASK.sum() + 1, complex), "values"),
        (fddcsi.equalizer, {}, HEARD[1], "noise_variance"),
        (lambda link: fddcsi.equalizer(link, compare=True), HEARD[0], HEARD[1][:3], "compare"),
    ],
    ids=["too strong", "too long", "no noise variance", "no copy"],
)
def test_a_drop_names_its_cause(caplog, make, meta, data, cause):
    block, top = make(LINK), gr.top_block()
    collector = collect(top, block, "pdus")
    with running(top):
        post_pdu(block, "pdus", meta, data)
        wait_until(lambda: cause in caplog.text)
    assert block.counters() == {"invalid": 1} and collector.pdus == []


@pytest.mark.parametrize(
    ("name", "port", "good", "last"),
    [
        ("precoder", "csi", ({}, downlink(1)), ({}, DATA)),
        ("precoder", "pdus", ({}, DATA), ({}, DATA)),
        ("equalizer", "pdus", HEARD, HEARD),
    ],
)
def test_bad_input_is_a_counted_drop(name, port, good, last):
    block, top = getattr(fddcsi, name)(LINK, compare=True), gr.top_block()
    collector = collect(top, block, "pdus")
    with running(top):
        assault(block, port, good, seed=0)
        post_pdu(block, "pdus", last[0] | {"last": True}, last[1])
        wait_until(lambda: collector.pdus and "last" in collector.pdus[-1][0])
    assert all(np.isfinite(data).all() for _, data in collector.pdus)
    assert all(np.isfinite(meta.get("gain_db", 0)) for meta, _ in collector.pdus)


def test_any_message_triggers_the_source():
    source, top = fddcsi.qam_source(LINK, order=64, symbols=3), gr.top_block()
    collector = collect(top, source, "pdus")
    with running(top):
        for message in (pmt.PMT_NIL, pmt.intern("text"), pmt.cons(pmt.PMT_T, pmt.PMT_F)):
            post(source, "trigger", message)
        patterns = [data for _, data in collector.wait_for(3)]
    assert np.shape(patterns) == (3, 3 * MASK.sum()) and len(np.unique(patterns)) == 64


def test_silence_is_equalized_to_zeros():
    silence = {"noise_variance": 0.0}, 0 * HEARD[1]
    [[(_, symbols)]] = drive(fddcsi.equalizer(LINK), "pdus", [silence], {"pdus": 1})
    assert len(symbols) == 3 * MASK.sum() and not symbols.any()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("precoder", {"max_age": 0}), ("qam_source", {"order": 8}), ("qam_source", {"symbols": 65})],
)
def test_a_bad_argument_is_named(name, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        getattr(fddcsi, name)(LINK, **arguments)
