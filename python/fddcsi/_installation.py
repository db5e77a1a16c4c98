"""What this copy was built for, and whether it has been loaded into just that.

This file uses the standard library alone, since its job is to explain why the rest cannot load.
"""

import json
import mmap
import re
import sys
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parent
_REBUILD = "Build and install gr-fddcsi again, in an empty build directory."


class Library(NamedTuple):
    module: str
    debian: str
    pypi: str
    needed_for: str

    @property
    def optional(self) -> bool:
        return self.needed_for.startswith("optional")


def libraries() -> list[Library]:
    lines = (PACKAGE / "libraries.txt").read_text().splitlines()
    return [Library(*line.split(maxsplit=3)) for line in lines if not line.startswith("#")]


def check_installation() -> None:
    """Imports GNU Radio. Raises ImportError, with the cure, if our extensions would not fit it."""
    try:
        built = json.loads((PACKAGE / "build.json").read_text())
    except FileNotFoundError:
        raise ImportError(
            f"{PACKAGE} is gr-fddcsi's source, which has to be built. "
            "Start your program with `./run exec` and use `from gnuradio import fddcsi`."
        ) from None

    use_its_python = (
        f"Use {built['python']}, or a venv made by "
        f"`{built['python']} -m venv --system-site-packages`."
    )
    python_version = f"{sys.version_info.major}.{sys.version_info.minor}"
    if python_version != built["python_version"]:
        raise ImportError(
            f"gr-fddcsi was built for Python {built['python_version']}, but {sys.executable} is "
            f"{python_version}. {use_its_python} If that Python has been upgraded: {_REBUILD}"
        )
    try:
        from gnuradio import gr
    except ImportError as error:
        raise ImportError(
            f"{sys.executable} cannot import GNU Radio ({error}). {use_its_python} "
            "If pip has put another NumPy in front of the system's, uninstall that one."
        ) from error

    if _abi_version(gr.version()) != _abi_version(built["gnuradio_version"]):
        raise ImportError(
            f"gr-fddcsi was built for GNU Radio {built['gnuradio_version']}, "
            f"but this is {gr.version()}. {_REBUILD}"
        )
    if not _contains(gr.gr_python.__file__, built["pybind11_abi"]):
        raise ImportError(
            "gr-fddcsi and GNU Radio were built with different versions of pybind11 or of the "
            f"compiler (ours: {built['pybind11_abi']}). {_REBUILD} "
            "`gnuradio-config-info --pybind --cxx` names the ones to use."
        )


def _abi_version(version: str) -> list[str]:
    return re.findall(r"\d+", version)[:3]


def _contains(path: str, text: str) -> bool:
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.find(text.encode()) >= 0
