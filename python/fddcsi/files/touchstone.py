"""Touchstone files, through scikit-rf's parser. Its `Network(path)` would try to unpickle them."""

import io
import re
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.checks import one_of
from .polar import linear_magnitude
from .traces import parameter_name, parse_ports
from .variables import Variable

SUFFIX = re.compile(r"\.(?:s(\d+)p|ts)", re.IGNORECASE)
# The fields of the option line, each with its default first.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_NOISE_VALUES = 5


def touchstone_variables(path: Path, text: str, key: str | None) -> dict[str, Variable]:
    """`key` lists the S-parameters that are the antennas, such as "S21,S31"."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise ValueError("reading it needs scikit-rf (Debian's python3-scikit-rf)") from None

    options, keywords, rows = _sections(text)
    ports = _ports(path, keywords)
    if ports == 2:
        rows = _without_noise_data(rows)
    points, rest = divmod(sum(map(len, rows)), 1 + 2 * ports**2)
    stated = keywords.get("number of frequencies", str(points))
    if rest or not points or stated != str(points):
        raise ValueError(f"its numbers do not fill whole {ports}-port matrices; is it cut short?")
    if points > limits.MAX_SUBCARRIERS:
        raise ValueError(f"{points} frequencies are over the limit of {limits.MAX_SUBCARRIERS}")

    if " ma " in options:
        numbers = np.array([word for row in rows for word in row], float).reshape(points, -1)
        linear_magnitude(numbers[:, 1::2], False, "a magnitude", "put DB into its option line")

    # Releases differ in which comments and version 2 keywords they survive, so they get none.
    plain = io.StringIO("\n".join([options, *map(" ".join, rows), ""]))
    plain.name = f"measurement.s{ports}p"
    try:
        with np.errstate(all="ignore"):
            frequency, matrices = Touchstone(plain).get_sparameter_arrays()
    except (ValueError, AssertionError, IndexError):
        frequency = []
    if len(frequency) != points:
        raise ValueError("its frequencies must ascend, each at the start of a line")
    if ports == 2 and keywords.get("two-port data order") == "12_21":
        matrices = matrices.transpose(0, 2, 1)
    h = np.stack([matrices[:, to, source] for to, source in _parameters(key, ports)], axis=1)
    return {"h": Variable.of(h[None]), "frequency_hz": Variable.of(frequency)}


def _sections(text: str) -> tuple[str, dict[str, str], list[list[str]]]:
    """The option line, version 2's keywords, and the rows of network data."""
    options, keywords, rows, in_data = None, {}, [], True
    for number, whole_line in enumerate(text.lower().split("\n"), 1):
        line = whole_line.partition("!")[0].strip()
        if line.startswith("#"):
            options = options or _option_line(line[1:].split())
        elif line.startswith("["):
            keyword, _, value = line[1:].partition("]")
            keywords[keyword] = value.strip()
            in_data = keyword == "network data"
        elif line and in_data:
            # Some instruments follow the locale's decimal comma.
            rows.append((line if "." in line else line.replace(",", ".")).replace("−", "-").split())
            try:
                list(map(float, rows[-1]))
            except ValueError:
                raise ValueError(f"line {number} is not a row of numbers: {line[:60]!r}") from None
    if options is None:
        raise ValueError("it has no option line, such as '# Hz S RI R 50'")
    if keywords.get("matrix format", "full") != "full" or "mixed-mode order" in keywords:
        raise ValueError("only full, single-ended matrices are read; export it as version 1")
    return options, keywords, rows


def _option_line(words: list[str]) -> str:
    for word in words:
        if word[0].isalpha() and not re.fullmatch(r"r[\d.,]*", word):
            one_of("word in the option line", word, sum(_OPTIONS, ()))
    unit, kind, form = (next((w for w in words if w in field), field[0]) for field in _OPTIONS)
    if kind != "s":
        raise ValueError(f"it holds {kind.upper()}-parameters; export S-parameters")
    return f"# {unit} s {form} r 50"


def _ports(path: Path, keywords: dict[str, str]) -> int:
    suffix = SUFFIX.fullmatch(path.suffix)
    ports = keywords.get("number of ports") or (suffix and suffix[1]) or ""
    if not ports.isdecimal() or not 1 <= int(ports) <= limits.MAX_ANTENNAS + 1:
        raise ValueError("neither its suffix (such as .s2p) nor [Number of Ports] gives its ports")
    return int(ports)


def _without_noise_data(rows: list[list[str]]) -> list[list[str]]:
    """Version 1 appends it unmarked, in short rows whose frequencies start again."""
    end = len(rows)
    while end > 1 and len(rows[end - 1]) == _NOISE_VALUES:
        end -= 1
    is_noise = end < len(rows) and float(rows[end][0]) <= float(rows[end - 1][0])
    return rows[:end] if is_noise else rows


def _parameters(key: str | None, ports: int) -> list[tuple[int, int]]:
    if key is None:
        if ports <= 2:
            return [(ports - 1, 0)]
        example = ",".join(parameter_name((to, 1)) for to in range(2, ports + 1))
        raise ValueError(
            f"it has {ports} ports; say which S-parameters are the array's antennas, in order, "
            f"such as --key {example}"
        )
    pairs = []
    for name in key.split(","):
        pair = parse_ports(name) if re.fullmatch(r"\s*[sS][\d_]+\s*", name) else None
        if pair is None or max(pair) > ports:
            raise ValueError(f"--key {name} is not an S-parameter of {ports} ports, such as S21")
        pairs.append((pair[0] - 1, pair[1] - 1))
    if len(set(pairs)) < len(pairs):
        raise ValueError("--key names an S-parameter twice")
    return pairs
