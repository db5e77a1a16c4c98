"""The numeric arrays of a MATLAB file of version 5 to 7, those inside structs and cells included.

SciPy's reader is not used: it allocates whatever size a tag claims, and one damaged byte can crash
the interpreter.
"""

import itertools
import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from ..core import limits
from .variables import MAX_MEMBERS, MAX_VARIABLES, Variable, join_parts, read_exactly

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL_CLASS, _STRUCT_CLASS, _SINGLE_CLASS, _NUMERIC_CLASSES = 1, 2, 7, range(6, 16)
_UNREAD_CLASSES = {3: "an object", 5: "a sparse array"}
_COMPLEX_FLAG = 0x800
_MAX_DESCRIPTION_BYTES = 1 << 18  # of a name, a shape or a struct's field names
_MAX_DEPTH = 8
_CHUNK_BYTES = 1 << 20
_DAMAGED = "it is a damaged MATLAB file"


def matlab_variables(file: IO[bytes], notes: list[str]) -> dict[str, Variable]:
    """Members are named as MATLAB does: `struct.field`, `structs(2).field` and `cell{2}`."""
    order = {b"IM": "<", b"MI": ">"}.get(bytes(read_exactly(file, HEADER_BYTES)[-2:]))
    if order is None:
        raise ValueError(_DAMAGED)
    variables: dict[str, Variable] = {}
    start, end, walked = HEADER_BYTES, file.seek(0, 2), 0
    count = 0
    while start < end:
        element = _Element(file, start, order)
        if element.end > end:
            raise ValueError("it is cut short")
        found = dict(itertools.islice(_arrays(element, None, 0, notes), MAX_MEMBERS + 1))
        if len(variables) + len(found) > MAX_MEMBERS:
            name = re.split(r"[.({]", next(iter(found)))[0]
            notes.append(f"{name} is ignored: it is over the limit of {MAX_MEMBERS} arrays")
        else:
            variables |= found
        count += 1
        if count > MAX_VARIABLES:
            raise ValueError(f"it is over the limit of {MAX_VARIABLES} arrays")
        start, walked = element.end, walked + element.position
        _check_size(walked)
    return variables


class _Element:
    """One top-level element as a stream, inflated on the way if need be."""

    def __init__(self, file: IO[bytes], start: int, order: str) -> None:
        self.order, self.position = order, 0
        self._again = partial(_Element, file, start, order)
        self._loader: _Element | None = None
        self.is_verified = False
        file.seek(start)
        kind, size = struct.unpack(f"{order}2I", read_exactly(file, 8))
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(_DAMAGED)
        self.end = start + 8 + size
        self._file, self._next = file, start + 8 * (kind == _COMPRESSED)
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None

    def loader_at(self, position: int) -> "_Element":
        """A second stream. It is kept, so that cells loaded in turn are inflated only once."""
        if self._loader is None or self._loader.position > position:
            self._loader = self._again()
        self._loader.skip_to(position)
        return self._loader

    def read(self, size: int) -> bytes:
        data = b"" if self._inflater else self._stored(size)
        while self._inflater and not data and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._stored(1 << 16)
            data = self._inflater.decompress(packed, size)
            if not packed:
                break
        self.position += len(data)
        return data

    def skip_to(self, position: int) -> None:
        _check_size(position)
        if position < self.position:
            raise ValueError(_DAMAGED)
        while self.position < position:
            read_exactly(self, min(position - self.position, _CHUNK_BYTES))

    def verify(self) -> None:
        """Reads on to the checksum, which only compressed elements have."""
        while self._inflater and self.read(_CHUNK_BYTES):
            _check_size(self.position)
        self.is_verified = True

    def tag(self) -> tuple[int, int]:
        return self._word(), self._word()

    def values(self, most_bytes: int) -> np.ndarray:
        """The next data element."""
        word = self._word()
        # An element of up to four bytes shares eight with its tag.
        kind, size = word & 0xFFFF, word >> 16 or self._word()
        if size > most_bytes:
            raise ValueError(_DAMAGED)
        data = read_exactly(self, size)
        self.skip_to(self.position + -self.position % 8)
        stored = _STORED.get(kind, "u1" if kind == 16 else None)  # 16 is UTF-8
        if stored is None or size % np.dtype(stored).itemsize:
            raise ValueError(_DAMAGED)
        return np.frombuffer(data, self.order + stored)

    def _word(self) -> int:
        return int(struct.unpack(f"{self.order}I", read_exactly(self, 4))[0])

    def _stored(self, size: int) -> bytes:
        self._file.seek(self._next)
        data = self._file.read(min(size, self.end - self._next))
        self._next += len(data)
        return data


def _arrays(
    element: _Element, name: str | None, depth: int, notes: list[str]
) -> Iterator[tuple[str, Variable]]:
    """Walks the matrix that comes next. Text, sparse arrays and objects are passed over."""
    kind, size = element.tag()
    end = element.position + size
    if kind != _MATRIX:
        raise ValueError(_DAMAGED)
    flags = _whole_numbers(element)[0] if size else 0
    kind = flags & 0xFF
    if kind in (_CELL_CLASS, _STRUCT_CLASS, *_NUMERIC_CLASSES, *_UNREAD_CLASSES):
        shape = _whole_numbers(element)
        own_name = _name(element.values(_MAX_DESCRIPTION_BYTES).tobytes())
        name = name or own_name
        if kind in _NUMERIC_CLASSES:
            dtype = np.dtype("f4" if kind == _SINGLE_CLASS else "f8")
            dtype = np.result_type(dtype, np.complex64) if flags & _COMPLEX_FLAG else dtype
            load = partial(_load, element, element.position, shape, dtype)
            if name and (0 not in shape or not depth):  # MATLAB keeps objects' data unnamed
                yield name, Variable(shape, dtype, load)
        elif kind in _UNREAD_CLASSES:
            notes += [] if depth else [f"{name} is ignored: it is {_UNREAD_CLASSES[kind]}"]
        elif depth < _MAX_DEPTH and math.prod(shape) > MAX_MEMBERS:
            notes.append(f"{name} is ignored: it is over the limit of {MAX_MEMBERS} cells")
        elif depth < _MAX_DEPTH:
            for member in _members(element, name, kind, math.prod(shape)):
                yield from _arrays(element, member, depth + 1, notes)
            if not depth:
                element.verify()
    if depth:
        element.skip_to(end)


def _members(element: _Element, name: str, kind: int, count: int) -> Iterator[str]:
    """The names of the matrices in a cell or struct array."""
    if kind == _CELL_CLASS:
        return (f"{name}{{{at + 1}}}" for at in range(count))
    length = max(_whole_numbers(element)[0], 1)
    packed = element.values(_MAX_DESCRIPTION_BYTES).tobytes()
    fields = [_name(packed[at : at + length]) for at in range(0, len(packed), length)]
    structs = [name] if count == 1 else (f"{name}({at + 1})" for at in range(count))
    return (f"{each}.{field}" for each in structs for field in fields)


def _load(source: _Element, position: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    element, count = source.loader_at(position), math.prod(shape)
    parts = [element.values(8 * count) for _ in range(2 if dtype.kind == "c" else 1)]
    if any(len(part) != count for part in parts):
        raise ValueError(_DAMAGED)
    if not source.is_verified:
        element.verify()
    values = join_parts(*parts) if dtype.kind == "c" else parts[0]
    return values.astype(dtype, copy=False).reshape(shape, order="F")


def _whole_numbers(element: _Element) -> tuple[int, ...]:
    values = element.values(256)
    if values.dtype.kind == "f" or not values.size or values.min() < 0:
        raise ValueError(_DAMAGED)
    return tuple(values.tolist())


def _name(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")


def _check_size(size: int) -> None:
    if size > limits.MAX_MEASUREMENT_BYTES + _CHUNK_BYTES:
        raise ValueError(
            f"it is over the limit of {limits.MAX_MEASUREMENT_BYTES} bytes; save the channel alone"
        )
