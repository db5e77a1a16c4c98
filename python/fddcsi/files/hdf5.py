"""The numeric arrays of an HDF5 file, which is what MATLAB's version 7.3 and Octave's -hdf5 are.

A damaged file can crash the HDF5 library, so only a child process ever opens one.
"""

import faulthandler
import math
import os
import re
import signal
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Pipe
from typing import Any

import numpy as np

from ..core import limits
from .text import FilePath
from .variables import MAX_MEMBERS, Variable

_SMALL_CHUNK_BYTES = 1 << 24
_MAX_CHUNKS = 1 << 18  # the library spends kilobytes on each
_MAX_DEPTH = 16
_DAMAGED = "it is a damaged or incomplete HDF5 file"


@dataclass(frozen=True)
class _Found:
    """A dataset by the way to it, or a small value itself."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    way: tuple[Any, ...] = ()  # names of links, and indices of references
    is_reversed: bool = False
    value: np.ndarray | None = None


def hdf5_variables(path: FilePath, from_matlab: bool, notes: list[str]) -> dict[str, Variable]:
    """Members and attributes are named `group.member`, and cells `cell{2}`.

    Shapes are as MATLAB or Octave shows them, if one of them wrote the file.
    """
    found: list[_Found] = _in_child(path, lambda file: _Walk(from_matlab, file).found)
    if len(found) > MAX_MEMBERS:
        notes.append(f"what follows its first {MAX_MEMBERS} arrays is ignored")

    def load(each: _Found) -> np.ndarray:
        values: np.ndarray = _in_child(path, lambda file: _values(_follow(file, each.way)))
        return values.T if each.is_reversed else values

    variables = {
        each.name: Variable.of(each.value)
        if each.value is not None
        else Variable(each.shape[:: -1 if each.is_reversed else 1], each.dtype, partial(load, each))
        for each in found
    }
    return {n: v for n, v in variables.items() if v.is_real or v.is_complex or v.dtype.kind == "U"}


class _Walk:
    """Only hard links and references are followed, so no other file is ever opened."""

    def __init__(self, from_matlab: bool, file: Any) -> None:
        self._from_matlab, self._visits = from_matlab, 0
        self.found: list[_Found] = []
        self._visit(file, "", (), from_matlab)

    def _visit(self, item: Any, name: str, way: tuple[Any, ...], is_reversed: bool) -> None:
        self._visits += 1
        if len(self.found) > MAX_MEMBERS or len(way) > _MAX_DEPTH:
            return
        if self._visits > 8 * MAX_MEMBERS:
            raise ValueError(f"it is over the limit of {MAX_MEMBERS} arrays")
        if "OCTAVE_NEW_FORMAT" in item.attrs and "value" in (members := dict(_members(item))):
            self._octave_value(members, name, (*way, "value"))
        elif hasattr(item, "keys"):
            self._attributes(item, name)
            for key, member in _members(item):
                self._visit(member, f"{name}.{key}".lstrip("."), (*way, key), is_reversed)
        elif getattr(item, "shape", None) is not None and "MATLAB_empty" not in item.attrs:
            self._dataset(item, name, way, is_reversed)

    def _dataset(self, item: Any, name: str, way: tuple[Any, ...], is_reversed: bool) -> None:
        import h5py

        if self._from_matlab and h5py.check_ref_dtype(item.dtype) and item.size <= MAX_MEMBERS:
            scope, _, field = name.rpartition(".")
            for at, (index, reference) in enumerate(np.ndenumerate(_values(item)), 1):
                is_cell = "MATLAB_class" in item.attrs  # else a field of a struct array
                member = f"{name}{{{at}}}" if is_cell else f"{scope}({at}).{field}"
                self._visit(item.file[reference], member, (*way, index), True)
        elif h5py.check_string_dtype(item.dtype):
            self._small(name, _values(item) if item.size <= _MAX_DEPTH else None)
        elif not item.dtype.hasobject and item.attrs.get("MATLAB_class") not in (b"char", "char"):
            self.found.append(_Found(name, item.shape, item.dtype, way, is_reversed))
            self._attributes(item, name)

    def _octave_value(self, members: dict[str, Any], name: str, way: tuple[Any, ...]) -> None:
        value, stored = members["value"], members.get("type")
        is_text = stored is not None and getattr(stored, "shape", None) == ()
        kind = str(_values(stored).astype(str)) if is_text else ""
        if kind == "cell":
            cells = {key: each for key, each in _members(value) if re.fullmatch(r"_\d+", key)}
            for key in sorted(cells, key=lambda key: int(key[1:])):
                self._visit(cells[key], f"{name}{{{int(key[1:]) + 1}}}", (*way, key), True)
        elif kind.endswith("range") and getattr(value, "shape", None) == ():
            first, last, step = map(float, _values(value).item()[:3])
            count = math.floor((last - first) / step + 1e-9) + 1 if step else 0
            if 0 < count <= limits.MAX_SUBCARRIERS:
                self._small(name, first + step * np.arange(count))
        elif "string" not in kind:
            self._visit(value, name, way, True)

    def _attributes(self, item: Any, name: str) -> None:
        for key in item.attrs:
            if isinstance(key, str) and not re.match("MATLAB_|OCTAVE_|H5PATH|_", key):
                try:
                    self._small(f"{name}.{key}".lstrip("."), item.attrs[key])
                except (OSError, TypeError):  # of a type that h5py lacks
                    continue

    def _small(self, name: str, given: object) -> None:
        value = np.asarray(given)
        if value.size and all(isinstance(each, str | bytes) for each in value.flat):
            texts = [e.decode(errors="replace") if isinstance(e, bytes) else e for e in value.flat]
            value = np.array(texts, str)
        if value.dtype.kind in "biufU":
            self.found.append(_Found(name, value.shape, value.dtype, value=value))


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for key in group if hasattr(group, "keys") else ():
        # MATLAB keeps what its cells hold under "#refs#".
        is_named = isinstance(key, str) and not key.startswith("#")
        if is_named and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield key, group[key]


def _follow(file: Any, way: tuple[Any, ...]) -> Any:
    item = file
    for step in way:
        item = item[step] if isinstance(step, str) else file[item[step]]
    return item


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
