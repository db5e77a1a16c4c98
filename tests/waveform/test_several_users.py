"""Users in turn, users at once, and one downlink burst for all of them."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.waveform import downlink_burst, uplink_burst
from support.air import (
    Multipath,
    error_db,
    extract,
    gaussian,
    noise_for,
    pad,
    shift_frequency,
    start_of,
)
from support.links import make_link

LINK = make_link(subcarriers=400, subcarrier_spacing=60e3)


def arrival(rng, user, start, length, level_db=0, sender=0, offset=0, message=b"report"):
    """A user's channel, and its burst as the array hears it within `length` samples."""
    channel = Multipath.draw(rng, LINK.antennas, LINK.cyclic_prefix / 2)
    channel = channel._replace(gains=channel.gains * 10 ** (level_db / 20))
    burst = uplink_burst(LINK, sender, [message], user, sender)
    streams = channel.spread_out(pad(burst, start, length - start - len(burst)))
    return channel, shift_frequency(LINK, streams, offset)


def noisy(rng, streams, snr_db):
    return streams + noise_for(LINK, "uplink", snr_db, rng, streams.shape)


def error_up_to_a_phase(h, truth):
    return error_db(h * np.exp(1j * np.angle(np.vdot(h, truth))), truth)


@pytest.mark.parametrize("seed", range(4))
def test_sixteen_users_in_turn_20_db_apart_each_keep_their_own_channel_and_offset(seed):
    rng = np.random.default_rng(seed)
    turn = len(uplink_burst(LINK, 0, [bytes(6)])) + LINK.fft_size + LINK.cyclic_prefix
    offsets = rng.uniform(-70e3, 70e3, 16)
    users = [
        arrival(rng, user, 50, turn, -20 * (user % 2), 1000 + user, offset, bytes([user] * 6))
        for user, offset in enumerate(offsets)
    ]
    heard = extract(LINK, "uplink", noisy(rng, np.hstack([streams for _, streams in users]), 25))

    assert heard.counters == {"bursts": 16, "messages": 16}
    assert heard.messages == [bytes([user] * 6) for user in range(16)]
    for user, ((meta, h), (channel, _)) in enumerate(zip(heard.pdus, users, strict=True)):
        assert (meta["user"], meta["sender"]) == (user, 1000 + user)
        assert meta["frequency_offset"] == pytest.approx(offsets[user], abs=200)
        truth = channel.response(LINK, "uplink", start_of(LINK, meta) - user * turn - 50)
        snr_db = 25 + 10 * np.log10(np.mean(abs(truth) ** 2))
        assert meta["snr_db"] == pytest.approx(snr_db, abs=0.6)
        assert error_up_to_a_phase(h, truth) < 0.5 - snr_db


@pytest.mark.parametrize("level_db", [0, -3, -10, -20])
def test_two_senders_at_once_are_counted_and_named(level_db):
    rng = np.random.default_rng(1)
    pairs = [
        [
            arrival(rng, 5, 1500, 6000, level, sender, rng.uniform(-7e3, 7e3))[1]
            for sender, level in ((1, 0), (2, level_db))
        ]
        for _ in range(12)
    ]
    heard = extract(LINK, "uplink", noisy(rng, np.hstack([sum(pair) for pair in pairs]), 30))

    named = [meta["user"] for meta, _ in heard.pdus if meta["collided"]]
    named += [loss["user"] for loss in heard.losses if loss["cause"] == "collision"]
    assert named == [5] * heard.counters["collisions"]
    assert len(named) >= 11
    assert all(meta["collided"] or meta["interfered"] for meta, _ in heard.pdus)
    assert len(heard.pdus) + len(heard.losses) == 12


def test_a_second_sender_adds_noise_to_a_sounding_but_no_paths():
    rng = np.random.default_rng(2)
    sent = []
    for sender, delay, sine, gain in ((1, 3, 0.5, 1), (2, 17, -0.4, 0.3)):
        channel = Multipath(
            np.array([delay]), gain * np.exp(-1j * np.pi * sine * np.arange(4))[None]
        )
        sent.append(channel.spread_out(pad(uplink_burst(LINK, sender=sender), 1500, 500)))
    ((meta, h),) = extract(LINK, "uplink", noisy(rng, sum(sent), 30)).pdus

    assert (meta["sender"], meta["collided"]) == (1, True)
    assert meta["noise_variance"] == pytest.approx(0.3**2, rel=0.25)
    paths = fddcsi.PathEstimator(LINK.on_air()).estimate(h)
    own, *false = np.sort(paths.power)[::-1]
    assert own == pytest.approx(1, abs=0.05)
    assert max(false, default=0) < 0.3**2 / 30


@pytest.mark.parametrize(("level_db", "delivered"), [(-3, 1), (15, 2)])
def test_a_burst_that_begins_inside_another_is_a_collision(level_db, delivered):
    rng = np.random.default_rng(3)
    _, first = arrival(rng, 1, 1000, 12000, message=bytes(200))
    _, second = arrival(rng, 2, 3500, 12000, level_db, sender=9)
    heard = extract(LINK, "uplink", noisy(rng, first + second, 20))

    assert [(meta["user"], meta["collided"]) for meta, _ in heard.pdus] == [(delivered, True)]
    lost = [(loss["cause"], loss["user"]) for loss in heard.losses]
    assert lost == [("collision", 1)] * (delivered == 2)
    assert all(abs(start_of(LINK, loss) - 1016) <= 17 for loss in heard.losses)


def test_each_user_gets_its_own_message_or_else_the_common_one():
    rng = np.random.default_rng(4)
    messages = {user: rng.bytes(20 + user) for user in range(16) if user != 3}
    weights = gaussian(rng, 2, *LINK.downlink.shape) / 2
    stream = downlink_burst(LINK, weights, None, 7, b"all", 16, messages).sum(axis=0)
    for user in (0, 3, 15):
        ((meta, _),) = extract(LINK, "downlink", stream, user=user).pdus
        assert (meta["user"], meta["users"]) == (user, 16)
        assert meta["message"] == messages.get(user, b"all")


def test_without_a_control_beam_every_direction_hears_alike_even_with_a_dead_chain():
    link = make_link(subcarriers=400, antennas=16)
    burst = downlink_burst(link, np.zeros((0, 400, 16)), message=b"to all")
    one = downlink_burst(link, np.zeros((0, 400, 16)), np.eye(16)[0], message=b"to all")
    steering = np.exp(1j * np.pi * np.outer(np.linspace(-1, 1, 101), np.arange(16)))
    gain_db = 10 * np.log10(np.sum(abs(steering @ burst) ** 2, axis=1) / np.sum(abs(one) ** 2))
    assert abs(gain_db).max() < 1.7

    burst[np.flatnonzero(burst.any(axis=1))[0]] = 0
    streams = pad(steering[::5] @ burst, 300, 0).ravel()
    rng = np.random.default_rng(5)
    heard = extract(link, "downlink", streams + noise_for(link, "downlink", 3, rng, streams.shape))
    assert [meta["message"] for meta, _ in heard.pdus] == [b"to all"] * 21
