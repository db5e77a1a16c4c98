"""The CDL benchmark's rival codebook, against theory."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import beamforming_loss_db, nmse_db
from support.downlink_loop import gaussian

MODULE = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "cdl_codebook.py"))
Codebook, Parameters = MODULE["Codebook"], MODULE["Parameters"]
SUBBANDS, PORTS = 50, 16
PLACES = np.arange(SUBBANDS)


def waves(delay, beam, gain, places=PLACES):
    """Delays and beams are in DFT bins."""
    across_band = np.exp(-2j * np.pi * np.outer(places, delay) / SUBBANDS)
    return across_band * gain @ np.exp(-2j * np.pi * np.outer(beam, np.arange(PORTS)) / PORTS)


def round_trip(pilots, parameters, budget=2000, precoder=False, places=PLACES):
    codebook = Codebook(SUBBANDS, PORTS, parameters, budget, precoder)
    return codebook.decode(codebook.encode(pilots), places)


@pytest.mark.parametrize("first", [-2.75, 0, 20.5])
def test_a_codeword_on_a_rotated_grid_comes_back_exactly_between_the_pilots_too(first):
    paths = first + np.array([0, 7, -1]), [3.25, 9.25, 3.25], 10 ** (-np.arange(3) * 0.3) * 1j
    fine = np.arange(4 * SUBBANDS) / 4
    decoded = round_trip(waves(*paths), Parameters(2, 3, 16, 6, 4), places=fine)
    assert nmse_db(decoded, waves(*paths, fine)) < -80


def test_a_wave_midway_between_rotations_loses_what_the_dirichlet_kernel_says():
    truth = waves([5], [2.125], [1])
    kept = (np.sinc(1 / 8) / np.sinc(1 / 8 / PORTS)) ** 2
    loss = beamforming_loss_db(round_trip(truth, Parameters(1, 1, 8, 3, 4)), truth)
    assert loss == pytest.approx(-10 * np.log10(kept), abs=1e-3)


def test_rounding_adds_the_error_of_uniform_steps_in_phase_and_log_amplitude():
    rng, ratios = np.random.default_rng(0), []
    delay, beam = np.divmod(np.arange(64), 8)
    for _ in range(20):
        gain = 10 ** rng.uniform(-0.9, 0, 64) * np.exp(2j * np.pi * rng.random(64))
        truth = waves(delay, beam, gain)
        ratios.append(10 ** (nmse_db(round_trip(truth, Parameters(8, 8, 32, 3, 4)), truth) / 10))
    theory = ((2 * np.pi / 16) ** 2 + (3 / 20 * np.log(10)) ** 2) / 12
    assert np.mean(ratios) == pytest.approx(theory, rel=0.15)


def test_bits_are_those_of_every_field():
    parameters = Parameters(beams=2, delays=2, window=9, amplitude_bits=3, phase_bits=4)
    rotation, beams, other_delay, strongest, two_of_three, values = 4, 120, 8, 2, 3, 2**14
    shape = rotation * beams * other_delay * strongest * two_of_three * values
    delay, scale, phase = 4 * SUBBANDS, 256, 16
    for precoder, count in [(True, shape), (False, shape * delay * scale * phase)]:
        bits = Codebook(SUBBANDS, PORTS, parameters, 100, precoder).bits(3)
        assert 2 ** (bits - 1) < count <= 2**bits


@pytest.mark.parametrize("precoder", [False, True])
@pytest.mark.parametrize("budget", [48, 100, 150])
def test_a_report_fills_its_budget_and_holds_only_what_was_counted(budget, precoder):
    codebook = Codebook(SUBBANDS, PORTS, Parameters(4, 6, 16, 3, 4), budget, precoder)
    report = codebook.encode(gaussian(np.random.default_rng(budget), SUBBANDS, PORTS))
    count = len(report.phase)
    assert codebook.bits(count) <= budget < codebook.bits(count + 1)
    assert len(set(report.beam)) <= 4
    assert len(set(report.beam % 4)) == 1
    assert len(set(report.delay)) <= 6
    assert set(report.delay) <= set(range(-16, 48, 4))
    assert set(report.amplitude) <= set(range(8))
    assert set(report.phase) <= set(range(16))
    assert report.delay[0] == report.amplitude[0] == 0
    assert not precoder or report.scale == report.strongest_delay == report.phase[0] == 0


def test_a_precoder_spends_nothing_on_the_phase_of_each_subband():
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((SUBBANDS, 1)))
    truth = turns * waves([0, 0], [1.5, 6.5], [1, 10**-0.3 * 1j])
    decoded = round_trip(truth, Parameters(2, 1, 8, 3, 4), budget=20, precoder=True)
    assert beamforming_loss_db(decoded, truth) < 1e-3
