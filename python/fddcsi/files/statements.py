"""What a file states beside its channel, under the names that tools and people give it."""

import difflib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core.checks import positive_number
from .variables import SETTINGS, Variable

FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}

_HERTZ = "(?P<unit>[kmg]?hz)?"
_LENGTH = "(?:in)?(?P<unit>[cm]?m|wavelengths?|lambda)?"
_FREQUENCY = "(?:frequency|frequencies|freqs?|f)"
_TONE = "(?:subcarrier|subc|tone|sc)"
_ANTENNA = "(?:element|antenna|ant|array)"
# Names are compared in lower case, without underscores or spaces.
_NUMBERS = {
    "center_freq_hz": f"(?:(?:center|centre|carrier){_FREQUENCY}|carrier|fc|fcent(?:er|re)|"
    f"fcarrier|frequency|freq){_HERTZ}",
    "subcarrier_spacing_hz": f"(?:(?:{_TONE}|{_FREQUENCY})(?:spacing|step)|subcarrierbandwidth|"
    f"scs|deltaf|df){_HERTZ}",
    "element_spacing_m": f"{_ANTENNA}(?:spacing|pitch){_LENGTH}",
}
_ARRAYS = {
    "frequencies": f"(?:{_TONE}|baseband)?{_FREQUENCY}"
    f"(?:axis|vec|vector|list|grid|offsets?)?{_HERTZ}",
    "tone numbers": f"(?:selected|used|active|data)?{_TONE}s?(?:index|indexes|indices|idxs?|inds?|"
    "ids?|numbers?|list)?",
    "valid": f"valid(?:{_TONE}s?|mask)?|{_TONE}mask",
    "positions": f"(?:positions|{_ANTENNA}(?:positions?|pos|locations?|xyz)){_LENGTH}",
    "polarisation": f"{_ANTENNA}?(?:polari[sz]ations?|pol)",
}
_COULD_MATTER = re.compile(
    "freq|carrier|spacing|pitch|bandwidth|^bw|^scs|^fc|^f0$|^df$|^d$|tone|valid|mask|null|pilot|"
    "guard|fft|wavelength|lambda|polari[sz]|calib|(?:element|antenna|ant|array)(?:pos|loc|geom|"
    "size|shape|order)|^pos(?:itions?)?[cm]?m?$|^perm$"
)
_MOST_NAMED = 8


@dataclass(frozen=True)
class Statement:
    name: str
    variable: Variable
    unit: str | None
    distance: int  # from the channel: a struct's own fields come before the file's variables


def setting_unit(name: str) -> str | None:
    """The SI unit, if this is the name of a single number that a file may state."""
    known = (key for key, pattern in _NUMBERS.items() if re.fullmatch(pattern, _plain(name)))
    return SETTINGS.get(next(known, ""))


class Statements:
    """The variables around one channel. It remembers which were used, to name the rest."""

    def __init__(self, variables: dict[str, Variable], channel: str, notes: list[str]) -> None:
        self.notes, self._variables = notes, variables
        scopes = [channel]
        while scopes[-1]:
            scopes.append(scopes[-1].rpartition(".")[0])
        # What lies beside another channel describes that one.
        foreign = {_scope(name) for name, each in variables.items() if each.is_complex} - {*scopes}
        self._distances = {
            name: scopes.index(_scope(name)) if _scope(name) in scopes else len(scopes)
            for name in variables
            if name != channel and _scope(name) not in foreign
        }
        self._unused = dict.fromkeys(self._distances)

    def has(self, name: str) -> bool:
        return any(other.rpartition(".")[2].lower() == name for other in self._distances)

    def number(
        self, key: str, units: dict[str, float], may_be_bare: Callable[[float], bool]
    ) -> float | None:
        """One of `SETTINGS` in SI units. `may_be_bare` judges a value that has no unit."""
        values: list[tuple[Statement, float]] = []
        for found in self._matches(_NUMBERS[key]):
            if values and found.distance > values[0][0].distance:
                break
            value = self._single_value(found, is_required=_plain(found.name) == _plain(key))
            if value is not None and np.isnan(value):
                self.use(found)
            elif value is not None and (found.unit in units or may_be_bare(value)):
                scale = units.get(found.unit or "", 1.0)
                values.append((found, positive_number(found.name, value * scale)))
        if not values:
            return None
        first, value = values[0]
        for other, rival in values:
            if not np.isclose(rival, value, rtol=1e-6, atol=0):
                raise ValueError(
                    f"{first.name} and {other.name} disagree ({value:g} and {rival:g}); give "
                    f"{_OPTIONS[key]}"
                )
            self.use(other)
        if not first.unit:
            self.notes.append(
                f"{first.name} is taken as {key} = {value:.10g}; {_OPTIONS[key]} changes that"
            )
        return value

    def array(self, key: str, *sizes: int) -> Statement | None:
        """The nearest list of this kind, of one of these sizes if any are given."""
        lists = (each for each in self._matches(_ARRAYS[key]) if each.variable.size > 1)
        return next(
            (e for e in lists if e.variable.is_real and (not sizes or e.variable.size in sizes)),
            None,
        )

    def text(self, pattern: str) -> str | None:
        texts = (each for each in self._matches(pattern) if each.variable.dtype.kind in "SU")
        found = next(texts, None)
        return ",".join(found.variable.load().astype(str).ravel()) if found else None

    def use(self, *statements: Statement | None) -> None:
        for statement in filter(None, statements):
            self._unused.pop(statement.name, None)

    def overrule(self, *keys: str) -> None:
        """An option has taken the place of these."""
        for key in keys:
            self.use(*self._matches((_NUMBERS | _ARRAYS)[key]))

    def hint(self, key: str) -> str:
        """Points at a variable that may have been meant as this setting."""
        for found in self._matches(_NUMBERS[key]):
            if found.name in self._unused and found.variable.size == 1:
                return f" (its {found.name} has no unit that is beyond doubt)"
        leaves = {name.rpartition(".")[2].lower(): name for name in self._unused}
        for name in difflib.get_close_matches(key, leaves, n=3, cutoff=0.6):
            if name != key and difflib.get_close_matches(name, SETTINGS, n=1, cutoff=0) == [key]:
                return f" (it has the unknown key {name!r}; the nearest known one is {key!r})"
        return ""

    def note_unused(self, tones: int, antennas: int) -> None:
        """Names what could have changed the result, by its name or by its size."""

        def could_matter(name: str, variable: Variable) -> bool:
            shape = sorted(length for length in variable.shape if length != 1)
            fits = shape == [tones] or (antennas > 1 and shape == sorted([antennas, 3]))
            return fits or variable.is_complex or bool(_COULD_MATTER.search(_plain(name)))

        names = [name for name in self._unused if could_matter(name, self._variables[name])]
        if names:
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            self.notes.append(
                f"not used, though it could matter: {', '.join(names[:_MOST_NAMED])}{more}"
            )

    def _matches(self, pattern: str) -> Iterator[Statement]:
        for name in sorted(self._distances, key=self._distances.__getitem__):
            if match := re.fullmatch(pattern, _plain(name)):
                unit = match.groupdict().get("unit") or self._unit_attribute(name)
                yield Statement(name, self._variables[name], unit, self._distances[name])

    def _unit_attribute(self, name: str) -> str | None:
        """HDF5 files keep a unit beside its dataset."""
        attribute = self._variables.get(f"{name}.units") or self._variables.get(f"{name}.unit")
        if attribute is None or attribute.dtype.kind not in "SU" or attribute.size != 1:
            return None
        unit = str(attribute.load().astype(str).item()).lower()
        return unit if unit in FREQUENCY_UNITS | LENGTH_UNITS else None

    def _single_value(self, found: Statement, is_required: bool) -> float | None:
        """A value that is repeated, as for each packet, is one value."""
        if found.variable.is_real and found.variable.size:
            values = np.unique(found.variable.load())
            if len(values) == 1:
                return float(values[0])
        if is_required:
            raise ValueError(f"{found.name} must be one real number")
        return None


_OPTIONS = {
    "center_freq_hz": "--carrier",
    "subcarrier_spacing_hz": "--subcarrier-spacing",
    "element_spacing_m": "--element-spacing",
}


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())
