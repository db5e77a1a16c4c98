"""When each of a station's several users may send.

A user's turn begins `link.turnaround + turn * turn_length(link, users)` after the start of each
downlink burst, so it needs no clock in common with the station. Its turn is its number. One spare
turn follows the last, for a user whose number is disputed.
"""

from bisect import bisect_right

from ..core import limits
from ..core.checks import whole_number
from ..core.link import Link
from ..waveform import burst_samples

MAX_USERS = 16
_USUAL_BYTES = 128  # a turn is made no shorter than such a report needs, if the period allows
_LEAST_BYTES = 32  # below this a report holds next to nothing but framing
_CLOCK_ERROR = 50e-6  # between two radios whose bursts can still be found


def checked_users(users: int) -> int:
    return whole_number("users", users, 1, MAX_USERS)


def turn_length(link: Link, users: int) -> float:
    """Seconds. Where the period allows, all turns end before the station plans its next burst."""
    longest = link.sounding_period / (checked_users(users) + 1)
    if longest < _duration(link, _LEAST_BYTES):
        least = (users + 1) * _duration(link, _LEAST_BYTES)
        raise ValueError(f"{users} users need a sounding_period of at least {least * 1e3:.3g} ms")
    in_time = (link.sounding_period - 2 * link.turnaround) / users
    return min(max(in_time, _duration(link, _USUAL_BYTES)), longest)


def turn_bytes(link: Link, users: int) -> int:
    """The longest message that fits into a turn."""
    sizes = range(1, limits.MAX_MESSAGE_BYTES + 1)
    return bisect_right(sizes, turn_length(link, users), key=lambda size: _duration(link, size))


def turn_at(link: Link, users: int, since_burst: float) -> int | None:
    """The turn that begins this many seconds after the start of any downlink burst, if one does."""
    length, leeway = turn_length(link, users), _gap(link)
    turn, lateness = divmod((since_burst - link.turnaround + leeway) % link.sounding_period, length)
    return int(turn) if lateness < 2 * leeway and turn <= users else None


def prompt_period(link: Link, users: int) -> float:
    """The shortest period in which all users report between one burst and the next."""
    return 2 * link.turnaround + users * _duration(link, _USUAL_BYTES)


def _duration(link: Link, message_bytes: int) -> float:
    return burst_samples(link, "uplink", 1, message_bytes) / link.sample_rate + _gap(link)


def _gap(link: Link) -> float:
    """Between two turns: a symbol for the round trip and the paths, and the clocks' drift."""
    symbol = (link.fft_size + link.cyclic_prefix) / link.sample_rate
    return symbol + _CLOCK_ERROR * (link.sounding_period + link.turnaround)
