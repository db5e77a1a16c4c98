"""What every measurement format is reduced to: named arrays that are loaded only on demand."""

import contextlib
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core import limits

MAX_VARIABLES = 4096
MAX_MEMBERS = 1 << 16  # counting the arrays inside cells and structs
# The single numbers that a file may state beside its channel, with their units.
SETTINGS = {"center_freq_hz": "Hz", "subcarrier_spacing_hz": "Hz", "element_spacing_m": "m"}
PICKLED = (
    "it holds pickled Python objects, which are never loaded because they can run code; save "
    "plain arrays with numpy.savez"
)

_COMPLEX_FIELDS = ({"real", "imag"}, {"re", "im"}, {"r", "i"})
_CHUNK_BYTES = 1 << 22
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, RuntimeError, OverflowError)


@dataclass(frozen=True)
class Variable:
    """An array's shape and type as its header states them."""

    shape: tuple[int, ...]
    dtype: np.dtype
    loader: Callable[[], np.ndarray]

    @classmethod
    def of(cls, value: object) -> "Variable":
        array = np.asarray(value)
        return cls(array.shape, array.dtype, lambda: array)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "biuf"

    @property
    def is_complex(self) -> bool:
        """HDF5 and MATLAB store a complex number as a record of two fields."""
        names = self.dtype.names or ()
        paired = set(names) in _COMPLEX_FIELDS and all(self.dtype[n].kind in "iuf" for n in names)
        return paired or self.dtype.kind == "c"

    def load(self) -> np.ndarray:
        # It will be complex64 at least, however few bytes it is stored in.
        size = self.size * max(self.dtype.itemsize, 8)
        if size > limits.MAX_MEASUREMENT_BYTES:
            raise ValueError(
                f"an array of shape {self.shape} takes {size} bytes, over the limit of "
                f"{limits.MAX_MEASUREMENT_BYTES}; split the measurement"
            )
        if self.dtype.hasobject:
            raise ValueError(PICKLED)
        values = self.loader()
        if self.is_complex and values.dtype.names:
            imaginary, real = sorted(values.dtype.names)
            return join_parts(values[real], values[imaginary])
        return values


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    values.real, values.imag = real, imaginary
    return values


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def read_exactly(file: Readable, size: int) -> bytearray:
    """Memory grows only as the bytes arrive, so a size that a header made up costs nothing."""
    data = bytearray()
    while len(data) < size:
        chunk = file.read(min(size - len(data), _CHUNK_BYTES))
        if not chunk:
            raise ValueError("it is cut short")
        data += chunk
    return data


@contextlib.contextmanager
def reading(path: object) -> Iterator[None]:
    """Names the file in each error, and turns what libraries raise for damage into ValueError."""
    try:
        yield
    except ValueError as error:
        named = str(error).startswith(f"{path} ")
        raise ValueError(str(error) if named else f"{path}: {error}") from None
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise type(error)(f"cannot read {path}: {str(error.strerror).lower()}") from None
        raise ValueError(f"{path}: it is damaged or cut short ({error})") from None
