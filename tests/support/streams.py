"""Users who walk among rays, written out from the physics, and ends that exchange only bytes."""

import numpy as np
from gnuradio import fddcsi

from .links import make_link
from .physics import SPEED_OF_LIGHT, noise, response

PERIOD = 5e-3


def stream_link(array="4", **changes):
    settings = {
        "subcarriers": 128,
        "subcarrier_spacing": 120e3,
        "sounding_period": PERIOD,
        "turnaround": 0.4 * PERIOD,
    }
    return make_link(antennas=None, array=array, **settings | changes)


def speed_of(link, wavelengths_a_period):
    return wavelengths_a_period * SPEED_OF_LIGHT / link.downlink_carrier / link.sounding_period


class Walk:
    """`walk(band, time)` is the channel, of about unit power, of a user on a gentle curve.

    Each reflection is `rays` rays that nearly coincide at the array and come from anywhere at the
    user. Reflections span `span_db`, and each band sees them with its own phases and strengths.
    """

    def __init__(self, link, seed, speed=0.0, count=5, rays=2, span_db=20, fading_db=2):
        rng = np.random.default_rng(seed)
        cell = 1 / (link.subcarriers * link.subcarrier_spacing)

        def around(centres, spread):
            return (centres[:, None] + spread * rng.normal(size=(count, rays))).ravel()

        loss_db = span_db * np.sqrt(np.linspace(0, 1, count))
        self.delay = around(np.r_[0, rng.uniform(1, 14, count - 1)], 0.1) * cell
        self.angle = around(rng.uniform(-0.4, 0.4) + rng.uniform(-0.6, 0.6, count), 0.01)
        self.elevation = around(rng.uniform(-0.3, 0.3, count), 0.01)
        self.speed, self._bearing = speed, rng.uniform(0, 2 * np.pi, count * rays)
        self._bands = {}
        for band in link.uplink, link.downlink:
            level_db = -np.add.outer(
                loss_db + fading_db * rng.normal(size=count), 8 * np.arange(rays)
            )
            shape = count * rays, link.array.polarisations
            gain = 10 ** (level_db.reshape(-1, 1) / 20) * np.exp(2j * np.pi * rng.random(shape))
            gain /= np.linalg.norm(gain[:, 0])
            self._bands[band.carrier] = self._rays(band, gain)

    def _rays(self, band, gain):
        each = zip(self.delay, self.angle, self.elevation, gain, strict=True)
        rays = [response(band, [d], a, g, elevation=e) for d, a, e, g in each]
        return np.stack(rays, axis=2).astype(np.complex64)

    def add_downlink_path(self, link, delay, angle, gain):
        """Replaces the last ray, in the downlink alone."""
        band = link.downlink
        self._bands[band.carrier][..., -1] = response(band, [delay], angle, gain)

    def __call__(self, band, time):
        turn_rate = 0.3
        along = np.sin(turn_rate * time - self._bearing) + np.sin(self._bearing)
        nearer = self.speed * along / turn_rate / SPEED_OF_LIGHT
        turn = np.exp(2j * np.pi * np.outer(band.carrier + band.offsets, nearer))
        return (self._bands[band.carrier] @ turn.astype(np.complex64)[:, :, None])[..., 0]


def random_chains(band, rng, delay=15e-9):
    size = band.antennas
    turns = rng.random(size) - np.outer(band.offsets, rng.uniform(-delay, delay, size))
    return 10 ** (rng.uniform(-1.5, 1.5, size) / 20) * np.exp(2j * np.pi * turns)


class Air:
    """Every burst has its own phase and timing. `rx` and `tx` are the station's chains."""

    def __init__(self, link, channel, snr_db=15, seed=0):
        self.link, self.channel, self.rx, self.tx = link, channel, 1, 1
        self.rng, self._variance = np.random.default_rng(seed), 10 ** (-snr_db / 10)

    def downlink(self, time):
        return self.channel(self.link.downlink, time) * self.tx

    def sounding(self, time):
        band = self.link.uplink
        return self.noisy(self.channel(band, time) * self.rx * self._clock(band))

    def as_heard(self, time):
        return self.downlink(time) * self._clock(self.link.downlink)

    def pilots(self, plan, time):
        return self.noisy((self.as_heard(time)[plan.subcarrier] * plan.weights).sum(1))

    def _clock(self, band):
        turns = self.rng.random() - band.offsets * self.rng.uniform(-60e-9, 60e-9)
        return np.exp(2j * np.pi * turns)[:, None]

    def noisy(self, values):
        return (values + noise(self.rng, values.shape, self._variance)).astype(np.complex64)


class Ends(Air):
    def __init__(self, link, channel, snr_db=15, seed=0, **options):
        super().__init__(link, channel, snr_db, seed)
        self.station, self.user = fddcsi.StationLoop(link, **options), fddcsi.UserLoop(link)
        self.count, self.sizes = 0, []

    @property
    def pilot_time(self):
        """Of the newest burst."""
        return (self.count - 1) * self.link.sounding_period + self.link.turnaround

    def announce(self):
        now = self.count * self.link.sounding_period
        self.count += 1
        self.plan = self.station.plan(self.sounding(now), time=now)
        return self.plan.to_bytes(), self.pilots(self.plan, self.pilot_time)

    def exchange(self):
        """The next report, not yet delivered."""
        announcement, received = self.announce()
        report = self.user.answer(announcement, received)
        self.sizes.append((len(announcement), len(report)))
        return report

    def run(self, soundings):
        for _ in range(soundings):
            self.station.take_report(self.exchange())
        return self

    def score(self, ahead=1.0):
        """The prediction's error and its own estimate of it, in dB."""
        time = self.pilot_time + ahead * self.link.sounding_period
        csi = self.station.predict(time)
        return fddcsi.aligned_nmse_db(csi, self.downlink(time)), csi.estimated_nmse_db

    def held_db(self, ahead=1.0):
        truth = self.downlink(self.pilot_time + ahead * self.link.sounding_period)
        return fddcsi.aligned_nmse_db(self.station.reconstruct(), truth)

    def scores(self, soundings, ahead=1.0):
        return np.array([self.run(1).score(ahead) for _ in range(soundings)])

    def error_db(self, soundings=5, ahead=1.0):
        return np.median(self.scores(soundings, ahead)[:, 0])
