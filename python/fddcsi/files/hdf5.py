"""The numeric arrays of an HDF5 file, which is what MATLAB's version 7.3 is."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from .text import FilePath
from .variables import MAX_VARIABLES, Variable

_SMALL_CHUNK_BYTES = 1 << 24
_MAX_CHUNKS = 1 << 18  # the library spends kilobytes on each


@contextlib.contextmanager
def hdf5_variables(path: FilePath, from_matlab: bool) -> Iterator[dict[str, Variable]]:
    """A group's members are named `group.member`. Shapes are as MATLAB shows them, if it wrote."""
    import h5py

    variables: dict[str, Variable] = {}

    # Only hard links are visited, so no other file is ever opened.
    def visit(name: str | bytes, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or not isinstance(name, str) or name[0] == "#":
            return
        if item.shape is None or "MATLAB_empty" in item.attrs:
            return
        shape = item.shape[::-1] if from_matlab else item.shape
        variable = Variable(shape, item.dtype, partial(_load, item, from_matlab))
        if variable.is_real or variable.is_complex:
            variables[name.replace("/", ".")] = variable
        if len(variables) > MAX_VARIABLES:
            raise ValueError(f"it is over the limit of {MAX_VARIABLES} arrays")

    with h5py.File(path, "r") as file:
        try:
            file.visititems(visit)
        except (KeyError, TypeError) as error:
            raise ValueError(f"it is a damaged HDF5 file ({error})") from None
        yield variables


def _load(dataset: Any, transposed: bool) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} keeps its values in other files; save it in one")
    if dataset.chunks:
        chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
        chunks = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        too_large = chunk_bytes > max(_SMALL_CHUNK_BYTES, dataset.size * dataset.dtype.itemsize)
        if (
            too_large
            or chunks > _MAX_CHUNKS
            or chunks * chunk_bytes > 2 * limits.MAX_MEASUREMENT_BYTES
        ):
            raise ValueError(f"the chunks of {dataset.name} are over the limit; save it unchunked")
    if dataset.size and not dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} was declared but never written")
    values = np.asarray(dataset[()])
    return values.T if transposed else values
