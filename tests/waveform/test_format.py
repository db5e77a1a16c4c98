"""Both versions of the burst against a modulator that was written from the manual."""

import numpy as np
import pytest
from gnuradio.fddcsi.waveform import burst_samples, downlink_burst, pilot_delays, uplink_burst
from support.air import error_db, extract, gaussian, start_of
from support.links import make_link
from support.reference_burst import reference_burst

LINKS = {
    "600 tones": {"subcarriers": 600, "antennas": 6},
    "odd": {"subcarriers": 211, "antennas": 3, "fft_size": 375, "cyclic_prefix": 41},
    "masks": {"uplink_mask": np.arange(300) % 7 > 0, "downlink_mask": np.arange(300) > 99},
}


@pytest.mark.parametrize("changes", LINKS.values(), ids=LINKS)
def test_version_2_is_what_the_manual_says(changes):
    link, rng = make_link(**changes), np.random.default_rng(0)
    messages = [rng.bytes(70), rng.bytes(3)]
    expected = reference_burst(link, 2**31 + 5, messages, who=13, sender=54321)
    assert error_db(uplink_burst(link, 2**31 + 5, messages, 13, 54321), expected[0]) < -120

    weights, beam = gaussian(rng, 17, *link.downlink.shape) / 3, gaussian(rng, link.antennas) / 3
    expected = reference_burst(link, 9, messages[:1], weights=weights, control_weights=beam)
    assert error_db(downlink_burst(link, weights, beam, 9, messages[0]), expected) < -120

    shared = downlink_burst(link, weights, None, 9, b"all", users=5, messages={4: messages[0]})
    expected = reference_burst(link, 9, [b"\xffall", b"\4" + messages[0]], weights=weights, who=5)
    assert error_db(shared, expected) < -120


def test_version_1_is_still_received():
    link = make_link(subcarriers=600, antennas=1)
    mask, ones = link.on_air().uplink_mask, np.ones((1, 600, 1))
    (uplink,) = reference_burst(link, 1, [b"report"], version=1)
    (downlink,) = reference_burst(link, 1, [b"plan"], weights=ones, control_weights=[1], version=1)
    # Samples that the first release sent.
    assert (len(uplink), len(downlink)) == (5888, 8192)
    assert uplink[127::1200] == pytest.approx(
        [0, -0.0935 - 0.2903j, -0.0894 - 0.2007j, 0.0880 - 0.0322j, -0.1194 + 0.1422j], abs=1e-4
    )
    assert downlink[1327::1200] == pytest.approx(
        np.array([-89 + 1145j, 2896 - 204j, 906 + 255j, -760 - 1000j, 509 + 1675j, -1167 + 1342j])
        / 1e4,
        abs=1e-4,
    )

    heard = extract(link, "uplink", np.concatenate([uplink, uplink_burst(link, 2), uplink]))
    assert [(meta["pdu_num"], meta["user"]) for meta, _ in heard.pdus] == [(1, 0), (2, 0), (1, 0)]
    assert heard.messages == [b"report"] * 2
    assert all(error_db(h[:, 0], mask) < -120 for _, h in heard.pdus)

    plan = bytes(range(200))  # long enough for the versions to differ in the order of symbols
    long = reference_burst(link, 1, [plan], weights=ones, control_weights=[1], version=1)
    heard = extract(link, "downlink", np.append(downlink, long))
    assert [meta["message"] for meta, _ in heard.pdus] == [b"plan", plan]
    assert all(error_db(pilots[0], mask) < -120 for _, pilots in heard.pdus)


@pytest.mark.parametrize("message_bytes", [0, 300])
def test_downlink_pilots_lie_at_the_stated_moments_whatever_the_message(message_bytes):
    link = make_link(antennas=1)
    weights = np.zeros((20, *link.downlink.shape))
    bare = downlink_burst(link, weights, [1], message=bytes(message_bytes))
    weights[18] = 0.5
    burst = downlink_burst(link, weights, [1], message=bytes(message_bytes))
    end = np.flatnonzero(burst - bare)[-1] + 1
    delays = pilot_delays(link, "downlink", 20)
    assert delays[18] * link.sample_rate == pytest.approx(end - link.fft_size / 2)
    ((meta, _),) = extract(link, "downlink", burst).pdus
    assert (start_of(link, meta), meta["pilot_delay"]) == (0, delays[0])


def test_the_uplink_pilot_is_the_last_symbol():
    link = make_link(antennas=1)
    burst = uplink_burst(link, 0, [bytes(100)])
    ((meta, _),) = extract(link, "uplink", burst).pdus
    middle = np.flatnonzero(burst)[-1] + 1 - link.fft_size / 2
    assert meta["pilot_delay"] == pilot_delays(link, "uplink", 1, 100)[0]
    assert meta["pilot_delay"] * link.sample_rate == pytest.approx(middle)


def test_the_length_of_a_shared_burst_is_known_beforehand():
    link = make_link()
    weights, messages = np.ones((3, *link.downlink.shape)), dict.fromkeys(range(16), bytes(41))
    burst = downlink_burst(link, weights, users=16, messages=messages)
    assert burst.shape[1] == burst_samples(link, "downlink", 3, 41, users=16)
    with pytest.raises(ValueError, match="user 15 in a burst for 15 users"):
        downlink_burst(link, weights, users=15, messages=messages)
