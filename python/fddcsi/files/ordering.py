"""The order of names that hold numbers, as files and columns of an array's antennas do."""

import itertools
import re
from collections.abc import Sequence

# A hyphen is a minus sign unless it follows a digit; "pos-1, pos-2" then simply counts down.
_NUMBER = re.compile(r"((?:(?<!\d)-)?\d+(?:\.\d+)?)")
_SHOWN = 4


def natural_key(text: str) -> list[tuple[int, str]]:
    """Orders rx2 before rx10."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdigit() else (0, part.lower())
        for part in re.findall(r"\d+|\D+", text)
    ]


def order_notes(names: Sequence[str]) -> list[str]:
    """What is suspect about files that are an array's antennas in the order given."""
    parts = [_NUMBER.split(name) for name in names]
    if len(names) < 3 or any(each[::2] != parts[0][::2] for each in parts):
        return []
    fields = zip(*([float(number) for number in each[1::2]] for each in parts), strict=True)
    numbers = list(zip(*(field for field in fields if len(set(field)) > 1), strict=True))
    unsigned = [tuple(map(abs, each)) for each in numbers]
    if not any(each in (sorted(each), sorted(each, reverse=True)) for each in (numbers, unsigned)):
        return [
            f"the files are not in the order of their numbers ({', '.join(names[:_SHOWN])}, ...), "
            "as happens with a shell's *; they are taken in the order given, so list them in the "
            "array's order, as $(ls -v ...) does"
        ]
    steps = {round(b[0] - a[0], 9) for a, b in itertools.pairwise(numbers) if len(a) == 1}
    if len(steps) > 1:
        return ["the numbers in the files' names are not evenly spaced; is an antenna missing?"]
    return []
