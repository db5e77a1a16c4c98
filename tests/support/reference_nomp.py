"""Trivariate NOMP in plain NumPy, one path at a time. It shares no code with the module.

A path is (mu, nu): turns of phase from tone to tone, and from antenna to antenna at the carrier.
"""

from typing import NamedTuple

import numpy as np

from .physics import SPEED_OF_LIGHT


class Estimate(NamedTuple):
    delay: np.ndarray
    angle: np.ndarray
    gain: np.ndarray
    noise_variance: float


class _Dictionary:
    """Atoms on the usable tones, as flat vectors."""

    def __init__(self, band, narrowband):
        self.tones = np.flatnonzero(band.mask) - band.subcarriers // 2
        self.antennas = np.arange(band.antennas) - band.antennas // 2
        self.stretch = 1 + self.tones * band.subcarrier_spacing / band.carrier * (not narrowband)
        self.narrowband = narrowband
        slopes = np.broadcast_arrays(self.tones[:, None], np.outer(self.stretch, self.antennas))
        self.slopes = 2 * np.pi * np.reshape(slopes, (2, -1))

    def atom(self, place):
        mu, nu = place
        steering = np.outer(self.stretch[:1] if self.narrowband else self.stretch, self.antennas)
        delay = np.exp(-2j * np.pi * mu * self.tones)
        return (delay[:, None] * np.exp(-2j * np.pi * nu * steering)).ravel()

    def refine(self, target, place, atom):
        """One Newton step towards the single path that fits `target` best, kept if it helps."""
        matched = atom.conj() * target
        gain = matched.mean()
        weighted = gain.conjugate() * matched
        gradient = -self.slopes @ weighted.imag
        hessian = -(self.slopes * weighted.real) @ self.slopes.T
        if len(self.antennas) == 1:
            hessian[1, 1] = -1
        if hessian[0, 0] < 0 < np.linalg.det(hessian):
            moved = place - np.linalg.solve(hessian, gradient)
            moved_atom = self.atom(moved)
            moved_gain = np.vdot(moved_atom, target) / target.size
            if abs(moved_gain) >= abs(gain):
                return moved, moved_atom, moved_gain
        return place, atom, gain


def estimate(
    band,
    channel,
    *,
    narrowband=False,
    noise_variance=None,
    false_alarm_rate=1e-2,
    oversampling=(2, 4),
    cyclic_rounds=3,
    max_paths=64,
):
    """The paths of `channel`, strongest first, for elements half a wavelength apart or less."""
    dictionary = _Dictionary(band, narrowband)
    observed = np.asarray(channel, complex)[band.mask].ravel()
    size, grid_shape = observed.size, np.multiply(band.shape, oversampling)
    threshold = np.log(np.prod(band.shape)) - np.log(-np.log1p(-false_alarm_rate))
    least_noise = 1e-9 * np.mean(abs(observed) ** 2)
    places, atoms, gains, residual = [], [], np.zeros(0, complex), observed
    filled = np.zeros(band.shape, complex)
    while True:
        freedom = size - len(gains) * (2 if band.antennas > 1 else 1.5)
        noise = noise_variance or np.sum(abs(residual) ** 2) / max(freedom, 1)
        filled[band.mask] = residual.reshape(-1, band.antennas)
        grid = abs(np.fft.ifft2(filled, grid_shape, norm="forward")) ** 2 / size
        peak = grid[:: oversampling[0], :: oversampling[1]].max()
        if len(gains) == max_paths or peak <= threshold * max(noise, least_noise):
            break
        place = (np.unravel_index(grid.argmax(), grid.shape) / grid_shape + 0.5) % 1 - 0.5
        place[1] *= band.antennas > 1
        place, atom, gain = dictionary.refine(residual, place, dictionary.atom(place))
        places, atoms, gains = [*places, place], [*atoms, atom], np.append(gains, gain)
        residual = residual - gain * atom
        for index in list(range(len(gains))) * cyclic_rounds:
            target = residual + gains[index] * atoms[index]
            places[index], atoms[index], gains[index] = dictionary.refine(
                target, places[index], atoms[index]
            )
            residual = target - gains[index] * atoms[index]
        basis = np.array(atoms)
        gains = np.linalg.lstsq(basis.conj() @ basis.T, basis.conj() @ observed, rcond=None)[0]
        residual = observed - gains @ basis

    order = np.argsort(-abs(gains))
    mu, nu = np.reshape(places, (-1, 2))[order].T
    if narrowband:
        nu = (nu + 0.5) % 1 - 0.5
    sine = nu * SPEED_OF_LIGHT / (band.carrier * band.element_spacing)
    delay = ((mu + 0.5) % 1 - 0.5) / band.subcarrier_spacing
    return Estimate(delay, np.arcsin(np.clip(sine, -1, 1)), gains[order], noise)
