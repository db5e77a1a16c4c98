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


def rich(link, rng):
    """Hundreds of rays of like power from all directions."""
    delay = rng.uniform(0, link.subcarriers / 16, 400) * cell(link)
    return faded(link, rng, delay, rng.uniform(-1.4, 1.4, 400), np.ones(400))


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


def run_loop(link, channels, rng, snr_db=10, **options):
    uplink, truth = (at_snr(channel, snr_db) for channel in channels)
    paths = PathEstimator(link).estimate(uplink + gaussian(rng, *uplink.shape))
    plan = downlink.plan_pilots(link, paths, **options)
    channel, report = feed_back(plan, pilots(plan, truth) + gaussian(rng, len(plan.symbol)))
    error = nmse_db(channel, truth, link.downlink_mask)
    return SimpleNamespace(paths=paths, plan=plan, report=report, channel=channel, nmse_db=error)


def run_loops(link, scene, trials, seed=0, **options):
    """The same seed gives the same scenes, whatever the options."""
    rngs = (np.random.default_rng([seed, trial]) for trial in range(trials))
    return [run_loop(link, scene(link, rng), rng, **options) for rng in rngs]


def median_nmse_db(loops):
    return np.median([loop.nmse_db for loop in loops])
