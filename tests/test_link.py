import numpy as np
import pytest
from gnuradio import fddcsi
from support.links import make_link


def test_defaults_are_the_papers_numerology():
    link = make_link(subcarriers=1200)
    assert (link.fft_size, link.sample_rate) == (2048, 153.6e6)
    assert link.element_spacing == pytest.approx(299792458 / 3.5e9 / 2)


def test_on_air_masks_each_bands_dc_tone_and_keeps_the_rest():
    link = make_link(subcarriers=9, downlink_subcarriers=6, uplink_mask=np.arange(9) > 0).on_air()
    assert np.flatnonzero(~link.uplink.mask).tolist() == [0, 4]
    assert np.flatnonzero(~link.downlink.mask).tolist() == [3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"antennas": 0}, "antennas must be from 1"),
        ({"antennas": 2.5}, "whole number"),
        ({"subcarriers": 10**9}, "subcarriers must be from"),
        ({"antennas": 1024, "subcarriers": 32768}, "over the limit"),
        ({"uplink_carrier": 3.5}, "give it in Hz"),
        ({"subcarrier_spacing": float("nan")}, "finite"),
        ({"uplink_mask": [True]}, "one for each subcarrier"),
        ({"downlink_mask": np.zeros(300, bool)}, "no usable"),
        ({"fft_size": 64}, "fft_size"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        make_link(**change)


def test_arguments_are_keyword_only():
    with pytest.raises(TypeError):
        fddcsi.Link(4, 1200, 75e3, 3.5e9, 3.8e9)
