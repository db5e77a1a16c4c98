"""The scorer on channels whose errors are known by construction."""

import numpy as np
import pytest
from gnuradio import fddcsi
from support.message_loop import LINK, run_in_order
from support.physics import response

DELAY, ANGLE = np.array([0, 4e-7]), np.array([0, np.pi / 6])  # orthogonal on four antennas
START = fddcsi.DeviceTime(1_800_000_000, 0.0)


def channel(weak_gain):
    return response(LINK.downlink, DELAY, ANGLE, [1, weak_gain])


def steps(number, report_lag, predicted):
    """The weak path grows by 0.01 at each burst. A prediction is off by a tenth of that."""
    gain = np.array([1, 0.01 * number], np.complex64)
    paths = {"pdu_num": number, "delay": DELAY, "angle": ANGLE}
    uplink = response(LINK.uplink, DELAY, ANGLE, gain)
    heard = START.after(number * LINK.sounding_period)
    times = {
        "tx_time": heard.after(LINK.turnaround),
        "report_time": START.after((number + report_lag) * LINK.sounding_period),
    }
    truth = paths | {"uplink_gain": gain, "downlink_gain": gain, "uplink": uplink}
    # The truth is that of the burst's start, half a period before the pilots.
    times["csi_time"] = times["tx_time"].after(LINK.sounding_period / 2)
    slope = (channel(0.01) - channel(0)) / LINK.sounding_period
    truth |= {"tx_time": times["tx_time"], "downlink_slope": slope}
    if predicted:
        meta = {"pdu_num": number, "estimated_nmse_db": -50.0}
        yield "predictions", meta, channel(gain[1] + 0.001)
    yield "truth", truth, channel(gain[1] - 0.005)
    yield "csi", paths | times | {"path_gain": gain}, 1j * channel(gain[1])


@pytest.mark.parametrize(("lag", "predicted"), [(1, False), (3, False), (1, True)])
def test_the_error_at_use_is_that_of_what_the_station_knew_by_then(lag, predicted):
    posted = [step for number in range(6) for step in steps(number, lag, predicted)]
    scores = [meta for meta, _ in run_in_order(fddcsi.csi_scorer(LINK), "scores", posted, 6)]
    held = [np.nan] * lag + [20 * np.log10(0.01 * lag)] * (6 - lag)
    at_use = [-60] * 6 if predicted else held
    assert [meta["held_nmse_db"] for meta in scores] == pytest.approx(held, abs=0.1, nan_ok=True)
    assert [meta["nmse_at_use_db"] for meta in scores] == pytest.approx(
        at_use, abs=0.1, nan_ok=True
    )
    assert max(meta["downlink_nmse_db"] for meta in scores) < -100
