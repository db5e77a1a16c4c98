import numpy as np
import pytest
from gnuradio.fddcsi import Paths, channel_response
from support import physics
from support.links import make_link

PATHS = [-3e-6, 1e-7, 6e-6], [-1.5, 0.2, 0.9], [1, 0.5j, -0.3 + 0.1j]


@pytest.mark.parametrize("shape", [(2, 1), (17, 3), (1200, 32), (32768, 2), (301, 256)])
def test_response_follows_the_formula(shape):
    band = make_link(subcarriers=shape[0], antennas=shape[1]).downlink
    channel = channel_response(band, *PATHS)
    assert channel.dtype == np.complex64
    np.testing.assert_allclose(channel, physics.response(band, *PATHS), atol=1e-4)


def test_narrowband_response_steers_every_tone_as_the_carrier():
    band = make_link(subcarriers=1200, antennas=32).uplink
    expected = 0
    for delay, angle, gain in zip(*PATHS, strict=True):
        tones = np.exp(-2j * np.pi * band.offsets * delay)
        expected += gain * np.outer(tones, np.exp(-1j * np.pi * np.arange(-16, 16) * np.sin(angle)))
    np.testing.assert_allclose(channel_response(band, *PATHS, narrowband=True), expected, atol=1e-4)


def test_no_paths_make_a_zero_channel():
    paths = Paths(link=make_link(), delay=[], angle=[], gain=[])
    assert len(paths) == 0
    np.testing.assert_array_equal(paths.uplink_channel(), np.zeros((300, 4)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delay": [0, 1e-7]}, "one entry for each path"),
        ({"angle": [np.nan]}, "angle must be finite"),
        ({"delay": [1j]}, "delay must be a vector"),
        ({"gain": [[1]]}, "gain must be a vector"),
        ({"ids": [1, 2]}, "ids must have"),
        ({"noise_variance": -1}, "noise_variance must not be negative"),
    ],
)
def test_bad_paths_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        Paths(link=make_link(), **{"delay": [0], "angle": [0], "gain": [1]} | change)
