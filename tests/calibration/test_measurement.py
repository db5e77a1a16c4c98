"""The procedure on arrays, against chains that the test made."""

import numpy as np
import pytest
from gnuradio.fddcsi.calibration import probes
from gnuradio.fddcsi.calibration.measurement import ChainMeasurement
from gnuradio.fddcsi.calibration.smoothing import Smoother
from support.links import make_link
from support.physics import noise, response


def random_chains(rng, band):
    """Gain, phase, a delay of some nanoseconds, roll-off and a cable's echo."""
    offsets, count = band.offsets[:, None], band.antennas
    level = rng.uniform(0.8, 1.25, count) * np.exp(2j * np.pi * rng.random(count))
    echo = 0.05 * noise(rng, (count,)) * np.exp(-2j * np.pi * offsets * 30e-9)
    delay = np.exp(-2j * np.pi * offsets * rng.uniform(-20e-9, 20e-9, count))
    return level * delay * (1 - 0.15 * (offsets / offsets.max()) ** 2) * (1 + echo)


def measure(link, rx, tx, angle=0.0, variance=0.03, echo=0.0, wander=0.0):
    link, rng = link.on_air(), np.random.default_rng(5)
    measurement, smoother = ChainMeasurement(link, angle, 16, True), Smoother(link.downlink)

    def air(band):
        delay, gain = rng.uniform(-1e-7, 1e-7), np.exp(2j * np.pi * rng.random())
        paths = response(band, [delay, delay + 9e-7], [angle, 1], [gain, echo * gain])
        return paths * np.exp(1j * wander * rng.normal() * (np.arange(link.antennas) == 1))

    for number in range(200):
        measurement.add_sounding(air(link.uplink) * rx + noise(rng, rx.shape, variance), variance)
        heard = (measurement.next_probe(number)[0] * air(link.downlink) * tx).sum(2)
        heard += noise(rng, heard.shape, variance)
        measurement.add_answer(probes.write_answer(smoother, number, heard, variance))
        if measurement.progress == 1:
            return measurement.result()
    raise AssertionError("the measurement never completed")


def error_db(measured, true, mask):
    """Against channel 0, which removes what the chains have in common."""
    ratio = (measured / true)[mask]
    return 10 * np.log10(np.mean(abs(ratio[:, 1:] / ratio[:, :1] - 1) ** 2))


def chains_of(link):
    rng = np.random.default_rng(1)
    return random_chains(rng, link.uplink), random_chains(rng, link.downlink)


@pytest.mark.parametrize(("antennas", "angle"), [(2, 0), (4, 0), (4, 0.5), (9, -0.3)])
def test_rx_and_tx_chains_are_measured_separately_on_each_subcarrier(antennas, angle):
    mask = (np.arange(300) > 5) & (abs(np.arange(300) - 70) > 2)
    link = make_link(antennas=antennas, downlink_subcarriers=401, uplink_mask=mask)
    rx, tx = chains_of(link)
    calibration = measure(link, rx, tx, angle)
    assert error_db(calibration.rx, rx, mask) < -33
    assert error_db(calibration.tx, tx, link.downlink_mask) < -33
    roll_off = abs(calibration.tx / tx)
    assert roll_off.std() < 0.02 * roll_off.mean()
    assert np.mean(abs(1 / calibration.tx) ** 2) == pytest.approx(1, rel=0.01)
    calibration.require_setup(link)


@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize("direction", ["RX", "TX"])
def test_a_dead_channel_is_named(direction, channel):
    link = make_link()
    chains = dict(zip(("RX", "TX"), chains_of(link), strict=True))
    chains[direction][:, channel] = 0
    with pytest.raises(ValueError, match=f"^{direction} channel {channel} is dead"):
        measure(link, *chains.values())


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"variance": 2.5}, "too noisy"),
        ({"echo": 0.5}, "more than one path"),
        ({"wander": 0.5}, "RX channel 1 does not hold still"),
    ],
)
def test_a_poor_reference_is_refused(fault, message):
    link = make_link()
    with pytest.raises(ValueError, match=message):
        measure(link, *chains_of(link), **fault)


def test_a_second_measurement_names_only_the_chain_that_moved():
    link = make_link()
    rx, tx = chains_of(link)
    first = measure(link, rx, tx)
    assert first.changes(measure(link, 0.5j * rx, -tx)) == []
    [change] = first.changes(measure(link, rx, tx * np.exp(1j * np.radians([0, 0, 0, 40]))))
    assert change.startswith("TX channel 3 has moved by 40°")


def test_a_spoilt_answer_is_an_error_or_ignored():
    link, rng = make_link().on_air(), np.random.default_rng(0)
    measurement, smoother = ChainMeasurement(link, 0, 16, True), Smoother(link.downlink)
    answer = probes.write_answer(smoother, 0, noise(rng, (4, 300)), 0.1)
    refused = 0
    for length in range(len(answer)):
        for data in (answer[:length], rng.bytes(length)):
            try:
                measurement.add_answer(data)
            except ValueError:
                refused += 1
    assert refused > 1.9 * len(answer)
    assert measurement.progress == 0
