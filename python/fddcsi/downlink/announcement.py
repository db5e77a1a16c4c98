"""Version 1 of the announcement, its integers and its bytes: see docs/wire-formats.md.

It is frozen, with lib/downlink/version1/: stored messages rely on every number here.
"""

import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.link import Link
from .digits import DigitReader, Digits, DigitWriter
from .framing import ANNOUNCEMENT

MAX_PATHS = 256
MAX_LEVEL = 31
MAX_PRECISION = 31
MAX_FEEDBACK_BYTES = 1000
MAX_FRACTION_BITS = 14
SNR_LEVELS = range(-10, 22)


class AnnouncedPath(NamedTuple):
    """A quantised path. Its level sets the steps of its delay and sine."""

    level: int  # halvings of power below the first path
    delay: int
    sine: int
    alias: bool  # another direction for the path before it


class Announcement(NamedTuple):
    sounding: int
    published: bool
    narrowband: bool
    mismatch: bool  # as the uplink shows it
    scattered: bool  # whether pilots leave the regular comb
    pilot_type: int
    comb: int
    symbols: int
    feedback_bytes: int  # 0 for no budget
    snr: int  # of the uplink, in doublings
    unannounced: int  # the share of the power outside the announced paths, in halvings
    precision: int  # the first path's power over its quantisation error, in doublings
    paths: tuple[AnnouncedPath, ...]


def steps(link: Link, precision: int, level: int) -> tuple[int, int]:
    """A path's steps in one resolution cell of delay, and from broadside to endfire."""
    bits = min(max((precision - level) // 2, 2), MAX_FRACTION_BITS)
    return 1 << bits, link.antennas << bits if link.antennas > 1 else 0


def to_bytes(link: Link, announcement: Announcement) -> bytes:
    writer = DigitWriter()
    _code(writer, link, announcement)
    return ANNOUNCEMENT.seal(announcement.sounding, writer.to_bytes(), _fingerprint(link))


def from_bytes(link: Link, data: bytes) -> Announcement:
    sounding, payload = ANNOUNCEMENT.open(data, _fingerprint(link))
    reader = DigitReader(payload)
    announcement = _code(reader, link, _BLANK._replace(sounding=sounding))
    reader.finish()
    return announcement


_BLANK = Announcement(0, False, False, False, False, 1, 1, 0, 0, 0, 0, 0, ())
_BLANK_PATH = AnnouncedPath(0, 0, 0, False)


def _code(coder: Digits, link: Link, given: Announcement) -> Announcement:
    """The format, for both directions: a writer echoes `given`, and a reader ignores it."""
    published, narrowband, mismatch, scattered = (
        bool(coder.digit(flag, 2))
        for flag in (given.published, given.narrowband, given.mismatch, given.scattered)
    )
    pilot_type = coder.digit(given.pilot_type, 2, 1)
    comb = 1 + coder.count(given.comb - 1, link.downlink_subcarriers - 1)
    feedback_bytes = coder.count(given.feedback_bytes, MAX_FEEDBACK_BYTES)
    snr = coder.digit(given.snr, len(SNR_LEVELS), SNR_LEVELS[0])
    unannounced = coder.digit(given.unannounced, MAX_LEVEL + 1)
    precision = coder.digit(given.precision, MAX_PRECISION + 1)
    count = coder.count(len(given.paths), MAX_PATHS)
    if pilot_type == 2 or not count:
        symbols = min(count, 1)
    elif published:
        symbols = count
    else:
        symbols = 1 + coder.count(given.symbols - 1, MAX_PATHS - 1)
    paths = _code_paths(coder, link, precision, given.paths or (_BLANK_PATH,) * count)
    return Announcement(
        given.sounding,
        published,
        narrowband,
        mismatch,
        scattered,
        pilot_type,
        comb,
        symbols,
        feedback_bytes,
        snr,
        unannounced,
        precision,
        paths,
    )


def _code_paths(
    coder: Digits, link: Link, precision: int, given: tuple[AnnouncedPath, ...]
) -> tuple[AnnouncedPath, ...]:
    if not given:
        return ()
    tones = link.downlink_subcarriers
    cells = [path.delay // steps(link, precision, path.level)[0] for path in given]
    first = coder.digit(min(cells), tones + 2, -(tones // 2) - 1)
    span = 1 + coder.count(max(cells) - min(cells), tones + 1)
    any_alias = coder.digit(any(path.alias for path in given), 2)

    paths: list[AnnouncedPath] = []
    level = delay = 0
    for path in given:
        alias = bool(paths and any_alias and coder.digit(path.alias, 2))
        while paths and not alias and level < MAX_LEVEL and coder.digit(path.level > level, 2):
            level += 1
        delay_steps, sine_steps = steps(link, precision, level)
        if not alias:
            delay = coder.digit(path.delay, span * delay_steps, first * delay_steps)
        sine = coder.digit(path.sine, 2 * sine_steps + 1, -sine_steps)
        paths.append(AnnouncedPath(level, delay, sine, alias))
    return tuple(paths)


@lru_cache(maxsize=8)
def _fingerprint(link: Link) -> int:
    """The CRC-32 of what the downlink's model rests on, to single precision."""
    lengths = (link.subcarrier_spacing, link.downlink_carrier, link.element_spacing)
    with np.errstate(over="ignore"):
        essentials = struct.pack("<II", *link.downlink.shape) + np.array(lengths, "<f4").tobytes()
    return zlib.crc32(essentials + link.downlink_mask.tobytes())
