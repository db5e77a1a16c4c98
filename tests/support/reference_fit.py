"""The user's one-shot fit in plain NumPy, as docs/theory/one-shot.md derives it.

It forms the whole matrix A and tries every term, where the C++ bounds its work. It takes the two
ends' clocks to agree, and the band to have no masked tones.
"""

from typing import NamedTuple

import numpy as np

from .physics import SPEED_OF_LIGHT, response

KINDS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]  # degrees across (band, array)
PARENT_KINDS = {3: 1, 4: 2, 5: 2}
SCALES = np.array([0, *4.0 ** np.arange(-4, 5)])
SCALE_CHANCES = np.array([0, 0.03, 0.06, 0.12, 0.22, 0.36, 0.14, 0.05, 0.015, 0.005])
INITIAL_WEIGHT, PARENT_SHARE, MIXTURE_ROUNDS = 2, 0.8, 5
FIRST_NOISE, LEARNING_ROUNDS, LEAST_TERM_SNR = 0.01, 2, 0.15
THRESHOLD_MARGIN, MOST_FOUND, OVERSAMPLING = 6, 24, 8


class Term(NamedTuple):
    channel: np.ndarray  # [subcarrier, antenna], at unit gain
    kind: int
    found: bool
    power: float  # as expected before the pilots


class Posterior(NamedTuple):
    gains: np.ndarray
    noise: float
    share: np.ndarray  # of each gain that comes from the pilots and not from its prior


def fit(plan, received):
    """The channel, and how many paths were found beside the announced ones."""
    scale = np.sqrt(np.mean(abs(received) ** 2))
    band, y = plan.link.downlink, received / scale
    places = list(zip(plan.delay, plan.angle, strict=True))
    powers = np.array([2.0**-path.level for path in plan._announced.paths])
    energies = [np.sum(abs(sent(plan, response(band, [t], [a], [1]))) ** 2) for t, a in places]
    powers *= len(y) / (powers @ energies)
    terms = [
        term
        for place, power in zip(places, powers, strict=True)
        for term in terms_of(band, *place, power, found=False)
    ]
    found = 0
    while True:
        a = np.transpose([sent(plan, term.channel) for term in terms])
        gains, noise, _ = shrink(a, y, terms)
        path = strongest_path(plan, y - a @ gains, noise)
        if path is None or found == MOST_FOUND:
            return scale * sum(
                g * term.channel for g, term in zip(gains, terms, strict=True)
            ), found
        terms += terms_of(band, *path, found=True)
        found += 1


def sent(plan, channel):
    """The pilots that arrive through a channel."""
    return (channel[plan.subcarrier] * plan.weights).sum(1)


def terms_of(band, delay, angle, power, found):
    """A path's plane wave, times orthogonal polynomials of unit power across band and array."""
    x = (2 * np.arange(band.subcarriers) + 1) / band.subcarriers - 1
    across_band = [np.ones_like(x), np.sqrt(3) * x, np.sqrt(5) * (3 * x**2 - 1) / 2]
    q, r = np.linalg.qr(np.vander(np.arange(band.antennas), 3, increasing=True))
    across_array = (q * np.sign(np.diag(r))).T * np.sqrt(band.antennas)
    slope_db = -30 + 4.5 * np.searchsorted([8, 16, 32], band.antennas, "right")
    spread = 10 ** (np.array([0, -16.5, slope_db, -28.5, slope_db - 9, slope_db - 13.5]) / 10)
    spread[1:] *= 2 if found else 1
    plane_wave = response(band, [delay], [angle], [1])
    return [
        Term(
            plane_wave * np.outer(across_band[i], across_array[j]),
            kind,
            found,
            power * spread[kind],
        )
        for kind, (i, j) in enumerate(KINDS)
        if j < band.antennas
    ]


def solve(a, y, powers, noise):
    """The posterior mean under Gaussian priors, and the noise that it leaves."""
    inverse = np.linalg.inv(a.conj().T @ a + np.diag(noise / powers))
    gains = inverse @ (a.conj().T @ y)
    share = 1 - inverse.diagonal().real * noise / powers
    return Posterior(gains, np.sum(abs(y - a @ gains) ** 2) / (len(y) - share.sum()), share)


def shrink(a, y, terms):
    """Alternates between the gains and their powers."""
    powers, active = np.array([term.power for term in terms]), np.ones(len(terms), bool)
    measured, variance, gains = (
        np.zeros(len(terms)),
        np.zeros(len(terms)),
        np.zeros(len(terms), complex),
    )
    noise = solve(a, y, powers, FIRST_NOISE).noise
    posterior = solve(a, y, powers, noise)
    for _ in range(LEARNING_ROUNDS):
        measured[active] = abs(posterior.gains / posterior.share) ** 2
        variance[active] = powers[active] * (1 / posterior.share - 1) * posterior.noise / noise
        powers, noise = learn_powers(terms, measured, variance), posterior.noise
        active = powers * np.sum(abs(a) ** 2, 0) >= LEAST_TERM_SNR * noise
        posterior = solve(a[:, active], y, powers[active], noise)
    gains[active] = posterior.gains
    return posterior._replace(gains=gains)


def learn_powers(terms, measured, variance):
    """Fits a mixture of scales to each group of terms, by expectation-maximisation."""
    groups = [(term.kind, term.found) for term in terms]
    candidates = np.outer([term.power for term in terms], SCALES)
    precision = 1 / (candidates + variance[:, None])
    likelihood = precision * np.exp(-measured[:, None] * (precision - precision[:, -1:]))
    initial = {}
    for kind, found in groups:
        absent = 0.02 if kind == 0 else 0.3 if found else 0.4
        initial[kind, found] = (1 - absent) * SCALE_CHANCES + absent * (SCALES == 0)

    def beliefs(chances):
        joint = likelihood * [chances[group] for group in groups]
        return joint / joint.sum(1, keepdims=True)

    chances = initial
    for _ in range(MIXTURE_ROUNDS):
        belief, counts = beliefs(chances), {}
        for (kind, found), start in initial.items():
            if kind in PARENT_KINDS and not found:
                parent = chances[PARENT_KINDS[kind], False]
                start = PARENT_SHARE * parent + (1 - PARENT_SHARE) * start
            members = [group == (kind, found) for group in groups]
            counts[kind, found] = INITIAL_WEIGHT * start + belief[members].sum(0)
        chances = {group: count / count.sum() for group, count in counts.items()}
    weights = beliefs(chances) * precision
    return (weights * candidates).sum(1) / weights.sum(1)


def strongest_path(plan, residual, noise):
    """The delay, angle and power of the residual's highest peak, unless it may be noise."""
    band, comb = plan.link.downlink, plan._announced.comb
    by_antenna = np.zeros(band.shape, complex)
    np.add.at(by_antenna, plan.subcarrier, plan.weights.conj() * residual[:, None])
    shape = OVERSAMPLING * np.array(band.shape)
    matched = np.fft.ifft2(by_antenna, shape, norm="forward")[: shape[0] // comb]
    energy = np.sum(abs(np.fft.fft(plan.weights, shape[1])) ** 2, 0)
    strength = abs(matched) ** 2 / energy / noise
    row, column = np.unravel_index(strength.argmax(), strength.shape)
    if strength.max() < np.log(by_antenna.size / comb) + THRESHOLD_MARGIN:
        return None
    sine = np.fft.fftfreq(shape[1])[column] * SPEED_OF_LIGHT / band.carrier / band.element_spacing
    power = strength.max() * noise / energy[column]
    return row / shape[0] / band.subcarrier_spacing, np.arcsin(np.clip(sine, -1, 1)), power
