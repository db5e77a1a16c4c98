import numpy as np
import pytest
from gnuradio.fddcsi import Link
from gnuradio.fddcsi.estimation import Paths, channel_response
from support import reference_nomp


def make_link(subcarriers=64, antennas=4):
    return Link(
        antennas=antennas,
        subcarriers=subcarriers,
        subcarrier_spacing=75e3,
        uplink_carrier=3.5e9,
        downlink_carrier=3.8e9,
    )


@pytest.mark.parametrize("narrowband", [False, True])
@pytest.mark.parametrize("shape", [(2, 1), (17, 3), (1200, 32), (32768, 2), (301, 256)])
def test_response_follows_the_formula(shape, narrowband):
    band = make_link(*shape).downlink
    paths = [-3e-6, 1e-7, 6e-6], [-1.5, 0.2, 0.9], [1, 0.5j, -0.3 + 0.1j]
    channel = channel_response(band, *paths, narrowband)
    assert channel.dtype == np.complex64
    np.testing.assert_allclose(
        channel, reference_nomp.response(band, *paths, narrowband), atol=1e-4
    )


def test_no_paths_make_a_zero_channel():
    paths = Paths(link=make_link(), delay=[], angle=[], gain=[])
    assert len(paths) == 0
    np.testing.assert_array_equal(paths.uplink_channel(), np.zeros((64, 4)))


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
