"""Channels with known paths, for the estimator's tests and benchmark."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import physics


@dataclass(frozen=True)
class Multipath:
    band: object
    delay: np.ndarray
    angle: np.ndarray
    gain: np.ndarray
    elevation: np.ndarray = 0.0

    @classmethod
    def in_cells(cls, band, cells, angle, gain):
        """Delays are given in resolution cells: reciprocals of the bandwidth."""
        return cls(band, np.multiply(cells, delay_cell(band)), np.array(angle), np.array(gain))

    def channel(self):
        return self._channel

    @cached_property
    def _channel(self):
        return physics.response(self.band, self.delay, self.angle, self.gain, False, self.elevation)

    def sounding(self, rng, snr_db=10):
        """The channel in noise `snr_db` below unit power."""
        noise = physics.noise(rng, self.band.shape, 10 ** (-snr_db / 10))
        return (self.channel() + noise).astype(np.complex64)

    def error_db(self, paths):
        """The mean squared error of a fit on the usable tones, against unit power."""
        error = (paths.uplink_channel() - self.channel())[self.band.mask]
        return 10 * np.log10(np.vdot(error, error).real / error.size)

    def nearest(self, paths):
        """For each true path, the index of the found path that is nearest in delay."""
        return abs(self.delay[:, None] - paths.delay).argmin(1)

    def after(self, soundings):
        """A slow drift: a cell of delay in 5000 soundings and a turn of phase in 200, at most."""
        speed = np.cos(7 * np.arange(len(self.gain))) * soundings
        return replace(
            self,
            delay=self.delay + speed * 2e-4 * delay_cell(self.band),
            angle=self.angle + speed * 1e-4,
            gain=(self.gain.T * np.exp(0.03j * speed)).T,
        )

    def retimed(self, rng, cells=20):
        """With a new common delay and phase, as each burst over the air has."""
        late = rng.uniform(-cells, cells) * delay_cell(self.band)
        turn = np.exp(2j * np.pi * rng.random())
        return replace(self, delay=self.delay + late, gain=self.gain * turn)


def delay_cell(band):
    return 1 / (band.subcarriers * band.subcarrier_spacing)


def separated(rng, band, count):
    """Equal paths at least one delay cell apart, of unit power together."""
    slots = min(40, band.subcarriers // 4)
    cells = 2 * rng.choice(slots, count, replace=False) + rng.random(count)
    gain = np.exp(2j * np.pi * rng.random(count)) / np.sqrt(count)
    return Multipath.in_cells(band, cells, rng.uniform(-1.05, 1.05, count), gain)


def separated_in_space(rng, band, count):
    """As `separated`, with elevations too, and with the power split between polarisations."""
    scene = separated(rng, band, count)
    gain = scene.gain
    if band.array.polarisations == 2:
        split = physics.noise(rng, (count, 2))
        gain = gain[:, None] * split / np.sqrt(np.mean(abs(split) ** 2, axis=1, keepdims=True))
    return replace(scene, gain=gain, elevation=rng.uniform(-0.6, 0.6, count))


def clustered(rng, band, clusters=5, rays=6):
    """Clusters that fade with delay, each of rays within about one cell. Of unit power."""
    spread = rng.normal(size=(2, clusters, rays))
    cells = np.sort(rng.exponential(8, (clusters, 1)), axis=0) + 0.5 * spread[0]
    angle = rng.uniform(-1, 1, (clusters, 1)) + 0.03 * spread[1]
    fading = 10 ** (-0.2 * np.add.outer(np.arange(clusters), np.arange(rays)))
    gain = fading * np.exp(2j * np.pi * rng.random(fading.shape))
    scene = Multipath.in_cells(band, cells.ravel(), angle.ravel(), gain.ravel())
    return replace(scene, gain=scene.gain / np.sqrt(np.mean(abs(scene.channel()) ** 2)))


def noise_limit_db(band, count, snr_db):
    """The error of an efficient fit: half the noise of one entry for each real parameter."""
    places = band.array.positions
    angles = min(np.linalg.matrix_rank(places - places[0], tol=1e-6), 2)
    parameters = count * (1 + angles + 2 * band.array.polarisations)
    return 10 * np.log10(parameters / 2 / band.mask.sum() / band.antennas) - snr_db
