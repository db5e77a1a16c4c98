"""What a table's column names mean."""

import difflib
import re
from dataclasses import dataclass

from .statements import FREQUENCY_UNITS
from .traces import Ports, parse_ports

_WORDS = {
    "frequency": "frequency frequencies freq freqs f stimulus",
    "subcarrier": "subcarrier subcarriers tone sc k bin",
    "antenna": "antenna antennas ant element rx m",
    "snapshot": "snapshot snapshots packet frame sweep",
    "valid": "valid",
    "point": "pnt point points",
    "re": "re real i",
    "im": "im imag imaginary q",
    "db": "db dbm logmag mlog",
    "magnitude": "magnitude mag abs amplitude amp linmag mlin",
    "degrees": "deg degree degrees",
    "radians": "rad radian radians",
    "phase": "phase angle ang arg phas uphase",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_FILLERS = {"index", "idx", "id", "no", "nr", "number", "in", "part", "offset", "lin", "linear"}
_FILLERS |= {
    "log",
    "u",
    "unwrapped",
    "â",
}  # the last is what a wrong code page makes of a degree sign

COORDINATES = ("frequency", "subcarrier", "antenna", "snapshot", "valid")
# In order of precedence: "magnitude (dB)" is in decibels, and "phase (deg)" in degrees.
PARTS = ("re", "im", "db", "magnitude", "degrees", "radians", "phase")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str | None  # a coordinate, a part of a complex number, or None if the name says neither
    label: tuple[str, ...] = ()  # the other words: the parts of one antenna share them
    unit: str | None = None  # of a frequency
    ports: Ports | None = None  # of an S-parameter

    @classmethod
    def named(cls, index: int, name: str) -> "Column":
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()
        spaced = re.sub(r"\b([kmg]) hz", r"\1hz", re.sub("[°º˚]", " deg ", spaced))
        spaced = re.sub(r"log[ _]?mag\w*?(?![a-z])", " db ", spaced).replace("_", " ")
        spaced = re.sub(r"sub[- ]carrier", "subcarrier", spaced)
        words = [word for word in re.findall(r"[^\W\d]+|\d+", spaced) if word not in _FILLERS]
        roles = [_ROLES.get(word) for word in words]
        label = tuple(word for word, role in zip(words, roles, strict=True) if role not in PARTS)
        part = next((part for part in PARTS if part in roles), None)
        unit = next((word for word in words if word in FREQUENCY_UNITS), None)
        if part is None and unit and ("frequency" in roles or len(words) == 1):
            return cls(index, name, "frequency", unit=unit)
        if part is None and len(set(roles)) == 1:
            return cls(index, name, roles[0], label)
        if part is None and roles == ["frequency", None] and words[1].isdigit():
            return cls(index, name, "frequency")
        return cls(index, name, part, label, ports=parse_ports(name))

    def __str__(self) -> str:
        return (
            f"column {self.index + 1} ({self.name!r})" if self.name else f"column {self.index + 1}"
        )


def nearest_name(name: str) -> str:
    known = [word for word in _ROLES if len(word) > 1]
    return difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)[0]
