"""What the views conclude from their PDUs. None of it needs a screen."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.loop.self_calibration import SelfCalibration
from gnuradio.fddcsi.precoding.qam import qam_pattern
from gnuradio.fddcsi.view.data_state import GONE_AFTER, DataState
from gnuradio.fddcsi.view.loop_state import LoopState
from gnuradio.fddcsi.view.status import notices, verdict
from support.message_loop import LINK
from support.view_pdus import loop_pdus


def words(station=None, soundings=20, prediction=None, **keys):
    state, pdus = LoopState(LINK, station), loop_pdus(0)
    for number in range(soundings):
        for port, changes in (("predictions", prediction or {}), ("paths", keys), ("csi", keys)):
            meta, data = pdus[port]
            pdu = fddcsi.make_pdu(meta | changes | {"pdu_num": number}, data)
            state.take(port, *fddcsi.read_pdu(pdu))
    snapshot = state.snapshot()
    return verdict(LINK, snapshot)[0], " ".join(notices(state, snapshot))


def test_a_healthy_loop_needs_no_notice():
    assert words() == ("Model fits", "")


def test_flags_that_keep_coming_bring_the_advice_that_fits():
    assert words(soundings=4, model_mismatch=True) == ("Model mismatch", "")
    assert "must be calibrated" in words(model_mismatch=True)[1]
    calibrated = SimpleNamespace(calibration=SimpleNamespace())
    assert "out of date" in words(calibrated, model_mismatch=True)[1]
    assert "calibrate" not in words(model_mismatch=True, relative_angles=True)[1]


def test_a_user_is_too_fast_by_the_stations_flag_or_when_age_spoils_every_prediction():
    flag, advice = words(soundings=1, prediction={"too_fast": True})
    assert flag == "User too fast" and "shorten the sounding period" in advice
    poor = {"estimated_nmse_db": -5.0}
    assert words(prediction=poor)[0] == "User too fast"
    assert words(prediction=poor, soundings=8)[0] == "Model fits"  # as at any start
    assert words(prediction=poor, estimated_nmse_db=-6.0)[0] == "Model fits"  # merely noisy


def test_self_calibration_is_told():
    station = SimpleNamespace(self_calibration=SelfCalibration(False, (1, 3), (2,), 2, False))
    assert words(station, relative_angles=True)[1] == (
        "Self-calibration is learning the chains (jumps so far: 2). Dead RX chains: 1, 3. "
        "Dead TX chains: 2. Angles are known only up to a common turn."
    )
    station.self_calibration = SelfCalibration(True, (), (), 0, True)
    assert words(station)[1] == "Self-calibration has converged."


def frame(user, snr_db, rng):
    noise = rng.normal(size=(4 * 299, 2)) @ [1, 1j] * np.sqrt(10 ** (-snr_db / 10) / 2)
    return {"user": user}, (qam_pattern(16, 4 * 299, user) + noise).astype(np.complex64)


def test_the_sum_rate_is_shannons_and_leaves_out_a_user_who_has_gone():
    output, rng, snr_db = DataState(LINK, 16, 3).precoded, np.random.default_rng(0), [30, 20, 10]
    rates = np.log2(1 + 10 ** (np.array(snr_db) / 10))
    for user in [0, 1, 2] * 5:
        output.take(*frame(user, snr_db[user], rng))
    assert [each.figures.sinr_db for each in output.frames] == pytest.approx(snr_db, abs=0.3)
    assert output.sum_rate == pytest.approx(rates.sum(), abs=0.15)
    assert len(output.sum_rates) == 5
    for user in [1, 2] * 2 * GONE_AFTER:
        output.take(*frame(user, snr_db[user], rng))
    assert [output.sum_rate, output.sum_rates[-1]] == pytest.approx([rates[1:].sum()] * 2, abs=0.3)
    with pytest.raises(ValueError, match="user"):
        output.take(*frame(3, 10, rng))


def test_a_view_of_one_user_knows_the_pattern_of_any():
    output = DataState(LINK, 16).precoded
    output.take(*frame(7, 30, np.random.default_rng(0)))
    assert output.frames[0].figures.symbol_error_rate == 0
