"""NumPy's .npz archives, without pickle and without trusting their sizes."""

import zipfile
from functools import partial

import numpy as np

from ..core import limits
from .npy import npy_variable
from .text import FilePath
from .variables import MAX_VARIABLES, Variable, reading


def read_npz(path: FilePath, limit: int = limits.MAX_MEASUREMENT_BYTES) -> dict[str, np.ndarray]:
    """Every array in the file. ValueError if it is damaged or they take over `limit` bytes."""
    with reading(path), zipfile.ZipFile(path) as archive:
        variables = npz_variables(archive)
        if sum(each.size * each.dtype.itemsize for each in variables.values()) > limit:
            raise ValueError(f"its arrays are over the limit of {limit} bytes")
        return {name: variable.load() for name, variable in variables.items()}


def npz_variables(archive: zipfile.ZipFile) -> dict[str, Variable]:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise ValueError("it is a zip archive without NumPy arrays; save a spreadsheet as CSV")
    if len(members) > MAX_VARIABLES:
        raise ValueError(f"it is over the limit of {MAX_VARIABLES} arrays")
    # Other methods decompress without a bound, and NumPy writes none of them.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is not compressed as numpy.savez_compressed does it")
    return {
        member.filename.removesuffix(".npy"): npy_variable(
            partial(archive.open, member), member.file_size
        )
        for member in members
    }
