"""Telling a measurement file's format from its first bytes, and opening it."""

import contextlib
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from ..core import limits
from . import touchstone
from .csv_file import csv_variables
from .hdf5 import hdf5_variables
from .logged_csi import is_csi_log, logged_variables
from .matlab import matlab_variables
from .npy import npy_variable
from .npz import npz_variables
from .options import ReadOptions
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
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MATLAB_5_MARKS = (b"\x00\x01IM", b"\x01\x00MI")  # its version and byte order
_PICKLE_MARKS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@dataclass
class Contents:
    variables: dict[str, Variable]
    # Whether the format itself says which variable is the channel (`h`), and what its axes are.
    is_table: bool = False
    notes: list[str] = field(default_factory=list)
    # Whether its frequencies are never distances from a carrier, as a network analyser's.
    is_absolute: bool = False


@contextlib.contextmanager
def open_contents(path: Path, options: ReadOptions) -> Iterator[Contents]:
    if path.exists() and not path.is_file():
        raise ValueError("it is not a file")
    notes: list[str] = []
    with open(path, "rb") as file:
        head = file.read(128)
        file.seek(0)
        if not head:
            raise ValueError("it is empty")
        if head.startswith(b"\x93NUMPY"):
            array = npy_variable(lambda: path.open("rb"), path.stat().st_size)
            if is_csi_log(array):
                yield Contents(logged_variables(array, notes), True, notes)
            else:
                yield Contents({"h": array})
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(file) as archive:
                yield Contents(npz_variables(archive))
        elif head[124:] in _MATLAB_5_MARKS or head.startswith(b"MATLAB 5.0"):
            yield Contents(matlab_variables(file, notes), notes=notes)
        elif head.startswith(b"MATLAB 7") or _is_hdf5(file):
            yield Contents(hdf5_variables(path, head.startswith(b"MATLAB"), notes), notes=notes)
        elif head.startswith(_PICKLE_MARKS):
            raise ValueError(PICKLED)
        elif head.startswith((b"# Created by Octave", b"Octave-1-")):
            raise ValueError("it is in Octave's own format; save it with save -v7 or save -hdf5")
        elif ".sigmf" in path.name.lower():
            raise ValueError("it is a SigMF recording of samples; fddcsi replay reads those")
        elif path.suffix.lower() in _BINARY_SUFFIXES:
            raise ValueError(f"it is not {_BINARY_SUFFIXES[path.suffix.lower()]}")
        else:
            yield _text_contents(path, options)


def _is_hdf5(file: IO[bytes]) -> bool:
    """Its mark may follow a block of the writer's own, of 512 bytes times a power of two."""
    for start in (0, *(512 << shift for shift in range(12))):
        file.seek(start)
        if file.read(len(_HDF5_MARK)) == _HDF5_MARK:
            return True
    return False


def _text_contents(path: Path, options: ReadOptions) -> Contents:
    text, notes = read_text(path, MAX_TABLE_BYTES), list[str]()
    if touchstone.SUFFIX.fullmatch(path.suffix):
        return Contents(touchstone.touchstone_variables(path, text, options.key), True, notes, True)
    variables, from_analyser = csv_variables(text, options, notes)
    return Contents(variables, True, notes, from_analyser)
