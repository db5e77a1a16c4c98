"""Telling a measurement file's format from its first bytes, and opening it."""

import contextlib
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..core import limits
from . import touchstone
from .csv_table import CsvTable
from .hdf5 import hdf5_variables
from .matlab import matlab_variables
from .npy import npy_variable
from .npz import npz_variables
from .text import read_text
from .variables import PICKLED, Variable

# Text takes some twenty times its size in memory while it is parsed.
MAX_TABLE_BYTES = limits.MAX_MEASUREMENT_BYTES // 16
_BINARY_SUFFIXES = {
    ".npy": "a NumPy array",
    ".npz": "a NumPy archive",
    ".mat": "a MATLAB file of version 5 to 7.3 (in Octave, use save -v7)",
    ".h5": "an HDF5 file",
    ".hdf5": "an HDF5 file",
}
_PICKLE_MARKS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@dataclass
class Contents:
    variables: dict[str, Variable]
    # Whether the format itself says which variable is the channel (`h`), and what its axes are.
    is_table: bool = False
    notes: list[str] = field(default_factory=list)


@contextlib.contextmanager
def open_contents(
    path: Path, key: str | None, columns: str | None, decimal: str | None
) -> Iterator[Contents]:
    if path.exists() and not path.is_file():
        raise ValueError("it is not a file")
    with open(path, "rb") as file:
        head = file.read(128)
        file.seek(0)
        if not head:
            raise ValueError("it is empty")
        if head.startswith(b"\x93NUMPY"):
            yield Contents({"h": npy_variable(lambda: path.open("rb"), path.stat().st_size)})
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(file) as archive:
                yield Contents(npz_variables(archive))
        elif head.startswith((b"MATLAB 7.3", b"\x89HDF")):
            yield Contents(hdf5_variables(path, from_matlab=head.startswith(b"MATLAB")))
        elif head.startswith(b"MATLAB 5.0"):
            yield Contents(matlab_variables(file))
        elif head.startswith(_PICKLE_MARKS):
            raise ValueError(PICKLED)
        elif path.suffix.lower() in _BINARY_SUFFIXES:
            raise ValueError(f"it is not {_BINARY_SUFFIXES[path.suffix.lower()]}")
        else:
            yield _text_contents(path, key, columns, decimal)


def _text_contents(
    path: Path, key: str | None, columns: str | None, decimal: str | None
) -> Contents:
    text = read_text(path, MAX_TABLE_BYTES)
    if touchstone.SUFFIX.fullmatch(path.suffix):
        return Contents(touchstone.touchstone_variables(path, text, key), is_table=True)
    if key is not None:
        raise ValueError("--key does not apply to a table; --columns names its columns")
    notes: list[str] = []
    return Contents(CsvTable(text, columns, decimal, notes).variables(), True, notes)
