import numpy as np
import pytest
from gnuradio import fddcsi, gr
from support.flowgraphs import Collector, post_pdu, running, wait_for_count

LINK = fddcsi.Link(
    antennas=4,
    subcarriers=600,
    subcarrier_spacing=150e3,
    uplink_carrier=3.5e9,
    downlink_carrier=4e9,
)


def test_only_feedback_follows_gains_that_differ_out_of_band():
    frequency = (3.5e9 + (np.arange(600) - 300) * 150e3)[:, None]
    position = (np.arange(4) - 2) * LINK.element_spacing / 299792458
    h = np.zeros((600, 4), complex)
    for delay, angle in ((40e-9, 0.3), (400e-9, -0.5)):
        path = np.exp(-2j * np.pi * frequency * (delay + position * np.sin(angle)))
        h += path * np.where(frequency > 3.52e9, -1, 1)
    h += np.random.default_rng(0).normal(0, 0.1, (600, 4, 2)) @ [1, 1j]  # -20 dB

    top, scorer, scores = gr.top_block(), fddcsi.band_scorer(LINK), Collector()
    top.msg_connect(scorer, "scores", scores, "pdus")
    with running(top):
        for bad in (h[:100], h * np.nan, h * 0):
            invalid = scorer.counters()["invalid"]
            post_pdu(scorer, "soundings", {}, bad)
            wait_for_count(scorer, "invalid", invalid + 1)
        post_pdu(scorer, "soundings", {"pdu_num": 7}, h)
        [(meta, errors)] = scores.wait_for(1)
    # A channel of the opposite sign is off by four times its power.
    assert errors == pytest.approx([-20, 6, -20], abs=1)
    assert (meta["pdu_num"], meta["inferred_nmse_db"]) == (7, errors[1])


def test_bands_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="overlap"):
        fddcsi.band_scorer(LINK, uplink_width=80e6, downlink_width=20e6)
