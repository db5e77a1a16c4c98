"""Doing what a command's advice on gains says."""

import re
from dataclasses import replace


def followed(advice, radio):
    steps = re.findall(rf"\[{radio.section}\] (\w+) to ([\d.]*\d)", advice)
    return replace(radio, **{key: float(value) for key, value in steps})
