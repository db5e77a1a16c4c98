"""Channels whose gains differ between the bands, and one turn of the loop over them."""

from types import SimpleNamespace

import numpy as np
from gnuradio.fddcsi import downlink
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.core.model import channel_response
from gnuradio.fddcsi.estimation import PathEstimator, Paths

from .multipath import delay_cell
from .physics import noise


def gaussian(rng, *shape):
    return noise(rng, shape)


def cell(link):
    """The delay that the uplink resolves."""
    return delay_cell(link.uplink)


def faded(link, rng, delay, angle, power):
    """The uplink and downlink of some rays, each with its own phase in each band."""
    return [
        channel_response(band, delay, angle, np.sqrt(power) * random_phases(rng, len(delay)))
        for band in (link.uplink, link.downlink)
    ]


def random_phases(rng, count):
    return np.exp(2j * np.pi * rng.random(count))


def specular(link, rng, count=6):
    """A few plane waves, up to 15 dB apart."""
    delay = rng.uniform(0, link.subcarriers / 16, count) * cell(link)
    return faded(link, rng, delay, rng.uniform(-1, 1, count), 10 ** rng.uniform(-1.5, 0, count))


def clustered(link, rng, count=8, rays=6, angle_spread=0.015):
    """Clusters up to 30 dB apart, each a main ray and weaker ones too close to resolve."""

    def around(centres, spread):
        return (centres[:, None] + spread * rng.normal(size=(count, rays))).ravel()

    delay = around(rng.uniform(0, link.subcarriers / 16, count), 0.15) * cell(link)
    angle = around(rng.uniform(-1, 1, count), angle_spread)
    power = np.outer(10 ** rng.uniform(-3, 0, count), 0.4 ** np.arange(rays))
    return faded(link, rng, delay, angle, power.ravel())


def fading(link, rng):
    """A few plane waves that fade independently, so that either band may lack one."""
    count = rng.integers(2, 11)
    delay, angle = rng.uniform(0, link.subcarriers / 36, count), rng.uniform(-1, 1, count)
    amplitude = 10 ** rng.uniform(-0.5, 0, count)
    return [
        channel_response(band, delay * cell(link), angle, amplitude * gaussian(rng, count))
        for band in (link.uplink, link.downlink)
    ]


def street(link, rng, count=30, rays=3):
    """Reflections over 45 dB, the weaker the more and later, each of rays that nearly coincide.

    Each band lacks a tenth of the weak reflections, as surfaces differ with frequency.
    """
    loss_db = 45 * np.sqrt(np.linspace(0, 1, count)) + 4 * rng.normal(size=count)
    delay = abs(loss_db * rng.exponential(link.subcarriers / 1500, count))
    angle = rng.uniform(-0.8, 0.8) + rng.uniform(0.1, 0.5) * rng.normal(size=count)
    apart = 10 ** rng.uniform(-2, 0, (count, 1)) * rng.normal(size=(2, count, rays))
    power = 10 ** (-(loss_db[:, None] + rng.uniform(0, 12, (count, rays))) / 10)
    delay, angle = (delay[:, None] + apart[0]) * cell(link), angle[:, None] + 0.04 * apart[1]
    delay, angle = delay.ravel(), np.arcsin(np.sin(angle.ravel()))
    seen = (rng.random((2, count, 1)) > 0.1) | (loss_db[:, None] < 15)
    gains = (seen * np.sqrt(power)).reshape(2, -1) * random_phases(rng, (2, count * rays))
    bands = link.uplink, link.downlink
    return [
        channel_response(band, delay, angle, gain) for band, gain in zip(bands, gains, strict=True)
    ]


def wide_clusters(link, rng, count=12, rays=12):
    """In the manner of 3GPP's models: the rays of a cluster share a delay and span some degrees."""
    delay = rng.exponential(1, count)
    power = np.exp(-1.5 * delay) * 10 ** (0.5 * rng.normal(size=count))
    spread = np.radians(rng.uniform(1, 5)) * rng.normal(size=(count, rays))
    angle = rng.uniform(-1, 1, (count, 1)) + spread
    delay *= link.subcarriers / 100 * cell(link)
    return faded(link, rng, delay.repeat(rays), angle.ravel(), power.repeat(rays))


def rich(link, rng):
    """Hundreds of rays of like power from all directions."""
    delay = rng.uniform(0, link.subcarriers / 16, 400) * cell(link)
    return faded(link, rng, delay, rng.uniform(-1.4, 1.4, 400), np.ones(400))


def uncalibrated(scene, chains="both"):
    """The scene through random chain phases: "rx", "tx", "both", or "equal" in both."""

    def through_chains(link, rng):
        uplink, truth = scene(link, rng)
        rx, tx = (random_phases(rng, link.antennas) for _ in range(2))
        rx, tx = {"both": (rx, tx), "equal": (rx, rx), "rx": (rx, 1), "tx": (1, tx)}[chains]
        return uplink * rx, truth * tx

    return through_chains


def known_paths(link, cells, angle, gain, noise_variance=0.1):
    delay = np.asarray(cells, float) * cell(link)
    return Paths(
        link=link,
        delay=delay,
        angle=angle,
        gain=gain,
        noise_variance=noise_variance,
        residual_power=noise_variance,
    )


def at_snr(channel, snr_db):
    return channel * np.sqrt(10 ** (snr_db / 10) / np.mean(abs(channel) ** 2))


def pilots(plan, channel):
    return (channel[plan.subcarrier] * plan.weights).sum(1)


def feed_back(plan, received, **options):
    """The reconstruction and the report, with only bytes passing between the ends."""
    heard = downlink.PilotPlan.from_bytes(plan.link, plan.to_bytes())
    data = downlink.estimate_gains(heard, received, **options).to_bytes()
    report = downlink.GainReport.from_bytes(plan, data)
    return downlink.reconstruct(plan, report), report


def unrounded_fit(plan, received, common_delay=True):
    """The user's fit before any bits are spent on it, and its channel."""
    fit = plan._model.fit_gains(*plan._grid, plan.symbols, plan.weights, received, common_delay)
    return fit, plan._model.reconstruct(fit.report)


def run_loop(link, channels, rng, snr_db=10, **options):
    uplink, truth = (at_snr(channel, snr_db) for channel in channels)
    paths = PathEstimator(link).estimate(uplink + gaussian(rng, *uplink.shape))
    plan = downlink.plan_pilots(link, paths, **options)
    channel, report = feed_back(plan, pilots(plan, truth) + gaussian(rng, len(plan.symbol)))
    error = nmse_db(channel, truth, link.downlink_mask)
    return SimpleNamespace(
        paths=paths, plan=plan, report=report, channel=channel, truth=truth, nmse_db=error
    )


def run_loops(link, scene, trials, seed=0, **options):
    """The same seed gives the same scenes, whatever the options."""
    rngs = (np.random.default_rng([seed, trial]) for trial in range(trials))
    return [run_loop(link, scene(link, rng), rng, **options) for rng in rngs]


def median_nmse_db(loops):
    return np.median([loop.nmse_db for loop in loops])
