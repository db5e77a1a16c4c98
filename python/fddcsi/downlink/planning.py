"""The station's choices: which paths to announce, how finely, and on which tones."""

import math
from typing import NamedTuple

import numpy as np

from .. import _downlink  # type: ignore[attr-defined]
from ..core import limits
from ..core.checks import one_of, whole_number
from ..core.link import Link
from ..estimation import Paths
from . import announcement
from .announcement import AnnouncedPath, Announcement
from .comb import confuses, regular_tones
from .framing import SOUNDINGS
from .plan import PilotPlan, check_line, most_mixed_symbols, turns_per_sine

METHODS = ("enhanced", "published")

_LEAST_BITS = 16  # with fewer, not even one gain fits beside the report's header
_LEAST_SYMBOLS = 4  # a budget does not take Type 1 below this
_PILOTS_PER_PATH = 24  # nor below four pilots for each term
_NOISE_OVER_ROUNDING = 0.25  # in one gain, before the beams' own gain lowers it
_FADING_MARGIN = 2  # a path further below the water level seldom repays its announcement
_MOST_UNEXPLAINED = 0.05  # of the uplink's power, beyond its noise

_MISSED_SHARE = 0.7  # of the paths under the threshold; the fit takes up the rest
_DETECTION_MARGIN = 6  # the estimator's threshold, over the log of the number of cells
_DIFFUSE_FACTOR = 1.5  # on the remainder's amplitude: from 44% unexplained, none of it is spread
_MOST_ALIASES = 4  # on each side
_NEIGHBOUR_PULL = 0.1  # beamwidths by which an unresolved neighbour may move a path
_MOST_DOUBT = 0.5  # beamwidths; a path further off would not have been detected there
_PRECISION_MARGIN = 8  # a path's place is rounded this far below the error in its gain


class _Uplink(NamedTuple):
    """Powers are shares of the paths' total."""

    order: list[int]  # of the paths that have any power, strongest first
    shares: list[float]  # in that order
    noise: float  # in one tone and antenna
    path_noise: float  # in one path's gain
    unexplained: float


def plan_pilots(
    link: Link,
    paths: Paths,
    pilot_type: int = 1,
    comb: int = 4,
    feedback_bits: int | None = None,
    sounding: int = 0,
    method: str = "enhanced",
) -> PilotPlan:
    """Plans the downlink pilots that measure the uplink's paths at the other carrier.

    Args:
        pilot_type: 1 takes up to one OFDM symbol for each path, and fewer if the budget could not
            carry what they add; 2 takes one in all.
        comb: One tone in this many carries a pilot.
        feedback_bits: The report takes at most `feedback_bits // 8` bytes and 8 of framing.
            With None or 0 it takes what it needs to add next to no error.
        sounding: A number that the announcement and the report carry, modulo 65536.
        method: "published" is the paper's: one beam and one least-squares gain for each path.
    """
    check_line(link)
    check_paths(paths)
    check_line(paths.link)
    if len(paths) > announcement.MAX_PATHS:
        raise ValueError(f"{len(paths)} paths are over the limit of {announcement.MAX_PATHS}")
    pilot_type = whole_number("pilot_type", pilot_type, 1, 2)
    comb = min(whole_number("comb", comb, 1, limits.MAX_SUBCARRIERS), link.downlink_subcarriers)
    sounding = whole_number("sounding", sounding, 0, 2**64 - 1) % SOUNDINGS
    published = one_of("method", method, METHODS) == "published"
    feedback_bytes = 0
    if feedback_bits is not None and whole_number("feedback_bits", feedback_bits, 0, 2**31):
        feedback_bytes = whole_number("feedback_bits", feedback_bits, _LEAST_BITS, 2**31) // 8
        feedback_bytes = min(feedback_bytes, announcement.MAX_FEEDBACK_BYTES)

    uplink = _survey(paths)
    # Reverse water-filling says how weak a path can be and still earn a bit.
    water = _water_level(uplink.shares, 8 * feedback_bytes) if feedback_bytes else 0.0
    kept = sum(published or share * _FADING_MARGIN >= water for share in uplink.shares)
    unannounced = sum(uplink.shares[kept:]) + _undetected(paths, uplink)
    strongest = uplink.shares[0] if kept else 1.0
    gain_error = max(uplink.path_noise, water / _PRECISION_MARGIN)
    precision = _doublings(
        _PRECISION_MARGIN * strongest / gain_error, 0, announcement.MAX_PRECISION
    )
    quantised = _quantise(link, paths, uplink, kept, precision, with_aliases=not published)

    symbols = min(kept, 1) if pilot_type == 2 else kept
    if pilot_type == 1 and not published:
        useful = _useful_pilots(kept, uplink.noise + unannounced, water)
        symbols = math.ceil(min(useful / len(regular_tones(link, comb)), len(uplink.order)))
        symbols = max(symbols, min(len(uplink.order), _LEAST_SYMBOLS))
        symbols = min(symbols, most_mixed_symbols(link, comb))
    bandwidth = link.subcarrier_spacing * link.downlink_subcarriers
    snr_levels = announcement.SNR_LEVELS
    announced = Announcement(
        sounding=sounding,
        published=published,
        narrowband=published and paths.narrowband,
        mismatch=uplink.unexplained > _MOST_UNEXPLAINED or bent_wavefronts(paths),
        scattered=not published
        and confuses(link, comb, paths.delay[uplink.order[:kept]] * bandwidth),
        pilot_type=pilot_type,
        comb=comb,
        symbols=symbols,
        feedback_bytes=feedback_bytes,
        snr=_doublings(1 / uplink.noise, snr_levels[0], snr_levels[-1]),
        unannounced=-_doublings(unannounced, -announcement.MAX_LEVEL, 0),
        precision=precision,
        paths=quantised,
    )
    return PilotPlan(link, announced, announcement.to_bytes(link, announced))


def check_paths(paths: Paths) -> None:
    if not isinstance(paths, Paths):
        raise ValueError(f"paths must be a Paths, not {type(paths).__name__}")


def _doublings(ratio: float, least: int, most: int) -> int:
    return round(math.log2(min(max(ratio, 2.0**least), 2.0**most)))


def _survey(paths: Paths) -> _Uplink:
    amplitudes = abs(paths.gain).tolist()
    scale = math.hypot(*amplitudes) or 1.0
    order = sorted(range(len(paths)), key=lambda index: -amplitudes[index])
    order = [index for index in order if amplitudes[index]]
    noise = min(max(paths.noise_variance / scale / scale, 1e-12), 1e12)
    band = paths.link.uplink
    return _Uplink(
        order=order,
        shares=[max((amplitudes[index] / scale) ** 2, 1e-30) for index in order],
        noise=noise,
        path_noise=noise / (int(np.count_nonzero(band.mask)) * band.antennas),
        unexplained=max(paths.residual_power - paths.noise_variance, 0) / scale / scale,
    )


def _water_level(shares: list[float], bits: int) -> float:
    """The distortion of each Gaussian gain when `bits` are shared best among them."""
    level, logs = 0.0, 0.0
    for count, share in enumerate(shares, 1):
        if share <= level:
            break
        logs += math.log2(share)
        level = 2.0 ** ((logs - bits) / count)
    return level


def _useful_pilots(paths: int, noise: float, water: float) -> float:
    """More than this would measure the gains far more finely than the report can carry them."""
    if not water:
        return math.inf
    return max(noise / _NOISE_OVER_ROUNDING / water, _PILOTS_PER_PATH * paths)


def _undetected(paths: Paths, uplink: _Uplink) -> float:
    """The likely share of the paths that the uplink missed.

    Paths are taken to be as many per decibel below the detection threshold as just above it.
    Those beside a stronger path do not count, since its spread terms cover their like.
    """
    band = paths.link.uplink
    threshold = (math.log(band.subcarriers * band.antennas) + _DETECTION_MARGIN) * uplink.path_noise
    delays = paths.delay[uplink.order].tolist()
    resolution = 1 / (band.subcarriers * band.subcarrier_spacing)
    per_neper = sum(
        min(threshold / share, 1)
        for index, share in enumerate(uplink.shares)
        if all(abs(delays[index] - stronger) > resolution for stronger in delays[:index])
    )
    # The fainter the remainder, the more of it is the paths' own spread, which the user fits.
    diffuse = uplink.unexplained * min(_DIFFUSE_FACTOR * math.sqrt(uplink.unexplained), 1)
    return _MISSED_SHARE * per_neper * threshold + diffuse


def bent_wavefronts(paths: Paths) -> bool:
    """Whether the paths on a line look like plane waves through uncalibrated chains."""
    band = paths.link.uplink
    return _downlink.bent_wavefronts(
        band,
        paths.delay * band.subcarrier_spacing,
        np.sin(paths.angle) * turns_per_sine(band),
        paths.gain,
    )


def _quantise(
    link: Link, paths: Paths, uplink: _Uplink, kept: int, precision: int, with_aliases: bool
) -> tuple[AnnouncedPath, ...]:
    quantised: list[AnnouncedPath] = []
    room = announcement.MAX_PATHS - kept if with_aliases and link.antennas > 1 else 0
    delays, angles = paths.delay.tolist(), paths.angle.tolist()
    for index, share in zip(uplink.order[:kept], uplink.shares, strict=False):
        level = _doublings(uplink.shares[0] / share, 0, announcement.MAX_LEVEL)
        delay_steps, sine_steps = announcement.steps(link, precision, level)
        turns = math.remainder(delays[index], 1 / link.subcarrier_spacing) * link.subcarrier_spacing
        delay = round(turns * link.downlink_subcarriers * delay_steps)
        sine = math.sin(angles[index])
        aliases = _aliases(link, sine, uplink.path_noise / share)[:room] if room else []
        room -= len(aliases)
        quantised.append(AnnouncedPath(level, delay, round(sine * sine_steps), False))
        quantised += [
            AnnouncedPath(level, delay, round(alias * sine_steps), True) for alias in aliases
        ]
    return tuple(quantised)


def _aliases(link: Link, sine: float, noise_over_power: float) -> list[float]:
    """The other sines that turn the phase across the array as `sine` does in the uplink."""
    period = 1 / turns_per_sine(link.uplink)
    # In beamwidths: an unresolved neighbour's pull, and three deviations of the noise's.
    doubt = min(_NEIGHBOUR_PULL + 3 * math.sqrt(6 * noise_over_power) / (2 * math.pi), _MOST_DOUBT)
    edge = 1 + doubt * period / link.antennas
    if period - abs(sine) >= edge:
        return []
    others = [
        sine + side * turn * period for turn in range(1, _MOST_ALIASES + 1) for side in (-1, 1)
    ]
    return [min(max(other, -1), 1) for other in others if abs(other) < edge]
