"""5G's codebooks, against the standard's sizes and formulas, and against theory."""

import numpy as np
import pytest
from comparison.coefficients import AMPLITUDES, REFERENCES, quantise
from comparison.port_selection import RELEASE_17, PortCodebook, form_ports, port_taps
from comparison.type2 import RELEASE_16, RELEASE_18, Type2Codebook
from support.downlink_loop import gaussian

COLUMNS, ROWS, SUBBANDS, BLOCKS = 8, 2, 13, 52
PLACES = (np.arange(BLOCKS) - 1.5) / 4  # in subbands


def type2(row, periods=1):
    return Type2Codebook(COLUMNS, ROWS, BLOCKS, *row, periods)


def missed(csi, channel):
    """The mean share of the channel's power that a beam along the CSI misses."""
    caught = abs((csi.conj() * channel).sum(-1)) ** 2 / (abs(csi) ** 2).sum(-1)
    return np.mean(1 - caught / (abs(channel) ** 2).sum(-1))


def precoder(terms, periods=1):
    """Table 5.2.2.2.10-2 of TS 38.214. A term is (polarisation, m1, m2, n3, n4, coefficient)."""
    total = np.zeros((periods, BLOCKS, 2, ROWS, COLUMNS), complex)
    period, place, row, column = np.meshgrid(
        range(periods), PLACES, range(ROWS), range(COLUMNS), indexing="ij"
    )
    for polarisation, m1, m2, n3, n4, coefficient in terms:
        turns = m1 * column / (4 * COLUMNS) + m2 * row / (4 * ROWS)
        turns = turns + n3 * place / SUBBANDS + n4 * period / periods
        total[:, :, polarisation] += coefficient * np.exp(2j * np.pi * turns)
    return total.reshape(1, periods, BLOCKS, -1)


def test_release_16_has_the_sizes_that_are_quoted_for_32_ports_and_13_subbands():
    codebooks = [type2(RELEASE_16[number]) for number in range(1, 7)]
    assert [each.bits(each.most_coefficients) for each in codebooks] == [62, 91, 111, 168, 225, 279]


@pytest.mark.parametrize(
    ("codebook", "count", "fields"),
    [  # i11, i12, i16, i1,10, i17, i18, i23, i24 and i25 of TS 38.212, worked out one by one
        (type2(RELEASE_16[8]), 36, [4, 13, 8, 0, 48, 6, 4, 105, 140]),
        (type2(RELEASE_18[1]), 2, [4, 7, 4, 0, 8, 1, 4, 3, 4]),
        (type2(RELEASE_18[2], periods=2), 16, [4, 7, 8, 0, 32, 4, 4, 45, 60]),
        (type2(RELEASE_18[7], periods=4), 56, [4, 11, 10, 2, 112, 6, 4, 165, 220]),
        (type2(RELEASE_18[9], periods=8), 72, [4, 13, 8, 3, 96, 7, 4, 213, 284]),
        (PortCodebook(32, *RELEASE_17[1]), 12, [0, 11, 0, 0, 24, 5, 4, 33, 44]),
        (PortCodebook(32, *RELEASE_17[4]), 32, [0, 0, 0, 0, 0, 5, 4, 93, 124]),
        (PortCodebook(16, *RELEASE_17[5]), 8, [0, 7, 2, 0, 16, 4, 4, 21, 28]),
        (PortCodebook(24, *RELEASE_17[8]), 36, [0, 0, 2, 0, 48, 6, 4, 105, 140]),
    ],
)
def test_the_largest_report_has_the_bits_of_its_fields(codebook, count, fields):
    assert codebook.most_coefficients == count
    assert codebook.bits(count) == sum(fields)


def test_what_the_standard_bars_is_not_allowed():
    assert [n for n, row in RELEASE_17.items() if not PortCodebook(32, *row).allowed] == [7, 8]
    assert all(PortCodebook(24, *row).allowed for row in RELEASE_17.values())
    barred = [n for n, row in RELEASE_16.items() if not Type2Codebook(4, 2, 52, *row).allowed]
    assert barred == [7, 8]


def test_the_amplitudes_are_those_of_the_tables():
    assert REFERENCES[[1, 2, 7, 12, 15]] == pytest.approx(
        [128**-0.5, 8192**-0.25, 0.25, 8**-0.25, 1]
    )
    assert AMPLITUDES[[0, 3, 6, 7]] == pytest.approx([1 / (8 * 2**0.5), 0.25, 0.5**0.5, 1])


def test_rounding_adds_about_the_error_of_uniform_steps_in_phase_and_log_amplitude():
    rng, shape = np.random.default_rng(0), (20, 2, 200)
    values = 10 ** rng.uniform(-0.9, 0, shape) * np.exp(2j * np.pi * rng.random(shape))
    values[:, 1] /= 5  # without its own reference, much of this polarisation would be lost
    rounded = quantise(values, 400).values
    theory = ((2 * np.pi / 16) ** 2 + (np.log(2) / 2) ** 2) / 12
    for polarisation in (0, 1):
        error = missed(rounded[:, polarisation], values[:, polarisation])
        assert error == pytest.approx(theory, rel=0.15)


@pytest.mark.parametrize("periods", [1, 2, 4, 8])
def test_a_codeword_comes_back_exactly_whatever_its_common_delay_and_phase(periods):
    turn, shift = np.exp(2j * np.pi / 16), periods * 3 // 4
    terms = [
        (1, 5, 3, 0, 0, 1),
        (1, 17, 7, 2, shift, turn**3 / 2),
        (0, 5, 3, -1, 0, turn**9 * 2**-1.25),
        (0, 29, 3, 7, shift, turn**14 * 2**-2.25),
        (0, 1, 7, 2, 0, turn * 2**-1.75),
    ]
    channel = precoder(terms, periods).conj() * np.exp(1j * (0.4 - 1.3 * PLACES))[:, None]
    codebook = type2(RELEASE_18[5], periods)
    report = codebook.encode(channel)
    assert report.coefficients.count == [5]
    assert missed(codebook.decode(report), channel) < 1e-5


def test_a_precoder_spends_nothing_on_the_phase_of_each_block():
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((BLOCKS, 1)))
    channel = turns * precoder([(0, 6, 1, 0, 0, 1), (1, 14, 5, 3, 0, 0.5j)]).conj()
    codebook = type2(RELEASE_16[1])
    assert missed(codebook.decode(codebook.encode(channel)), channel) < 1e-5


def test_the_search_finds_the_phases_when_no_beam_is_flat():
    terms = [(0, 6, 1, 0, 0, 1), (0, 6, 1, 2, 0, 0.5), (1, 14, 5, 3, 0, 0.5j), (1, 6, 1, 0, 0, 0.5)]
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((BLOCKS, 1)))
    channel, codebook = turns * precoder(terms).conj(), type2(RELEASE_16[1])
    assert missed(codebook.decode(codebook.encode(channel)), channel) < 0.02


def test_a_wave_midway_between_rotations_loses_what_the_dirichlet_kernel_says():
    channel, codebook = precoder([(0, 8.5, 0, 0, 0, 1)]).conj(), type2((1, 1 / 13, 1))
    kept = (np.sinc(1 / 8) / np.sinc(1 / 8 / COLUMNS)) ** 2
    assert missed(codebook.decode(codebook.encode(channel)), channel) == pytest.approx(
        1 - kept, 1e-3
    )


@pytest.mark.parametrize("periods", [1, 4])
def test_a_report_holds_only_what_its_bits_can_say(periods):
    codebook = type2(RELEASE_18[3], periods)
    report = codebook.encode(gaussian(np.random.default_rng(1), 5, periods, BLOCKS, 32))
    fields = report.coefficients
    assert (fields.count == codebook.most_coefficients).all()
    assert (report.delays[:, 0] == 0).all() and (report.dopplers[:, 0] == 0).all()
    for indices in (report.beams, report.delays % SUBBANDS, report.dopplers):
        assert (np.diff(indices) > 0).all()
    assert fields.reference.min() >= 1 and fields.amplitude.min() >= 0 and fields.phase.min() >= 0
    at_first_delay = fields.values.reshape(5, 8, 4, -1)[:, :, 0, 0]
    assert (at_first_delay == 1).any(axis=1).all()


def test_ports_are_orthonormal_and_the_first_is_the_strongest_path():
    responses = gaussian(np.random.default_rng(2), 3, BLOCKS, 16)
    ports = form_ports(responses, np.array([0.01, 1, 0.1]), 4).reshape(4, -1)
    assert ports @ ports.conj().T == pytest.approx(np.diag([1, 1, 1, 0]), abs=1e-5)
    assert missed(ports[0].conj(), responses[1].ravel()) < 1e-3


@pytest.mark.parametrize(("number", "late"), [(1, 0), (4, 0), (5, 2), (8, 3)])
def test_port_selection_leaves_only_the_rounding_of_paths_that_the_station_knows(number, late):
    """With two delays, one path may come later than the station expects."""
    rng, known = np.random.default_rng(3), []
    for beam, delay in [(1, 0), (2, 4.6), (19, 1.2)]:
        known.append(precoder([(0, beam, 1, delay, 0, 1)])[0, 0, :, :16].conj())
    ports = form_ports(np.array(known), np.array([1, 0.5, 0.2]), 8)
    known[2] = known[2] * np.exp(-2j * np.pi * late * PLACES / SUBBANDS)[:, None]
    gains = np.exp(2j * np.pi * rng.random((10, 2, 3))) * [1, 0.7, 0.5]
    channel = np.einsum("rsp,pbm->rbsm", gains, known).reshape(10, BLOCKS, 32)
    codebook = PortCodebook(16, *RELEASE_17[number])
    report = codebook.encode(port_taps(channel, ports))
    assert missed(codebook.decode(report, np.array([ports] * 10)), channel) < 0.025


def test_a_path_that_two_ports_report_counts_once():
    paths = [
        precoder([(0, beam, 1, delay, 0, 1)])[0, 0, :, :16].conj()
        for beam, delay in [(1, 0), (1, 2), (9, 0)]
    ]
    ports = form_ports(np.array(paths), np.array([1, 0.5, 0.2]), 4)
    channel = np.tile(sum(paths), 2)[None]
    codebook = PortCodebook(8, *RELEASE_17[8])
    report = codebook.encode(port_taps(channel, ports))
    assert report.coefficients.count == [8]
    assert missed(codebook.decode(report, ports[None]), channel) < 5e-3
