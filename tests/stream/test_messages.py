import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.loop.basis import Basis, TermKinds
from gnuradio.fddcsi.loop.grid import PathGrid
from gnuradio.fddcsi.loop.messages import EMPTY, Codec
from support.reference_messages import Reader
from support.streams import Ends, Walk, speed_of, stream_link

STORED = Path(__file__).with_name("version_2.json")
MASK = abs(np.arange(64) - 20) > 2
CASES = {
    "walking": ("4", 0.2, {}),
    "still": ("2x2x2", 0, {}),
    "one symbol": ("ring6", 0.1, {"pilot_type": 2, "comb": 1}),
    "chains in pieces": ("4", 0.1, {"self_calibrate": True, "feedback_bits": 96}),
    "chains": ("3", 0.1, {"self_calibrate": True}),
}


def link_of(name):
    return stream_link(CASES[name][0], subcarriers=64, downlink_mask=MASK)


def exchanges(name):
    """The ends after each sounding, and its messages. On the way a path comes and another goes."""
    link, (_, wavelengths, options) = link_of(name), CASES[name]
    walk = Walk(link, 1, speed_of(link, wavelengths), count=3)
    ends = Ends(link, walk, snr_db=20, **options)
    for number in range(36):
        if number == 3 and link.array.polarisations == 1:
            walk.add_downlink_path(link, 2.1e-6, -0.9, 0.4)
        if number == 6 and link.array.polarisations == 1:
            walk.add_downlink_path(link, 0, 0, 0)
        report = ends.exchange()
        ends.station.take_report(report)
        yield ends, ends.plan.to_bytes(), report


@pytest.mark.parametrize("name", ["walking", "still", "one symbol"])
def test_the_page_describes_the_pilots_and_the_channel(name):
    reader = Reader(link_of(name))
    for ends, announcement, report in exchanges(name):
        state = reader.announcement(announcement)
        tones, weights = reader.pilots(state)
        assert np.array_equal(tones, ends.plan.subcarrier)
        assert np.allclose(weights, ends.plan.weights, atol=1e-5)
        assert fddcsi.nmse_db(ends.station.reconstruct(), reader.report(state, report)) < -70


@pytest.mark.parametrize("name", CASES)
def test_stored_messages_still_mean_the_same(name):
    link, messages = link_of(name), json.loads(STORED.read_text())[name]
    kinds = TermKinds(link.downlink, PathGrid(link))
    codec, reader, states = Codec(link, kinds), Reader(link), {0: EMPTY}
    for announcement, report in (map(bytes.fromhex, pair.split()) for pair in messages):
        _, base_name, changes = codec.open_announcement(announcement)
        base = states[base_name]
        opened = codec.open_report(report, announcement, base)
        state, extras = codec.read_report(*opened, base, codec.request(base, changes))
        states[state.name] = state

        expected = reader.announcement(announcement)
        channel = Basis(kinds).with_table(state.request.table).channel(state.values)
        assert fddcsi.nmse_db(channel, reader.report(expected, report)) < -70
        assert list(extras.chain_fields) == expected.chain_fields
        assert list(state.levels) == [*expected.levels, expected.averaged]


def test_the_stored_messages_take_every_branch():
    seen = set()
    for name, messages in json.loads(STORED.read_text()).items():
        reader, before = Reader(link_of(name)), []
        for announcement, report in (map(bytes.fromhex, pair.split()) for pair in messages):
            state = reader.announcement(announcement)
            announced, whole = list(state.table), 3 * reader.band.antennas + 1
            reader.report(state, report)
            branches = {
                "dropped": before and announced[0] == before[0] and set(before) - set(announced),
                "found": len(state.table) > len(announced),
                "averaged": state.averaged,
                "no beams": not state.beams,
                "chains": len(state.chain_fields) == whole,
                "some chains": 0 < len(state.chain_fields) < whole,
            }
            seen, before = seen | {name for name, taken in branches.items() if taken}, state.table
    assert seen == set(branches)
