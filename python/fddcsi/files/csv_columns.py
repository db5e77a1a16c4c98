"""What a table's column names mean."""

import difflib
import re
from dataclasses import dataclass

_WORDS = {
    "frequency": "frequency frequencies freq freqs f",
    "subcarrier": "subcarrier subcarriers tone sc k bin",
    "antenna": "antenna antennas ant element rx m",
    "snapshot": "snapshot snapshots packet frame sweep",
    "valid": "valid",
    "re": "re real i",
    "im": "im imag imaginary q",
    "db": "db",
    "magnitude": "magnitude mag abs amplitude amp",
    "degrees": "deg degree degrees",
    "radians": "rad radian radians",
    "phase": "phase angle ang arg",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_FILLERS = {"index", "idx", "id", "no", "nr", "number", "in", "part", "offset", "lin", "linear"}

COORDINATES = ("frequency", "subcarrier", "antenna", "snapshot", "valid")
# In order of precedence: "magnitude (dB)" is in decibels, and "phase (deg)" in degrees.
PARTS = ("re", "im", "db", "magnitude", "degrees", "radians", "phase")
FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str | None  # a coordinate, a part of a complex number, or None if the name says neither
    label: tuple[str, ...] = ()  # the other words: the parts of one antenna share them
    unit: str | None = None  # of a frequency

    @classmethod
    def named(cls, index: int, name: str) -> "Column":
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()
        spaced = re.sub(r"\b([kmg]) hz", r"\1hz", spaced.replace("_", " ").replace("°", " deg "))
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
        return cls(index, name, part, label)

    def __str__(self) -> str:
        return (
            f"column {self.index + 1} ({self.name!r})" if self.name else f"column {self.index + 1}"
        )


def nearest_name(name: str) -> str:
    known = [word for word in _ROLES if len(word) > 1]
    return difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)[0]


def natural_key(text: str) -> list[tuple[int, str]]:
    """Orders rx2 before rx10."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdigit() else (0, part.lower())
        for part in re.findall(r"\d+|\D+", text)
    ]
