"""The over-the-air analysis, on measurements whose paths and noise are known."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.reproduce.experiment import column
from gnuradio.fddcsi.reproduce.lmmse import smoothed
from gnuradio.fddcsi.reproduce.over_the_air import OverTheAir, paper_bands
from support.measurements import CARRIER, GAIN, SPACING, channel, noise


def measurement(h, spacing=SPACING):
    return fddcsi.Measurement(h=h.astype(np.complex64), subcarrier_spacing=spacing, carrier=CARRIER)


def flat(tones, spacing):
    return measurement(np.ones((1, tones, 1)), spacing)


def test_the_papers_bands_lie_in_the_central_90_megahertz():
    bands, note = paper_bands(flat(2048, 75e3))
    assert (bands.uplink, bands.downlink, note) == (slice(424, 1024), slice(1424, 1624), None)


@pytest.mark.parametrize(("spacing", "cause"), [(100e3, "spans 60 MHz"), (10e6, "10 MHz apart")])
def test_bands_that_do_not_suit_are_scaled_with_a_note(spacing, cause):
    bands, note = paper_bands(flat(600, spacing))
    assert (bands.uplink, bands.downlink) == (slice(0, 300), slice(500, 600))
    assert cause in note and f"scaled by {600 * spacing / 90e6:.4g}" in note
    with pytest.raises(ValueError, match=cause):
        paper_bands(flat(600, spacing), 1)


@pytest.mark.parametrize("tones", [96, 245, 30011])
def test_the_scales_that_the_note_offers_work(tones):
    narrow = flat(tones, 1234.5)
    least, _, most = paper_bands(narrow)[1].split()[-3:]
    assert len(narrow.frequencies[paper_bands(narrow, float(least))[0].downlink]) == 16
    assert paper_bands(narrow, float(most))[0].downlink.stop > 0.999 * tones


def test_too_few_tones_are_refused():
    with pytest.raises(ValueError, match="spans 64 subcarriers"):
        paper_bands(flat(64, SPACING))


@pytest.mark.parametrize(
    ("tones", "antennas", "nulls"),
    [(600, 1, []), (288, 4, [20, 75, 143, 144, 145, 250]), (1400, 2, [])],
)
@pytest.mark.parametrize("variance", [1e-1, 1e-4])
def test_the_lmmse_reference_finds_the_noise_and_removes_most(tones, antennas, nulls, variance):
    truth = channel(tones, antennas)
    heard = truth + noise(truth.shape, variance)
    heard[nulls] = 0
    estimate, found = smoothed(heard)
    assert 10 * np.log10(found / variance) == pytest.approx(0, abs=1)
    assert np.mean(abs(estimate - truth) ** 2) < variance / 8


def test_the_lmmse_reference_of_a_noiseless_channel_is_that_channel():
    assert fddcsi.nmse_db(smoothed(channel(288))[0], channel(288)) < -60


def analyse(h):
    measured = measurement(h)
    experiment = OverTheAir(measured, paper_bands(measured)[0], range(len(h)), 0)
    return experiment.results(trial() for trial in experiment.trials())


def test_errors_and_shares_of_known_paths():
    # The gains change smoothly in the gap between the bands.
    changing = np.sin(np.pi / 2 * np.clip((np.arange(288)[:, None] - 144) / 96, 0, 1)) ** 2
    h = channel(288) + changing * channel(288, gain=GAIN * [-2, 1j - 1, 0])
    errors, shares = analyse(h + noise((3, 288, 4), 1e-2))
    powers = abs(GAIN) ** 2
    assert len(errors.rows) == 24 and column(shares.rows, "paths") == [3] * 6
    for count, share in enumerate(powers.cumsum() / powers.sum(), 1):
        assert column(shares.rows, f"share_{count}") == pytest.approx([share] * 6, abs=0.02)

    def typical(name, estimate):
        return np.median(column(errors.rows, name, estimate=estimate))

    changed = np.sum(powers * [4, 2, 0]) / powers.sum()
    assert typical("measured_nmse_db", "inferred") == pytest.approx(10 * np.log10(changed), abs=0.5)
    floor = 10 * np.log10(1e-2 / powers.sum())
    assert typical("snr_db", "in_band") == pytest.approx(-floor, abs=1)
    for estimate in ("in_band", "reconstructed_k2", "reconstructed_k4"):
        assert typical("measured_nmse_db", estimate) == pytest.approx(floor, abs=1)
        assert typical("mse_db", estimate) < -5


def test_snapshots_without_a_band_are_counted_and_skipped():
    h = channel(288) + noise((2, 288, 4), 1e-2)
    h[0, 200:] = 0
    errors, _ = analyse(h)
    assert set(column(errors.rows, "snapshot")) == {1}
    assert "1 with too few tones" in errors.summary[0]


def test_noise_alone_gives_finite_results():
    for result in analyse(noise((2, 288, 2), 1)):
        numbers = [each for row in result.rows for each in row.values() if type(each) is not str]
        assert np.isfinite(numbers).all()
