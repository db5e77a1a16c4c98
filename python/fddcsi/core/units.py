"""Quantities as people type them."""

import re
from decimal import Decimal

_EXPONENTS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "": 0}
_EXPONENTS |= {"k": 3, "K": 3, "M": 6, "G": 9, "g": 9, "T": 12}
_EXAMPLES = {"Hz": "3.5G, 3.5 GHz or 3.5e9", "m": "43 mm or 0.043", "s": "20 ms or 0.02"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(\S*)")


def parse_quantity(text: str, unit: str) -> float:
    """Reads `3.5G`, `3.5 GHz` or `3.5e9` as a number of `unit`, such as "Hz", "s" or "m"."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if match:
        number, prefix = match.groups()
        # "M" is mega even where the unit is the metre.
        if prefix.endswith(unit) or (len(unit) > 1 and prefix.lower().endswith(unit.lower())):
            prefix = prefix[: len(prefix) - len(unit)]
        if prefix == "m" and unit == "Hz":
            raise ValueError(f"{text!r} would be millihertz; write M for mega")
        if prefix in _EXPONENTS:
            return float(Decimal(number).scaleb(_EXPONENTS[prefix]))
    like = _EXAMPLES.get(unit, f"3.5k, 3.5 k{unit} or 3.5e3")
    point = ", with a decimal point and no commas" if "," in text else ""
    raise ValueError(f"cannot read {text!r} as {unit}; write it like {like}{point}")
