"""The numeric arrays of an HDF5 file, which is what MATLAB's version 7.3 is.

A damaged file can crash the HDF5 library, so only a child process ever opens one.
"""

import faulthandler
import math
import os
import signal
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Pipe
from typing import Any

import numpy as np

from ..core import limits
from .text import FilePath
from .variables import MAX_VARIABLES, Variable

_SMALL_CHUNK_BYTES = 1 << 24
_MAX_CHUNKS = 1 << 18  # the library spends kilobytes on each
_DAMAGED = "it is a damaged or incomplete HDF5 file"


def hdf5_variables(path: FilePath, from_matlab: bool) -> dict[str, Variable]:
    """A group's members are named `group.member`. Shapes are as MATLAB shows them, if it wrote."""

    def load(name: str) -> np.ndarray:
        values: np.ndarray = _in_child(path, lambda file: _values(file[name]))
        return values.T if from_matlab else values

    variables = {
        name.replace("/", "."): Variable(
            shape[::-1] if from_matlab else shape, dtype, partial(load, name)
        )
        for name, shape, dtype in _in_child(path, _datasets)
    }
    return {name: each for name, each in variables.items() if each.is_real or each.is_complex}


def _datasets(file: Any) -> list[tuple[str, tuple[int, ...], np.dtype]]:
    found = []

    # Only hard links are visited, so no other file is ever opened.
    def visit(name: str | bytes, item: Any) -> None:
        is_array = getattr(item, "shape", None) is not None and "MATLAB_empty" not in item.attrs
        # MATLAB keeps what its cells hold under "#refs#".
        if is_array and isinstance(name, str) and name[0] != "#" and not item.dtype.hasobject:
            found.append((name, item.shape, item.dtype))
        if len(found) > MAX_VARIABLES:
            raise ValueError(f"it is over the limit of {MAX_VARIABLES} arrays")

    file.visititems(visit)
    return found


def _values(dataset: Any) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} keeps its values in other files; save it in one")
    if dataset.chunks:
        chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
        chunks = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        if (
            chunk_bytes > max(_SMALL_CHUNK_BYTES, dataset.size * dataset.dtype.itemsize)
            or chunks > _MAX_CHUNKS
            or chunks * chunk_bytes > 2 * limits.MAX_MEASUREMENT_BYTES
        ):
            raise ValueError(f"the chunks of {dataset.name} are over the limit; save it unchunked")
    if dataset.size and not dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} was declared but never written")
    return np.asarray(dataset[()])


def _in_child(path: FilePath, read: Callable[[Any], Any]) -> Any:
    """What `read` returns for the open file."""
    try:
        import h5py
    except ImportError:
        raise ValueError("reading it needs h5py (Debian's python3-h5py)") from None

    receiver, sender = Pipe(duplex=False)
    child = os.fork()
    if not child:
        try:
            faulthandler.disable()
            with h5py.File(path, "r") as file:
                sender.send(read(file))
        except Exception as error:
            cause = str(error) if isinstance(error, ValueError) else f"{_DAMAGED} ({error})"
            sender.send(ValueError(cause))
        finally:
            os._exit(0)
    sender.close()
    try:
        result = receiver.recv()
    except EOFError:
        raise ValueError(_DAMAGED) from None
    finally:
        receiver.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    if isinstance(result, ValueError):
        raise result
    return result
