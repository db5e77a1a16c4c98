"""The link file: one TOML file that tells both hosts everything about a link."""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..blocks.turns import MAX_USERS, turn_length
from ..core import limits
from ..core.array import Array
from ..core.checks import finite_number, one_of, positive_number, whole_number
from ..core.link import Link
from ..core.units import parse_quantity
from ..files.text import FilePath, read_text
from .devices import DEVICES
from .presets import PRESETS, preset_text
from .settings import RadioSettings, radio_settings

VERSION = 1
_LEAST_FEEDBACK_BITS = 16


@dataclass(frozen=True, kw_only=True)
class LoopSettings:
    """The arguments of `base_station` that bear these names. None leaves one at its default."""

    pilot_type: int = 1
    comb: int = 4
    feedback_bits: int | None = None
    method: str = "enhanced"
    tracking: bool = False
    max_paths: int | None = None
    dynamic_range_db: float | None = None
    users: int = 1
    self_calibrate: bool = False

    @property
    def estimator_options(self) -> dict[str, Any]:
        """The keywords of `PathEstimator` that the file gives, `method` apart."""
        options = {"max_paths": self.max_paths, "dynamic_range_db": self.dynamic_range_db}
        return {name: value for name, value in options.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class FeedbackSettings:
    """How announcements and reports travel. With ZeroMQ the station listens on both addresses."""

    route: str = "air"
    announcements: str = "tcp://127.0.0.1:5601"
    reports: str = "tcp://127.0.0.1:5602"


@dataclass(frozen=True, kw_only=True)
class LinkFile:
    """A link file's sections, checked and with their defaults filled in.

    Attributes:
        user: The radio of each user that has no section of its own.
        own_radios: The radios of the users that have a section such as [user.1].
    """

    link: Link
    loop: LoopSettings
    station: RadioSettings
    user: RadioSettings
    feedback: FeedbackSettings
    own_radios: dict[int, RadioSettings] = field(default_factory=dict)

    def radio_of(self, user: int) -> RadioSettings:
        """The radio of the user with this number."""
        return self.own_radios.get(user, self.user)


def load_link_file(path: FilePath) -> LinkFile:
    """Reads a link file, or a preset such as "n310" if no file has that name.

    Raises ValueError, naming the key, for a mistake or for what a device cannot do.
    """
    text = link_file_text(path)
    try:
        return _interpret(_parse(text))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def link_file_text(path: FilePath) -> str:
    name = os.fspath(path)
    if name.lower() in PRESETS and not os.path.isfile(name):
        return preset_text(name.lower())
    if not os.path.exists(name):
        raise FileNotFoundError(
            f"there is no link file {name!r}, nor is it a preset ({', '.join(PRESETS)})"
        )
    return read_text(name)


# What word processors and web pages put in place of quotes, spaces and minus signs.
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0\u202f\u2009−", '"""\'\'   -', "\u200b")


def _parse(text: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    text = text.translate(_TYPOGRAPHY)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        unquoted = re.match(r"[^=#]*=[^\"'#\[]*[A-Za-z]", line) and "overwrite" not in str(error)
        hint = '; words and numbers with a unit go in quotes, like "3.5 GHz"' if unquoted else ""
        raise ValueError(f"{error} in {line.strip()[:80]!r}{hint}") from None


Reader = Callable[[str, Any], Any]


def _whole(least: int, most: int) -> Reader:
    return lambda key, value: whole_number(key, value, least, most)


def _quantity(unit: str) -> Reader:
    def read(key: str, value: Any) -> float:
        if not isinstance(value, str):
            return finite_number(key, value)
        try:
            return parse_quantity(value, unit)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    return read


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{key} must be text in quotes, not {value!r}")
    return value.strip()


def _choice(*known: str) -> Reader:
    return lambda key, value: one_of(key, _text(key, value).lower(), known)


def _flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, not {value!r}")
    return value


def _address(key: str, value: Any) -> str:
    address = _text(key, value)
    match = re.fullmatch(r"tcp://[A-Za-z0-9][\w.-]*:(\d{1,5})", address, re.ASCII)
    if not match or not 0 < int(match[1]) < 65536:
        raise ValueError(
            f'{key} must be the station\'s own address, like "tcp://127.0.0.1:5601", not {value!r}'
        )
    return address


def _feedback_bits(key: str, value: Any) -> int | None:
    bits = whole_number(key, value, 0, 8 * limits.MAX_MESSAGE_BYTES)
    if 0 < bits < _LEAST_FEEDBACK_BITS:
        raise ValueError(
            f"{key} is at least {_LEAST_FEEDBACK_BITS}, or 0 for no budget, not {bits}"
        )
    return bits or None


def _shorthand(key: str, value: Any) -> str:
    return str(value) if type(value) is int else _text(key, value)


def _positions(key: str, value: Any) -> list[list[float]]:
    if not isinstance(value, list) or not all(isinstance(p, list) and len(p) == 3 for p in value):
        raise ValueError(
            f"{key} lists [along a row, up a column, towards broadside] for each antenna, "
            'like [[0, 0, 0], ["6 cm", 0, 0]]'
        )
    return [[_METRES(key, part) for part in place] for place in value]


def _polarisation(key: str, value: Any) -> list[int]:
    if not isinstance(value, list):
        raise ValueError(f"{key} lists 0 or 1 for each antenna, like [0, 0, 1, 1]")
    return [whole_number(key, entry, 0, 1) for entry in value]


def _as_given(key: str, value: Any) -> Any:
    return value


_HERTZ, _DECIBELS, _METRES = _quantity("Hz"), _quantity("dB"), _quantity("m")
_RADIO_KEYS: dict[str, Reader] = {
    "device": _choice(*DEVICES),
    "device_args": _text,
    "subdev": _text,
    "master_clock": _HERTZ,
    "clock_source": _choice("internal", "external", "gpsdo"),
    "time_source": _choice("internal", "external", "gpsdo"),
    "rx_gain_db": _DECIBELS,
    "tx_gain_db": _DECIBELS,
    "rx_antenna": _text,
    "tx_antenna": _text,
    "lo_offset": _HERTZ,
    "lo_source": _choice("internal", "external"),
    "require_lo_lock": _flag,
}
SECTIONS: dict[str, dict[str, Reader]] = {
    "link": {
        "antennas": _as_given,
        "array": _shorthand,
        "positions": _positions,
        "polarisation": _polarisation,
        "subcarriers": _as_given,
        "subcarrier_spacing": _HERTZ,
        "uplink_carrier": _HERTZ,
        "downlink_carrier": _HERTZ,
        "element_spacing": _METRES,
        "row_spacing": _METRES,
        "downlink_subcarriers": _as_given,
        "uplink_unused": _as_given,
        "downlink_unused": _as_given,
        "fft_size": _as_given,
        "cyclic_prefix": _as_given,
        "backoff_db": _DECIBELS,
        "sounding_period": _quantity("s"),
        "turnaround": _quantity("s"),
        "settling_time": _quantity("s"),
    },
    "loop": {
        "pilot_type": _whole(1, 2),
        "comb": _whole(1, limits.MAX_SUBCARRIERS),
        "feedback_bits": _feedback_bits,
        "method": _choice("enhanced", "published"),
        "tracking": _flag,
        "users": _whole(1, MAX_USERS),
        "self_calibrate": _flag,
        "max_paths": _whole(1, limits.MAX_PATHS),
        "dynamic_range_db": lambda key, value: positive_number(key, _DECIBELS(key, value)),
    },
    "station": _RADIO_KEYS,
    "user": _RADIO_KEYS,
    "feedback": {"route": _choice("air", "zeromq"), "announcements": _address, "reports": _address},
}
_REQUIRED = ("subcarriers", "subcarrier_spacing", "uplink_carrier", "downlink_carrier")


def _interpret(document: dict[str, Any]) -> LinkFile:
    if "version" not in document:
        raise ValueError(f"a link file starts with the line: version = {VERSION}")
    version = whole_number("version", document.pop("version"), 1, sys.maxsize)
    if version > VERSION:
        raise ValueError(
            f"this is version {version} of the link file, and only {VERSION} is known here; "
            "update gr-fddcsi"
        )
    for name, entries in document.items():
        if not isinstance(entries, dict):
            raise ValueError(f"{name} stands outside any section{_home_of(name)}")
        one_of("section", name, SECTIONS)

    shared = document.get("user", {})
    numbered = [key for key, entries in shared.items() if isinstance(entries, dict)]
    own_entries = {key: shared.pop(key) for key in numbered}
    document |= {f"user.{key}": shared | entries for key, entries in own_entries.items()}

    def section(name: str, build: Callable[[dict[str, Any]], Any]) -> Any:
        try:
            given, kind = document.get(name, {}), name.partition(".")[0]
            return build({key: _read(kind, key, value) for key, value in given.items()})
        except (ValueError, OverflowError) as error:
            raise ValueError(f"[{name}] {error}") from None

    def radio(name: str) -> RadioSettings:
        return section(name, lambda given: radio_settings(link, name, given))

    link = section("link", _link)
    loop = section("loop", lambda given: _loop(link, given))
    for key in numbered:
        if key not in map(str, range(loop.users)):
            raise ValueError(
                f"there is no [user.{key}]: users count from 0, and [loop] has users = {loop.users}"
            )
    return LinkFile(
        link=link,
        loop=loop,
        station=radio("station"),
        user=radio("user"),
        feedback=section("feedback", _feedback),
        own_radios={int(key): radio(f"user.{key}") for key in numbered},
    )


def _loop(link: Link, given: dict[str, Any]) -> LoopSettings:
    loop = LoopSettings(**given)
    if loop.method == "published" and (loop.users > 1 or loop.self_calibrate):
        raise ValueError("the published method serves one user, and cannot self-calibrate")
    if loop.users > 1:
        turn_length(link, loop.users)  # refuses a period that is too short
    return loop


def _read(section: str, key: str, value: Any) -> Any:
    readers = SECTIONS[section]
    if key not in readers and _home_of(key):
        raise ValueError(f"has no key {key}{_home_of(key)}")
    return readers[one_of("key", key, readers)](key, value)


def _home_of(key: str) -> str:
    homes = " or ".join(f"[{name}]" for name, readers in SECTIONS.items() if key in readers)
    return homes and f"; it belongs under {homes}"


def _link(given: dict[str, Any]) -> Link:
    if missing := [key for key in _REQUIRED if key not in given]:
        raise ValueError(f"needs {', '.join(missing)}")
    uplink_unused, downlink_unused = (
        given.pop("uplink_unused", []),
        given.pop("downlink_unused", []),
    )
    link = _link_with_array(given)
    return replace(
        link,
        uplink_mask=_mask("uplink_unused", uplink_unused, link.subcarriers),
        downlink_mask=_mask("downlink_unused", downlink_unused, link.downlink_subcarriers),
    )


def _link_with_array(given: dict[str, Any]) -> Link:
    """`antennas` may stand beside the other two ways to give an array, if it agrees."""
    antennas, shorthand, positions, polarisation, row_spacing = (
        given.pop(key, None)
        for key in ("antennas", "array", "positions", "polarisation", "row_spacing")
    )
    if positions is None and polarisation is not None:
        raise ValueError('polarisation goes with positions; a panel with two is array = "8x2x2"')
    if positions is not None:
        if shorthand is not None or "element_spacing" in given or row_spacing is not None:
            raise ValueError("positions leave no room for array, element_spacing or row_spacing")
        link = Link(array=Array(np.reshape(positions, (-1, 3)), polarisation), **given)
    elif shorthand is not None:
        link = Link(array=shorthand, **given)
    elif antennas is not None:
        link = Link(antennas=antennas, **given)
    else:
        raise ValueError("needs antennas, array or positions")
    if antennas not in (None, link.antennas):
        raise ValueError(f"antennas is {antennas!r}, but the array has {link.antennas}")
    if row_spacing is None:
        return link
    if "ring" in (shorthand or "").lower() or not link.array.positions[:, 1].any():
        raise ValueError('row_spacing is for a panel of several rows, like array = "8x4"')
    stretch = positive_number("row_spacing", row_spacing) / link.element_spacing
    given.pop("element_spacing", None)
    return Link(
        array=Array(link.array.positions * [1, stretch, 1], link.array.polarisation), **given
    )


def _mask(key: str, unused: Any, tones: int) -> NDArray[np.bool_]:
    """`unused` lists tones and [first, last] ranges of tones, counted from the carrier."""
    form = f"{key} lists tones and ranges from low to high, like [-40, [-2, 2]]"
    if not isinstance(unused, list):
        raise ValueError(form)
    mask, centre = np.ones(tones, bool), tones // 2
    for entry in unused:
        ends = entry if isinstance(entry, list) else [entry, entry]
        ends = [whole_number(f"a tone of {key}", end, -centre, tones - centre - 1) for end in ends]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise ValueError(form)
        mask[centre + ends[0] : centre + ends[1] + 1] = False
    if not mask.any():
        raise ValueError(f"{key} leaves no usable subcarrier")
    return mask


def _feedback(given: dict[str, Any]) -> FeedbackSettings:
    feedback = FeedbackSettings(**given)
    if feedback.announcements == feedback.reports:
        raise ValueError("announcements and reports need a port each")
    return feedback
