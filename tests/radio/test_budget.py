from dataclasses import replace

import pytest
from gnuradio.fddcsi import cli
from gnuradio.fddcsi.config import load_link_file
from gnuradio.fddcsi.config.budget import cabled_budget, gain_advice
from gnuradio.fddcsi.config.presets import PRESETS, preset_text
from support.advice import followed


def test_the_b210s_budget_agrees_with_the_sum_by_hand():
    setup = load_link_file("b210")
    # 60 dB of gain from -75 dBm, 15 of back-off; 30 + 3 + 2 of loss; full scale at 16 - 45 dBm;
    # noise of -166 and -174 dBm/Hz together, over 70.8 dB Hz.
    expected = (-30, -65, -36, -65 + 165.4 - 70.8)
    assert cabled_budget(setup.link, setup.user, setup.station) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_is_heard_well_both_ways_with_room_for_its_errors(preset):
    setup = load_link_file(preset)
    for ends in ((setup.user, setup.station), (setup.station, setup.user)):
        budget = cabled_budget(setup.link, *ends)
        assert 29 < budget.snr_db < 38 and -45 < budget.level_dbfs < -30
        assert gain_advice(*ends, budget.level_dbfs + 10, budget.snr_db - 9) == ""


@pytest.mark.parametrize("preset", ["b210", "x310", "n310", "x410"])
@pytest.mark.parametrize(("rx", "tx", "loss"), [(0, 0, 30), (0, 1, 55), (1, 1, 30), (1, 0, 50)])
def test_following_the_advice_once_mends_the_link(preset, rx, tx, loss):
    setup = load_link_file(preset)
    kind = setup.station.kind
    sender = replace(setup.user, tx_gain_db=tx * kind.max_tx_gain_db)
    receiver = replace(setup.station, rx_gain_db=rx * kind.max_rx_gain_db)
    before = cabled_budget(setup.link, sender, receiver, loss)
    advice = gain_advice(sender, receiver, before.level_dbfs, before.snr_db)
    after = cabled_budget(setup.link, followed(advice, sender), followed(advice, receiver), loss)
    assert after.snr_db >= 20 and after.level_dbfs <= -18
    assert not advice or (after.snr_db > 28 and after.level_dbfs < -28)


@pytest.mark.parametrize("device", ["n310", "other"])
def test_a_signal_that_is_too_strong_never_gets_more_gain(device):
    setup = load_link_file("n310")
    ends = [replace(radio, device=device) for radio in (setup.user, setup.station)]
    advice = gain_advice(*ends, level_dbfs=-10, snr_db=25)  # distortion sets that SNR
    assert "lower" in advice and "raise" not in advice


def test_a_receiver_that_is_turned_down_is_not_cured_by_more_transmit_power():
    setup = load_link_file("b210")
    receiver = replace(setup.station, rx_gain_db=0)
    budget = cabled_budget(setup.link, setup.user, receiver)
    advice = gain_advice(setup.user, receiver, budget.level_dbfs, budget.snr_db)
    assert followed(advice, receiver).rx_gain_db > 40
    assert followed(advice, setup.user).tx_gain_db == pytest.approx(60, abs=1)


def test_what_no_gain_can_mend_is_put_on_the_cables():
    setup = load_link_file("x310")
    assert "missing in the cables" in gain_advice(setup.user, setup.station, -100, -30)
    assert "dB of attenuation" in gain_advice(
        setup.user, replace(setup.station, rx_gain_db=0), -5, 50
    )


def test_the_link_command_tells_of_a_deaf_receiver_and_of_one_in_danger(tmp_path, capsys):
    path = tmp_path / "link.toml"
    path.write_text(preset_text("b210").replace("tx_gain_db = 60", "tx_gain_db = 0"))
    assert cli.main(["link", str(path)]) == 0
    assert "raise [user] tx_gain_db to 60" in capsys.readouterr().out
    assert cli.main(["link", "n310", "--attenuation", "0"]) == 0
    assert "over the receiver's -15 dBm" in capsys.readouterr().out
