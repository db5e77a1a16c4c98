"""NumPy's .npy format, judged by its header before anything is allocated."""

import io
import math
import tokenize
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from .variables import Variable, read_exactly

_MAX_HEADER_BYTES = 16384


@dataclass(frozen=True)
class NpyHeader:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    size: int  # of the header itself, in bytes


def read_npy_header(file: IO[bytes]) -> NpyHeader:
    """It may read past the header's end."""
    head = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if npy_format.read_magic(head) == (1, 0):
                shape, fortran_order, dtype = npy_format.read_array_header_1_0(head)
            else:
                shape, fortran_order, dtype = npy_format.read_array_header_2_0(head)
    except (ValueError, TypeError, IndexError, SyntaxError, RecursionError, tokenize.TokenError):
        raise ValueError("its .npy header is damaged or cut short") from None
    if min(shape, default=0) < 0:
        raise ValueError("its .npy header is damaged")
    return NpyHeader(shape, fortran_order, dtype, head.tell())


def npy_variable(opener: Callable[[], IO[bytes]], stored_bytes: int) -> Variable:
    with opener() as file:
        header = read_npy_header(file)

    def load() -> np.ndarray:
        size = math.prod(header.shape) * header.dtype.itemsize
        if header.size + size > stored_bytes:
            raise ValueError(
                f"it is cut short: an array of shape {header.shape} needs {size} bytes, and it "
                f"has {stored_bytes - header.size}"
            )
        with opener() as file:
            file.read(header.size)
            values = np.frombuffer(read_exactly(file, size), header.dtype)
        return values.reshape(header.shape, order="F" if header.fortran_order else "C")

    return Variable(header.shape, header.dtype, load)
