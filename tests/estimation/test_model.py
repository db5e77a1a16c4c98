import numpy as np
import pytest
from gnuradio.fddcsi import Paths, channel_response
from support import physics
from support.arrays import ARRAYS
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


@pytest.mark.parametrize("narrowband", [False, True])
@pytest.mark.parametrize("name", ARRAYS)
def test_response_of_any_array_follows_the_formula(name, narrowband):
    band = make_link(antennas=None, array=ARRAYS[name], subcarrier_spacing=1e6).downlink
    delay, angle, gain = PATHS
    if band.array.polarisations == 2:
        gain = np.c_[gain, [0.2, -1, 1j]]
    arguments = band, np.multiply(delay, 0.05), angle, gain, narrowband
    np.testing.assert_allclose(
        channel_response(*arguments, elevation=[0.3, -1, 0]),
        physics.response(*arguments, elevation=[0.3, -1, 0]),
        atol=1e-4,
    )


def test_a_path_from_above_reaches_the_upper_antenna_first():
    band = make_link(antennas=None, array="1x2").uplink
    lower, upper = channel_response(band, 0, 0, 1, elevation=np.pi / 6)[150]
    assert np.angle(upper / lower) == pytest.approx(np.pi / 2, abs=1e-5)


def two_polarisations(**changes):
    fields = {"delay": [1e-7, 2e-7], "angle": [0.1, 0], "elevation": [0, -0.5], "ids": [7, 3]}
    link = make_link(antennas=None, array="2x1x2")
    return Paths(link=link, **fields | {"gain": [[1, 1j], [0.1, 0]]} | changes)


def test_paths_can_be_indexed_and_iterated():
    paths = two_polarisations(noise_variance=0.5)
    assert [(path.id, path.power) for path in paths] == [(7, 1), (3, pytest.approx(0.005))]
    assert (paths[-1].elevation, paths[0].gain.tolist()) == (-0.5, [1, 1j])
    for weak in (paths[1:], paths[[1]], paths[paths.power < 0.1]):
        assert (weak.ids.tolist(), weak.gain.tolist(), weak.noise_variance) == (
            [3],
            [[0.1, 0]],
            0.5,
        )
    assert len(paths[:0]) == 0


def test_paths_print_as_a_table():
    header, first, second = str(two_polarisations()).splitlines()
    assert header.split()[:6] == ["path", "id", "delay", "(ns)", "angle", "(°)"]
    assert first.split() == ["0", "7", "100.0", "5.7", "0.0", "0.0", "0.0", "0.0", "90.0"]
    assert second.split()[4:6] == ["-28.6", "-20.0"]


def test_two_polarisations_need_two_gains():
    with pytest.raises(ValueError, match=r"\[path, 2\]"):
        two_polarisations(gain=[1, 1])
