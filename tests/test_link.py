import pickle
from dataclasses import replace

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


def test_replace_works_out_the_defaults_again():
    link = replace(pickle.loads(pickle.dumps(make_link())), subcarriers=1200, uplink_carrier=2e9)
    assert (link.downlink_subcarriers, link.fft_size, link.cyclic_prefix) == (1200, 2048, 256)
    assert link.uplink_mask.shape == link.downlink_mask.shape == (1200,)
    assert link.array == fddcsi.Array.line(4, 299792458 / 2e9 / 2)


def test_replace_keeps_what_was_chosen_even_if_it_equals_the_old_default():
    old = make_link(element_spacing=0.05)
    link = replace(old, subcarriers=100, uplink_carrier=2e9, fft_size=old.fft_size)
    assert (link.element_spacing, link.fft_size) == (0.05, 512)
    assert replace(link, fft_size=None).fft_size == 128


def test_replace_swaps_a_line_for_an_array_and_back():
    ring = fddcsi.Array.ring(6, 0.03)
    link = replace(make_link(element_spacing=0.05), array=ring)
    assert (link.antennas, link.element_spacing) == (6, pytest.approx(0.03))
    assert link.on_air().downlink.array == replace(link.uplink, carrier=1e9).array == ring
    assert replace(link, antennas=3).array.is_line
    assert replace(make_link(element_spacing=0.05), array="2x2").array.spacing == 0.05
    band = make_link(element_spacing=0.05).uplink
    assert replace(band, antennas=8).array == fddcsi.Array.line(8, 0.05)
    with pytest.raises(ValueError, match="give only the array"):
        replace(link, element_spacing=0.04)
    with pytest.raises(ValueError, match="the array has 6"):
        replace(link, array=ring, antennas=5)
