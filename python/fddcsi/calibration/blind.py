"""Measuring the chains in an ordinary channel, by the plane waves that they spoil.

See docs/theory/self-calibration.md. A chain's response is exp(a + jb + jcx + d(x² - 1)), where x is
the tone ramp. `Responses` holds a, b, c and d for each antenna, so that they add when chains are
put in a row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.link import SPEED_OF_LIGHT, Band, Link
from ..core.model import tone_ramp
from ..estimation import PathEstimator, Paths

Responses = NDArray[np.float64]
Samples = NDArray[np.complexfloating]
# Gives the channel that was heard. It is told the best guess so far, which fills any gaps.
Observer = Callable[[Samples | None], Samples]

GAIN, PHASE, DELAY, BEND = range(4)
JUMP = 0.45  # of one chain, in nepers and radians: a step of 26°
DEAD = np.log(0.2)  # a chain 14 dB under the others is taken for dead

# Paths in each round. With many they would soak up the chains' errors, so a new start has fewer.
_SETTLING, _OPENING = (6, 6, 6), (1, 2, 3)
_STARTS = 3  # delays that are tried as one plane wave
_WEAKEST_START = 0.05  # of the strongest delay's power
_CLEARLY_BETTER = 0.7  # share of the cost, below which another start wins
_PATH_PRICE = 15  # noise variances, about what a path must explain to be found
_SAME_TURN = 1.05, 1.3  # odds on the turn that the paths have now: after a new start, and otherwise
_LEAST_SNR = 30  # of one antenna's tones together; a chain's phase is then known to 7°
_MATCHED = 3  # strongest paths, each of which is tried as each path of a table
_LEAST_NOISE = 1e-4  # of the channel: no model of the chains is better than this
_LATER_PARTNER = 0.85  # odds on each path of a table, against the one before
_LEAST_GAIN = np.log(0.01)


class ChainFit(NamedTuple):
    responses: Responses
    paths: Paths
    usable: bool  # the paths stand far enough above the noise to measure a chain by
    restarted: bool = False  # it comes from another start, and so with another common turn


class BlindCalibrator:
    """Works in `link`'s uplink band."""

    def __init__(self, link: Link) -> None:
        self._link, self._band = link, link.uplink
        self._ramp = tone_ramp(self._band)
        self._powers = np.stack([self._ramp**n for n in range(3)]) * self._band.mask
        self._estimators: dict[int, PathEstimator] = {}

    def measure(self, observe: Observer, afresh: bool) -> ChainFit:
        """What is left of the chains in a channel. `afresh` also tries starts far from none."""
        none = np.zeros((self._band.antennas, 4))
        best = self._refine(observe, none, _SETTLING)
        other = self._refine(observe, none, _OPENING + _SETTLING)
        if self._beats(other, best, 1):
            best = other
        for start in self._starts(observe(None)) if afresh else ():
            other = self._refine(observe, start, _OPENING + _SETTLING)
            if self._beats(other, best, _CLEARLY_BETTER):
                best = other._replace(restarted=True)
        if best.usable and worst_of(best.responses) > JUMP:
            # Rays that share a delay look a little like a chain that is far off. A real one shows
            # in a much better fit.
            unchanged = self._refine(observe, none, _SETTLING[:1])
            if not self._beats(best, unchanged, _CLEARLY_BETTER):
                return unchanged._replace(responses=none)
        return best

    def _beats(self, fit: ChainFit, rival: ChainFit, share: float) -> bool:
        """A fit costs what its paths leave beyond the noise, and a price for each path."""
        if not (len(fit.paths) and len(rival.paths)):
            return len(fit.paths) > 0
        noise = min(fit.paths.noise_variance, rival.paths.noise_variance)
        noise = max(noise, _LEAST_NOISE * fit.paths.power.sum())
        cells = np.count_nonzero(self._band.mask) * self._band.antennas
        own, theirs = (
            max(paths.residual_power / noise - 1, 0) * cells + _PATH_PRICE * len(paths)
            for paths in (fit.paths, rival.paths)
        )
        return own < share * theirs - self._band.antennas

    def turned_to(self, fit: ChainFit, delay: NDArray, lag: NDArray) -> Responses:
        """The fit's chains, with the common turn that puts its paths on those of a table.

        `delay` [path, 1] and `lag` [path, antenna] are the table's.
        """
        if not len(delay):
            return fit.responses
        band, paths = self._band, fit.paths
        positions = band.array.positions - band.array.positions.mean(axis=0)
        own_lag = paths.direction @ positions.T / SPEED_OF_LIGHT
        own_delay = (
            paths.delay + paths.direction @ band.array.positions.mean(axis=0) / SPEED_OF_LIGHT
        )
        apart = (own_delay[:, None] - delay[:, 0]) * band.subcarrier_spacing * band.subcarriers
        own, theirs = (np.exp(2j * np.pi * band.carrier * each) for each in (own_lag, lag))
        worth = np.sqrt(paths.power)

        def overlaps(shift: float, lag_shift: NDArray) -> NDArray:
            turned = own * np.exp(-2j * np.pi * band.carrier * lag_shift)
            across = abs(turned @ theirs.conj().T) / band.antennas
            # A table starts with the strongest paths, and ends with those that only a user found.
            return (across * np.sinc(apart - shift)) ** 2 * _LATER_PARTNER ** np.arange(len(delay))

        pairs = np.ndindex(min(len(paths), _MATCHED), min(len(delay), 4 * _MATCHED))
        trials = [
            (0.0, 0 * lag[0]),
            *((apart[pair], own_lag[pair[0]] - lag[pair[1]]) for pair in pairs),
        ]
        scores = np.array([overlaps(*trial).max(axis=1) @ worth for trial in trials])
        scores[0] *= _SAME_TURN[not fit.restarted]
        return levelled(
            fit.responses + turn(band, trials[scores.argmax()][1]), band.array.polarisation
        )

    def _starts(self, channel: Samples) -> list[Responses]:
        """For each of the strongest delays: the chains that would make it one wave from ahead."""
        channel = np.where(self._band.mask[:, None], channel, 0)
        size = 4 * len(channel)
        profile = (abs(np.fft.ifft(channel, size, axis=0)) ** 2).sum(axis=1)
        levels = np.log(np.maximum((abs(channel) ** 2).sum(axis=0), 1e-300)) / 2
        starts: list[Responses] = []
        weakest = _WEAKEST_START * profile.max()
        while len(starts) < _STARTS and profile.max() > weakest:
            peak = int(profile.argmax())
            profile[np.arange(peak - 8, peak + 9) % size] = 0
            wave = np.exp(-2j * np.pi * np.arange(len(channel)) * peak / size).astype(np.complex64)
            responses = np.zeros((channel.shape[1], 4))
            for _ in range(2):
                model = np.broadcast_to(wave[:, None], channel.shape)
                step = self._step(channel / response(responses, self._ramp), model)
                responses[:, PHASE:BEND] += step[:, PHASE:BEND]
            responses[:, GAIN] = levels
            starts.append(levelled(responses, self._band.array.polarisation))
        return starts

    def _refine(self, observe: Observer, responses: Responses, counts: tuple[int, ...]) -> ChainFit:
        """Alternates between the best few paths and the best chains."""
        guess = model = None
        for count in counts:
            dead = responses[:, GAIN] < DEAD
            living = np.where(dead[:, None], 0, responses)
            chains = response(living, self._ramp)
            heard = np.where(self._band.mask[:, None], observe(guess), 0) / chains
            channel = heard if model is None else np.where(dead, model, heard)
            paths = self._estimator(count).estimate(channel)
            model = paths.uplink_channel()
            if not len(paths):
                return ChainFit(responses, paths, False)
            step = self._step(heard, model)
            responses = levelled(living + step, self._band.array.polarisation)
            guess = model * chains * response(step, self._ramp)
        signal = np.mean(abs(channel[self._band.mask]) ** 2) - paths.residual_power
        usable = signal * np.count_nonzero(self._band.mask) > _LEAST_SNR * paths.residual_power
        return ChainFit(responses, paths, bool(usable))

    def _step(self, channel: Samples, model: Samples) -> Responses:
        """The responses that take `model` nearest to `channel`, for a delay well under a cell."""
        s0, s1, s2 = self._powers @ (model.conj() * channel)
        w0, w1, w2 = self._powers @ (model.real**2 + model.imag**2) + np.array([[1e-30], [0], [0]])
        centre = w1 / w0
        gain = s0 / w0
        size = np.maximum(abs(gain), np.exp(_LEAST_GAIN))
        back = gain.conj() / size**2
        delay = np.clip((back * (s1 - centre * s0)).imag / (w2 - centre * w1 + 1e-3 * w0), -1, 1)
        # All chains of a radio have the same filters, so they share the bend. x⁴ has the mean 1.8.
        bend = np.sum((back * (s2 - s0 * w2 / w0)).real) / (0.8 * w0.sum())
        shared = np.full(len(gain), np.clip(bend, -0.1, 0.1) / 2)
        return np.stack([np.log(size), np.angle(gain) - delay * centre, delay, shared], axis=1)

    def _estimator(self, paths: int) -> PathEstimator:
        if paths not in self._estimators:
            self._estimators[paths] = PathEstimator(self._link, max_paths=paths)
        return self._estimators[paths]


def response(responses: Responses, ramp: NDArray[np.float32]) -> Samples:
    """[subcarrier, antenna]"""
    gain, phase, delay, bend = responses.T.astype(np.float32)
    x = ramp[:, None]
    angle, size = phase + delay * x, np.exp(gain + bend * (x * x - 1))
    return (size * np.cos(angle) + 1j * size * np.sin(angle)).astype(np.complex64, copy=False)


def turn(band: Band, lag: NDArray[np.float64]) -> Responses:
    """The chains that delay each antenna by `lag` seconds, as a turn of the array does."""
    usable = band.offsets[band.mask]
    responses = np.zeros((band.antennas, 4))
    responses[:, PHASE] = -2 * np.pi * (band.carrier + usable.mean()) * lag
    responses[:, DELAY] = -2 * np.pi * usable.std() * lag
    return responses


def without_turn(responses: Responses, positions: NDArray[np.float64]) -> Responses:
    """Takes out the phase's slope across the array. One chain that has jumped does not count."""
    design = np.column_stack(
        [np.ones(len(positions)), positions / (abs(positions).max(initial=0) or 1)]
    )
    phase, used = responses[:, PHASE], responses[:, GAIN] >= DEAD
    inverse = np.linalg.pinv(design * used[:, None])
    left = (phase - design @ (inverse @ phase)) * used
    alone = left**2 / np.maximum(1 - np.einsum("ai,ia->a", design, inverse), 1e-9)
    if used.sum() > design.shape[1] + 1 and alone.max() > 0.8 * left @ left:
        used[alone.argmax()] = False
        inverse = np.linalg.pinv(design * used[:, None])
    result = responses.copy()
    result[:, PHASE] -= design @ (inverse @ phase)
    return result


def worst_of(responses: Responses) -> float:
    """The error of the chain that is furthest off."""
    return float(np.linalg.norm(responses[:, GAIN:BEND], axis=1).max())


def size_of(responses: Responses) -> float:
    """The rms error that such chains leave in a channel."""
    squares = np.minimum(responses**2, 2) @ [1, 1, 1, 0.8]
    return float(np.sqrt(squares.mean()))


def levelled(responses: Responses, polarisation: NDArray[np.int64]) -> Responses:
    """Without what a channel may hold too: a delay, and each polarisation's gain and phase."""
    result = responses.copy()
    for own in (polarisation == each for each in np.unique(polarisation)):
        result[own, GAIN] -= np.median(result[own, GAIN])
        living = own & (result[:, GAIN] >= DEAD)
        result[own, GAIN] -= result[living, GAIN].mean()
        phasors = np.exp(1j * result[:, PHASE])
        result[own, PHASE] = np.angle(phasors[own] * phasors[living].sum().conj())
    dead = result[:, GAIN] < DEAD
    result[:, DELAY] -= result[~dead, DELAY].mean()
    result[dead, PHASE:BEND] = 0
    result[:, GAIN] = np.maximum(result[:, GAIN], _LEAST_GAIN)
    return result
